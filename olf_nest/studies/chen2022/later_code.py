"""The variant `later_code`: rules by which ON and OFF differ in more than the feedback weights.

They come from the first author's code for a later model, not from the 2022 paper. Two of its rules
are left out: 10% more inhibition of driven mitral cells that have just fired (OFF), and a cap on
the granule spikes that reach undriven mitral cells (ON).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from olf_nest.circuits.chen import GRANULE, MITRAL
from olf_nest.circuits.chen_wiring import MITRAL_CELLS
from olf_nest.circuits.circuit import Circuit
from olf_nest.circuits.piriform import FEEDFORWARD, PYRAMIDAL
from olf_nest.stimuli.chen import ChenOdor
from olf_nest.stimuli.stimulus import Stimulus

_GATED = {
    (MITRAL, PYRAMIDAL): "gated_excitation",
    (MITRAL, FEEDFORWARD): "gated_excitation",
    (PYRAMIDAL, GRANULE): "gated_excitation",
    (FEEDFORWARD, PYRAMIDAL): "gated_inhibition",
    (FEEDFORWARD, FEEDFORWARD): "gated_inhibition",
    (GRANULE, MITRAL): "gated_inhibition",
    (GRANULE, GRANULE): "gated_inhibition",
}
_CORTEX = (PYRAMIDAL, FEEDFORWARD)
_TWO_FEEDBACK_SPIKES = 2 * 0.9 * 0.03  # mV/ms in the mean granule cell


def gated(circuit: Circuit) -> Circuit:
    """The same network, of cells that the rules can act on."""
    cells = [replace(own, model="chen_gated_izhikevich") for own in circuit.populations.values()]
    projections = [
        replace(own, port=_GATED.get((own.source, own.target), own.port))
        for own in circuit.projections.values()
    ]
    return circuit.with_parts(*cells, *projections)


@dataclass(frozen=True)
class LaterRules:
    circuit: Circuit
    feedback_contrast: float

    def stimulus(self, odor: ChenOdor, on: bool, start_ms: int) -> Stimulus:
        """For a sniff that begins at `start_ms`."""
        onset = start_ms + odor.onset_ms
        both = Stimulus(
            parameters={name: {"excitation_gain": 0.8, "tau_noise": 3} for name in _CORTEX},
            changes={max(0, onset - 5): {name: {"excitation_gain": 1} for name in _CORTEX}},
        ) + Stimulus(parameters={PYRAMIDAL: {"noise": 1.0}})
        return both + (self._on(odor, onset) if on else self._off(odor, start_ms))

    def _off(self, odor: ChenOdor, start_ms: int) -> Stimulus:
        second = start_ms + sorted(odor.latencies_ms)[:2][-1]
        return Stimulus(
            parameters={
                MITRAL: {"noise": 1.5, "tau_noise": 3, "tau_gated": 5},
                GRANULE: {"tau_noise": 3},
                FEEDFORWARD: {"noise": 1.0},
            },
            changes={second + 10: {name: {"inhibition_gain": 50} for name in _CORTEX}},
        )

    def _on(self, odor: ChenOdor, onset_ms: int) -> Stimulus:
        granules = np.arange(self.circuit.sizes[GRANULE])
        driven = np.isin(np.arange(MITRAL_CELLS), odor.driven_cells())
        partners = np.ones(len(granules), bool)
        for pairs in self._pairs:
            own = pairs[driven[pairs.mitral]]
            strength = np.bincount(own.granule, own.weight, len(granules))
            partners &= strength > np.quantile(strength, 0.85)
        # The code passes two spikes a millisecond; we limit the input to their mean weight.
        limit = _TWO_FEEDBACK_SPIKES * (1 + self.feedback_contrast * (granules % 2 * 2 - 1))
        granule = {"excitation_limit": limit, "slow_noise": 0.65, "tau_noise": 10, "tau_gated": 1}
        mitral = {"noise": np.where(driven, 1.0, 1.35), "tau_noise": 3, "inhibition_gain": 1}
        return Stimulus(
            parameters={
                MITRAL: {"noise": 0.65, "tau_noise": 10, "inhibition_gain": 0},
                GRANULE: granule | {"inhibition_gain": np.where(partners, 10, 1)},
                FEEDFORWARD: {"noise": 0.8},
            },
            changes={onset_ms: {MITRAL: mitral, GRANULE: {"tau_noise": 3}}},
        )

    @cached_property
    def _pairs(self) -> list[pd.DataFrame]:
        return [
            self.circuit.synapses(f"{source}_to_{target}")[["source", "target", "weight"]].rename(
                columns={"source": source, "target": target}
            )
            for source, target in ((MITRAL, GRANULE), (GRANULE, MITRAL))
        ]
