"""The odors of one stimulus, as the breath carries them to the mouse's receptors."""

from dataclasses import dataclass, replace

import numpy as np

from olf_nest.circuits.mouse.glomeruli import BUNDLES, RECEPTOR, has_receptors
from olf_nest.errors import InputError
from olf_nest.stimuli.airflow import Breaths, Rhythm, checked_rate
from olf_nest.stimuli.schedule import Trial
from olf_nest.stimuli.smell import Puff, inhaled, relabelled
from olf_nest.stimuli.stimulus import Part, Stimulus
from olf_nest.stimuli.timeline import Timeline

_JITTER = 0.1  # chosen
_HOLD_MS = 10.0  # the input is the mean over so long; the receptors smooth it over 25 ms
_INPUTS = ("sniff_hz", "airflow", "inhaled")


@dataclass(frozen=True, eq=False)
class Scent(Part):
    """Without `olf.breathing`, breaths come at `sniff_hz` or else at the receptors' own rate, and
    one begins with the first odor."""

    puffs: tuple[Puff, ...] = ()
    sniff_hz: float | None = None

    def mixed(self, own: Stimulus, other: Stimulus) -> Stimulus:
        second: Scent = other.part(Scent)
        if self.sniff_hz != second.sniff_hz:
            raise InputError(
                f"'{own.name}' and '{other.name}' differ in their sniff_hz, but one nose smells "
                "both. Give them the same sniff_hz."
            )
        return Stimulus(parts=(replace(self, puffs=self.puffs + second.puffs),))

    def renamed(self, old: str, new: str) -> Part:
        return replace(self, puffs=relabelled(self.puffs, old, new))

    def lay(self, timeline: Timeline, parts: tuple[Part, ...]) -> None:
        self._check(timeline)
        trial, step_ms = timeline.trial, timeline.trial.circuit.step_ms
        smelt = [puff for puff in self.puffs if puff.pattern.activation.any()] or self.puffs
        for puff in smelt:
            timeline.event("odor", puff.label, puff.onset_ms, puff.offset_ms)
        first_ms = min((puff.onset_ms for puff in smelt), default=0.0)
        breaths = next((part for part in parts if isinstance(part, Breaths)), None)
        flow = (breaths or Breaths(Rhythm(self._rate_hz(trial), _JITTER, None, first_ms))).flow(
            timeline
        )
        hold_ms = step_ms * max(1, np.floor(_HOLD_MS / step_ms + 1e-9))
        starts = np.round(hold_ms * np.arange(np.ceil(trial.until_ms / hold_ms)), 9)
        delayed = starts[:, None] - trial.parameters(RECEPTOR)["air_latency"]
        air = flow.between(delayed, delayed + hold_ms) / hold_ms
        timeline.follow(RECEPTOR, "sniff_hz", [(0.0, 0.0)])
        timeline.follow(RECEPTOR, "airflow", zip(starts, air, strict=True))
        if self.puffs:
            odor = inhaled(self.puffs, flow, starts, hold_ms).repeat(BUNDLES, axis=1)
            timeline.follow(RECEPTOR, "inhaled", zip(starts, odor, strict=True))

    def _rate_hz(self, trial: Trial) -> float:
        own = np.unique(trial.parameters(RECEPTOR)["sniff_hz"]).squeeze().tolist()
        return self.sniff_hz or checked_rate(own, "The receptors' sniff_hz")

    def _check(self, timeline: Timeline) -> None:
        circuit, given = timeline.trial.circuit, timeline.given
        bundles = circuit.sizes[RECEPTOR] if has_receptors(circuit) else 0
        for puff in self.puffs:
            if BUNDLES * len(puff.pattern.activation) != bundles:
                raise InputError(
                    f"'{puff.label}' was made for a mouse with {len(puff.pattern.activation)} "
                    "glomeruli. Make it from the circuit that is simulated."
                )
        for values in (given.parameters, *given.changes.values()):
            for name in values.get(RECEPTOR, {}).keys() & {*_INPUTS, "air_latency"}:
                raise InputError(
                    f"The stimulus sets the receptors' {name}, which its odor or breathing would "
                    "replace. Shape those with olf.odor and olf.breathing, or change the circuit."
                )
