"""Projections that give a cell the same summed weight at any size."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from olf_nest.circuits.circuit import Population, Projection
from olf_nest.circuits.mouse.settings import LOCAL_DELAY_MS
from olf_nest.circuits.wiring import Synapses
from olf_nest.circuits.wiring_rules import FixedWiring
from olf_nest.errors import InputError
from olf_nest.seeds import derive_seed, keyed_uniform

_TARGETS_AT_ONCE = 2000


@dataclass(frozen=True, eq=False)
class WholeGroupsWiring:
    """Target i draws a group `taken` times and takes all its sources, which share `totals[i]`.

    `groups` numbers each source's group, from 0. A group that is drawn twice counts twice, so the
    targets' inputs differ as much with few groups as with many.
    """

    groups: NDArray[np.integer]
    taken: int
    totals: NDArray[np.float64]
    seed: int

    def count(self, sources: int, targets: int) -> int:
        if (sources, targets) != (len(self.groups), len(self.totals)):
            raise InputError(
                f"The afferents join {len(self.groups)} cells to {len(self.totals)}, and the "
                "populations have other sizes. Build a new mouse."
            )
        missed = (1 - 1 / (self.groups.max() + 1)) ** self.taken
        return round(targets * sources * (1 - missed))

    def chunks(self, sources: int, wanted: NDArray[np.bool_]) -> Iterator[Synapses]:
        members = csr_array((np.ones(sources), (self.groups, np.arange(sources))))
        groups, targets = members.shape[0], np.flatnonzero(wanted)
        for first in range(0, len(targets), _TARGETS_AT_ONCE):
            block = targets[first : first + _TARGETS_AT_ONCE]
            keys = block[:, None] * self.taken + np.arange(self.taken)
            drawn = (groups * keyed_uniform(self.seed, keys.ravel())).astype(int)
            rows = np.arange(len(block)).repeat(self.taken)
            times = csr_array((np.ones(len(rows)), (rows, drawn)), (len(block), groups)) @ members
            pairs = times.tocoo()
            weight = pairs.data * (self.totals[block] / times.sum(axis=1))[pairs.row]
            yield Synapses(pairs.col, block[pairs.row], weight.astype(np.float32))


def summed(
    source: Population,
    target: Population,
    inputs: int,
    total: float,
    port: str,
    seed: int,
    delay_ms: float = LOCAL_DELAY_MS,
) -> Projection:
    """From `inputs` random cells, or all if there are fewer, which share the weight `total`."""
    recurrent = source.name == target.name
    inputs = min(inputs, source.size - recurrent)
    wiring = FixedWiring(
        inputs=inputs,
        weight=total / inputs,
        seed=derive_seed(seed, source.name, target.name),
        autapses=not recurrent,
    )
    return Projection(source.name, target.name, wiring, port, delay_ms)
