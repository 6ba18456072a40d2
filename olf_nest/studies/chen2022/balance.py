"""The balance of excitation and inhibition in bulb cells (Fig 3), from spikes and weights."""

import numpy as np
import pandas as pd

from olf_nest.analysis.spikes import binned_counts, select
from olf_nest.circuits.circuit import Circuit
from olf_nest.stimuli.chen import SNIFF_MS

_DECAY = 0.9  # of a synaptic current in one Euler step of 1 ms


def net_input(
    circuit: Circuit, spikes: pd.DataFrame, population: str, wanted: np.ndarray, feedback: bool
) -> np.ndarray:
    """The area under excitation less inhibition during the sniff, in mV, summed over `spikes`.

    For the cells marked in `wanted`. `spikes` must include the warm-up, at negative times.
    """
    net = np.zeros(len(wanted))
    edges = np.arange(min(spikes.time_ms.to_numpy().min(initial=0), 0) - 1, SNIFF_MS + 1)
    for projection in circuit.projections.values():
        if projection.target != population or (projection.source == "pyramidal" and not feedback):
            continue
        sources = circuit.sizes[projection.source]
        counts = binned_counts(select(spikes, population=projection.source), sources, edges)
        counts = counts.astype(np.float64)
        sign = projection.gain * (-1 if projection.port == "inhibition" else 1)
        areas: dict[float, np.ndarray] = {}  # by delay: each source's area for a weight of 1
        for chunk in projection.wiring.chunks(sources, wanted):
            given = projection.delay_ms if chunk.delay_ms is None else chunk.delay_ms
            delays, index = np.unique(given, return_inverse=True)
            for delay in set(delays) - set(areas):
                areas[delay] = _area_in_sniff(edges[1:] + delay) @ counts
            table = np.array([areas[delay] for delay in delays]).reshape(len(delays), sources)
            net += sign * np.bincount(
                chunk.target, chunk.weight * table[index, chunk.source], len(wanted)
            )
    return net[wanted]


def _area_in_sniff(arrival_ms: np.ndarray) -> np.ndarray:
    """Of a unit current that starts at `arrival_ms`, summed over the times 1 to 250 ms."""
    before, until = np.maximum(1 - arrival_ms, 0), np.maximum(SNIFF_MS + 1 - arrival_ms, 0)
    return (_DECAY**before - _DECAY**until) / (1 - _DECAY)
