"""A circuit's cells and synapses in NEST."""

import ctypes
import sys
import warnings
from itertools import accumulate
from typing import Any

from olf_nest.circuits.circuit import Circuit, Population
from olf_nest.circuits.footprint import Footprint
from olf_nest.engine.bridge import Bridge
from olf_nest.engine.cells import BlockCells, Cells, NestCells
from olf_nest.engine.compiling import Compiled
from olf_nest.engine.connecting import Link
from olf_nest.engine.edits import Edits
from olf_nest.engine.kernel import fresh_kernel
from olf_nest.engine.models import ARCHIVE_PARAMETERS
from olf_nest.errors import InputError
from olf_nest.progress import stage
from olf_nest.provenance import phase
from olf_nest.ranks import world

NESTS_DEFAULT_SEED = 143202461
MOST_SENDERS_A_THREAD = 2**19 - 1  # NEST's TargetData has 19 bits for a sender's place


class Assembly:
    """`hidden_state` names the parts whose state NEST neither gives out nor resets."""

    def __init__(self, circuit: Circuit, compiled: Compiled, threads: int) -> None:
        require_addressable(circuit, compiled, threads, world().size)
        self.circuit, self.compiled, self.threads = circuit, compiled, threads
        self.nodes: dict[str, Any] = {}
        self.cells: dict[str, Cells] = {}
        self.links: dict[str, Link] = {}
        self.edits = Edits()
        self.hidden_state: list[str] = []
        self._kernel = -1
        self._weights_changed = False
        if "nest" in sys.modules and world().size == 1:
            _warn_of_lost_seed(sys.modules["nest"])

    def build(self) -> None:
        """Recorders may be added until `finish`."""
        circuit = self.circuit
        self._kernel = -1
        with phase("create"):
            self.nest, names = fresh_kernel(self.compiled.module, circuit.step_ms, self.threads)
            self._footprint().require_memory("Make the circuit smaller")
            self.bridge = Bridge(self.compiled.module.path)
            self.bridge.call("claim_nodes", sum(circuit.sizes.values()))
            for population in circuit.populations.values():
                self._create(population, names)
            if any(cells.model.built_in for cells in self.cells.values()):
                self.bridge.call("name_warden", self.nest.Create("olf_warden").tolist()[0])
            taken = {*self.nest.node_models, *self.nest.synapse_models}
            for number, (name, projection) in enumerate(circuit.projections.items(), 1):
                self.links[name] = Link(projection, self.compiled, self.nest, self.bridge, number)
                self.links[name].define(names, taken)
        total = circuit.synapse_count() / world().size
        with phase("connect"), stage("Connecting", total) as advance:
            for link in self.links.values():
                link.connect(circuit, self.cells, advance)
                link.connect_modulator(self.cells)
        self.hidden_state = [
            *(f"{name} ({c.model.name})" for name, c in self.cells.items() if c.model.built_in),
            *(f"{n} ({k.projection.synapse})" for n, k in self.links.items() if k.has_hidden_state),
        ]
        # A recorder's delay counts toward NEST's minimum delay, so it must not be the shortest.
        own = [link.shortest_ms for link in self.links.values()]
        delays = [ms for part in world().allgather(own) for ms in part if ms < float("inf")]
        self.recorder_delay_ms = float(min(delays, default=10 * circuit.step_ms))

    def _footprint(self) -> Footprint:
        sizes, models = self.circuit.sizes, self.compiled.cells
        own = sum(sizes[name] for name, m in models.items() if m.built_in and not m.is_device)
        return Footprint.of(self.circuit) + Footprint(built_in_neurons=own)

    def finish(self) -> None:
        with phase("connect"):
            self.prepare()
            self.nest.Cleanup()
        for link in self.links.values():
            link.note_weights()
        facts = self.bridge.facts()
        self._kernel, self._size = facts.kernel, (facts.nodes, facts.connections)
        self.edits.collect({}, self.bridge, False)  # they were our own
        self.note_how_left()

    def prepare(self) -> None:
        """Until its first step, NEST works out the shortest delay anew at each Prepare, and asks
        the other ranks only if this one has connected since. Ranks that differ in that hang."""
        facts = self.bridge.facts()
        if facts.prepared:  # a user's script has left it so
            self.nest.Cleanup()
        if world().size > 1 and facts.step == 0 and facts.nodes:
            one, none = self.nest.NodeCollection([1]), {"rule": "fixed_indegree", "indegree": 0}
            self.nest.Connect(one, one, none, {"synapse_model": "olf_relay"})
        unreliable = self.bridge.number("empty_target_buffers")
        self.nest.Prepare()
        if unreliable:
            self.bridge.call("exchange_targets")

    def run(self, steps: int) -> None:
        facts = self.bridge.facts()
        only_ours = not self.hidden_state and facts.nodes == sum(self.circuit.sizes.values())
        if only_ours and (facts.nodes, facts.connections) == self._size:
            self.bridge.call("run_pools", steps)
        else:
            self.nest.Run(steps * self.circuit.step_ms)

    def require_alive(self) -> None:
        if self.bridge.facts().kernel != self._kernel:
            raise InputError("NEST no longer holds this network. Call instantiate() again.")

    def set_own_values(self, cells: Cells, kind: str, only: list[str] | None = None) -> None:
        """The circuit's `parameters` or `state`, and over them what the user has set since."""
        for values in (cells.population.parameters, self.edits.values[cells.population.name]):
            chosen = cells.of_kind(values, kind)
            cells.set({name: v for name, v in chosen.items() if only is None or name in only})

    def note_how_left(self) -> None:
        self.edits.note_status(self.cells)
        self._weights, self._left_at = self._weight_checksums(), self.bridge.facts().step

    def collect_edits(self) -> list[str]:
        """Returns the state variables that the user has set."""
        self._weights_changed |= self._weights != self._weight_checksums()
        ran = self.bridge.facts().step != self._left_at
        weights = any(world().allgather(self.bridge.number("take_weight_edits")))
        return self.edits.collect(self.cells, self.bridge, ran) + ["weights"] * weights

    def require_unchanged(self) -> None:
        """A new build would lose what the user has added."""
        facts = self.bridge.facts()
        changed = self._weights_changed or (facts.nodes, facts.connections) != self._size
        if any(world().allgather(changed)):
            cause = (
                f"NEST cannot reset {self.hidden_state[0]}" if self.hidden_state else "NEST failed"
            )
            raise InputError(
                f"{cause}, so a new trial needs a new build, which would lose the nodes and "
                "synapses that your script has added or changed. Make generators populations of "
                "the circuit, or call instantiate() for each trial."
            )

    def foreign_part(self) -> str | None:
        """Something with a state of its own that the user has added to the kernel."""
        own = (link.type for link in self.links.values() if not link.from_device)
        types = [self.bridge.number("synapse_type", name) for name in own]
        span = min(types, default=0), max(types, default=-1)
        found = world().allgather(self.bridge.text("foreign_part", self._size[0], *span))
        return next(filter(None, found), None)

    def _weight_checksums(self) -> list[float]:
        return [
            self.bridge.call("synapse_checksum", link.type, returns=ctypes.c_double)
            for link in self.links.values()
            if self.hidden_state
        ]

    def _create(self, population: Population, names: dict[str, str]) -> None:
        nest, name = self.nest, population.name
        model, first = self.compiled.cells[name], self.bridge.facts().nodes + 1
        known_as = model.name if model.built_in else names[self.compiled.names[population]]
        nodes = nest.Create(known_as, population.size) if population.size else nest.NodeCollection()
        self.nodes[name] = nodes
        if model.built_in:
            cells: Cells = NestCells(population, model, nodes, first, nest)
            cells.set(population.parameters)  # at once, as NEST checks them against each other
            cells.set(self.edits.values[name])
        else:
            cells = BlockCells(population, model, nodes, first, self.bridge)
            self.set_own_values(cells, "parameters")
            given = population.parameters.keys() - {*model.parameters, *model.state}
            for_archive = {n: population.parameters[n] for n in given & set(ARCHIVE_PARAMETERS)}
            NestCells(population, model, nodes, first, nest).set(for_archive)
        self.cells[name] = cells


