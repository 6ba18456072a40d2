"""How much memory a network will take."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from olf_nest.circuits.circuit import Circuit
from olf_nest.machine import require_memory
from olf_nest.ranks import world

# Bytes, measured with benchmarks/scale.py.
_PROCESS = 330e6  # Python, NEST and the libraries
_SYNAPSE = 25
_SORTING = 12  # for a moment, while NEST orders the synapses
_DYNAMIC_SYNAPSE = 96  # beyond a static one
_ANATOMY_PAIR = 12  # on every rank
_CELL = {"kersen_mitral": 6000}
_OTHER_CELL = 2000
_RECORDED = 33_000  # NEST reserves 1,024 synapses for each of its own neurons that feeds a recorder


@dataclass(frozen=True)
class Footprint:
    """The size of a network: cells by model, and synapses."""

    cells: Mapping[str, int] = field(default_factory=dict)
    synapses: int = 0
    dynamic_synapses: int = 0
    anatomy_pairs: int = 0
    built_in_neurons: int = 0  # those of the cells that are NEST's own

    @classmethod
    def of(cls, circuit: Circuit) -> "Footprint":
        cells: Counter[str] = Counter()
        for population in circuit.populations.values():
            cells[population.model] += population.size
        dynamic = (name for name, projection in circuit.projections.items() if projection.synapse)
        return cls(
            cells,
            circuit.synapse_count(),
            sum(circuit.synapse_count(name) for name in dynamic),
            0 if circuit.anatomy is None else len(circuit.anatomy.pair_mitral),
        )

    def __add__(self, other: "Footprint") -> "Footprint":
        return Footprint(
            Counter(self.cells) + Counter(other.cells),
            self.synapses + other.synapses,
            self.dynamic_synapses + other.dynamic_synapses,
            self.anatomy_pairs + other.anatomy_pairs,
            self.built_in_neurons + other.built_in_neurons,
        )

    def network_bytes(self, ranks: int = 1) -> float:
        """What one rank holds inside NEST."""
        cells = sum(_CELL.get(model, _OTHER_CELL) * size for model, size in self.cells.items())
        cells += _RECORDED * self.built_in_neurons
        return (cells + _SYNAPSE * self.synapses + _DYNAMIC_SYNAPSE * self.dynamic_synapses) / ranks

    def process_bytes(self, ranks: int = 1) -> float:
        """The peak resident size of one rank."""
        passing = _SORTING * self.synapses / ranks
        return _PROCESS + _ANATOMY_PAIR * self.anatomy_pairs + self.network_bytes(ranks) + passing

    def require_memory(self, fix: str) -> None:
        what = f"A network of {sum(self.cells.values()):,} cells and {self.synapses:,} synapses"
        needed = self.process_bytes(world().size) - _PROCESS
        require_memory(needed, what, f"{fix}, or spread it over more nodes with MPI.")
