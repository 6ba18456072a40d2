"""The values that the paper leaves open, and many candidates tried on one build of the network."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import pandas as pd

from olf_nest.circuits.chen import ACROSS_GLOMERULI, ChenSettings, chen_loop, granule_projections
from olf_nest.circuits.chen_wiring import FeedbackWiring
from olf_nest.circuits.circuit import Circuit
from olf_nest.circuits.loop import FEEDBACK_PROJECTION
from olf_nest.engine.network import Network, instantiate
from olf_nest.errors import SimulationError
from olf_nest.settings import Settings
from olf_nest.stimuli.chen import ChenInputSettings, ChenOdor
from olf_nest.stimuli.stimulus import Stimulus
from olf_nest.studies.chen2022 import targets
from olf_nest.studies.chen2022.shape import mean_by_state, measure
from olf_nest.studies.chen2022.sniffing import sniff, sniff_input

_HALVES = {"feedback_to_lateral": 1, "feedback_to_reciprocal": -1}


class Range(NamedTuple):
    low: float
    high: float
    logarithmic: bool = False
    rewires: bool = False

    def at(self, share: float) -> float:
        if self.logarithmic:
            return self.low * (self.high / self.low) ** share
        return self.low + (self.high - self.low) * share

    def share_of(self, value: float) -> float:
        if self.logarithmic:
            return math.log(value / self.low, self.high / self.low)
        return (value - self.low) / (self.high - self.low)


RANGES = {
    "input.amplitude_mv_per_ms": Range(6, 80, logarithmic=True),
    "input.later_share": Range(0.4, 1),
    "input.decay_ms": Range(30, 1000, logarithmic=True),
    "network.longest_latency_ms": Range(3, 400, logarithmic=True, rewires=True),
    "network.latency_skew": Range(0.33, 3, logarithmic=True, rewires=True),
    "network.reciprocity": Range(0, 1, rewires=True),
    "network.input_clustering": Range(0, 1, rewires=True),
    "network.output_focus": Range(0, 1, rewires=True),
    "network.granule_weight_spread": Range(0, 1, rewires=True),
    "network.feedback_contrast": Range(0, 0.95),
    "network.across_glomeruli_mv_per_ms": Range(0, 0.25),
    "network.mitral_noise_filter_ms": Range(1, 10, logarithmic=True),
    "network.granule_noise_filter_ms": Range(1, 30, logarithmic=True),
    "network.cortex_noise_filter_ms": Range(1, 30, logarithmic=True),
    "network.feedforward_noise_mv_per_ms": Range(0, 1.5),
}


class Candidate(Settings):
    network: ChenSettings = ChenSettings()
    input: ChenInputSettings = ChenInputSettings()

    def at(self, shares: Mapping[str, float]) -> "Candidate":
        """With each named value at this share of its range."""
        return self.changed({key: RANGES[key].at(share) for key, share in shares.items()})

    def wiring(self) -> tuple[float, ...]:
        values = self.flat()
        return tuple(values[key] for key, limits in RANGES.items() if limits.rewires)


@dataclass(frozen=True)
class Bench:
    """One network that holds the granule wirings of all `candidates`; gains choose among them.

    The feedback is held as two halves, whose gains give any contrast exactly.
    """

    candidates: Sequence[Candidate]
    seed: int
    threads: int

    @cached_property
    def wirings(self) -> dict[tuple[float, ...], Candidate]:
        return {candidate.wiring(): candidate for candidate in self.candidates}

    @cached_property
    def circuit(self) -> Circuit:
        base = chen_loop(self.candidates[0].network, seed=self.seed)
        whole = base.projection(FEEDBACK_PROJECTION)
        uniform = cast(FeedbackWiring, whole.wiring).uniform
        parts = [
            replace(whole, name=name, wiring=FeedbackWiring(uniform, sign))
            for name, sign in _HALVES.items()
        ]
        for index, candidate in enumerate(self.wirings.values()):
            forth, back = granule_projections(candidate.network, self.seed)
            parts += [replace(forth, name=f"forth_{index}"), replace(back, name=f"back_{index}")]
        base = base.without(FEEDBACK_PROJECTION, "mitral_to_granule", "granule_to_mitral")
        return base.with_projection(ACROSS_GLOMERULI, gain=1.0).with_parts(*parts)

    @cached_property
    def network(self) -> Network:
        return instantiate(self.circuit, threads=self.threads)

    def selector(self, candidate: Candidate, on: bool) -> Stimulus:
        """Turns the bench into this candidate's network."""
        own = candidate.network
        gains = {ACROSS_GLOMERULI: own.across_glomeruli_mv_per_ms}
        gains |= {name: on * (1 + s * own.feedback_contrast) / 2 for name, s in _HALVES.items()}
        for index, wiring in enumerate(self.wirings):
            gains |= dict.fromkeys(
                (f"forth_{index}", f"back_{index}"), wiring == candidate.wiring()
            )
        return Stimulus(parameters=own.noise(), gains=gains)

    def score(
        self, candidate: Candidate, odors: Sequence[ChenOdor], trials: int, seed: int
    ) -> dict[str, float]:
        """The mean measures, each effect's shortfall, and their sum, the `loss`."""
        rows = []
        try:
            for odor in odors:
                inputs = [sniff_input(odor, candidate.input, seed, t) for t in range(trials)]
                for on in (False, True):
                    selector = self.selector(candidate, on)
                    spikes = pd.concat(
                        sniff(self.network, smell + selector, start, seed, trial)
                        for trial, (smell, start) in enumerate(inputs)
                    )
                    rows.append(
                        measure(spikes, odor, self.circuit.sizes, trials) | {"feedback": on}
                    )
            measures = mean_by_state(pd.DataFrame(rows))
            missed = targets.shortfalls(measures)
        except SimulationError:
            measures, missed = {}, targets.diverged()
        named = {f"shortfall_{effect}": value for effect, value in missed.items()}
        return measures | named | {"loss": sum(missed.values())}