def threads_needed(senders: int, ranks: int) -> int:
    return -(-senders // (MOST_SENDERS_A_THREAD * ranks))


def require_addressable(circuit: Circuit, compiled: Compiled, threads: int, ranks: int) -> None:
    """Beyond its limit, NEST silently feeds a cell's synapses with an earlier cell's spikes."""
    last_node = dict(zip(circuit.sizes, accumulate(circuit.sizes.values()), strict=True))
    senders = {name for p in circuit.projections.values() for name in (p.source, p.modulator)}
    cells = max(
        (last_node[name] for name in senders if name and not compiled.cells[name].is_device),
        default=0,
    )
    needed = threads_needed(cells, ranks)
    if threads < needed:
        raise InputError(
            f"NEST can tell apart the spikes of {MOST_SENDERS_A_THREAD:,} cells a thread, and this "
            f"circuit needs {cells:,} in all. Use at least {needed} threads (threads={needed} or "
            f"--threads {needed}), or more ranks."
        )


def _warn_of_lost_seed(nest: Any) -> None:
    if nest.rng_seed != NESTS_DEFAULT_SEED and not nest.network_size:
        warnings.warn(
            f"Building a network resets NEST, so nest.rng_seed = {nest.rng_seed} has no effect. "
            "Use simulate(seed=...).",
            stacklevel=2,
        )
