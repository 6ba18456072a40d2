"""The odors of one stimulus, as they reach the mitral cells of one nose."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from olf_nest.circuits.mouse.glomeruli import has_receptors
from olf_nest.errors import InputError
from olf_nest.stimuli.airflow import Airflow
from olf_nest.stimuli.patterns import OdorPattern
from olf_nest.stimuli.schedule import Schedule
from olf_nest.stimuli.stimulus import Part, Stimulus
from olf_nest.stimuli.timeline import Timeline

Floats = NDArray[np.float64]
MITRAL = "mitral"
NEVER_MS = 1e15


class Input(NamedTuple):
    """One way to drive mitral cells: the model's two parameters, and their range."""

    background_name: str
    odor_name: str
    strongest_background: float
    strongest_odor: float
    sister_spread: float


class Puff(NamedTuple):
    label: str
    pattern: OdorPattern
    onset_ms: float
    offset_ms: float


def relabelled(puffs: Sequence[Puff], old: str, new: str) -> tuple[Puff, ...]:
    return tuple(puff._replace(label=new) if puff.label == old else puff for puff in puffs)


def inhaled(puffs: Sequence[Puff], flow: Airflow, starts_ms: Any, hold_ms: float) -> Floats:
    """Each glomerulus's activation times the flow after its latency, as the mean over `hold_ms`."""
    activation = np.array([puff.pattern.activation for puff in puffs])
    onsets, offsets = np.array([puff[2:] for puff in puffs]).T[:, :, None]
    latency = np.array([puff.pattern.latency_ms for puff in puffs])
    starts_ms = np.asarray(starts_ms)[..., None, None]
    first = np.maximum(starts_ms - latency, onsets)
    last = np.minimum(starts_ms + hold_ms - latency, offsets)
    return (activation * flow.between(first, last)).sum(axis=-2) / hold_ms


@dataclass(frozen=True, eq=False)
class Smell(Part):
    """`background` has a value a glomerulus; `home`, `sister` and `phase` one a mitral cell."""

    kind: Input
    home: NDArray[np.integer]
    background: Floats
    sister: Floats
    phase: Floats
    sniff_hz: float
    puffs: tuple[Puff, ...]

    def drive(self, activation: Floats) -> Floats:
        """A glomerulus's peak input. An odor weaker than the background leaves that as it is."""
        return np.maximum(self.background, self.kind.strongest_odor * activation)

    def by_cell(self, values: Floats) -> Floats:
        return values[self.home] * self.sister

    def parameters(self) -> dict[str, Any]:
        """Of several odors: their sum, from a glomerulus's first onset to its last offset."""
        activation, onsets, offsets = self._courses()
        counted = (activation > 0) | ~activation.any(axis=0)
        last = np.where(counted, offsets, 0).max(axis=0)
        return {
            self.kind.background_name: self.by_cell(self.background),
            self.kind.odor_name: self.by_cell(self.drive(activation.sum(axis=0))),
            "sniff_phase": self.phase,
            "sniff_hz": self.sniff_hz,
            "odor_onset": np.where(counted, onsets, NEVER_MS).min(axis=0)[self.home],
            "odor_offset": last[self.home] if np.ptp(last) else last[0],
        }

    def _courses(self) -> tuple[Floats, Floats, Floats]:
        """Activation, onset and offset, as [odor, glomerulus]."""
        activation = np.array([puff.pattern.activation for puff in self.puffs])
        onsets = np.array([puff.onset_ms + puff.pattern.latency_ms for puff in self.puffs])
        offsets = np.array([[puff.offset_ms] for puff in self.puffs])
        return activation, np.minimum(onsets, NEVER_MS), np.minimum(offsets, NEVER_MS)

    def overridden(self, stimulus: Stimulus | Schedule) -> set[str]:
        """The odor's parameters to which the stimulus gives other values."""
        given = stimulus.parameters.get(MITRAL, {})
        changed = {name for values in stimulus.changes.values() for name in values.get(MITRAL, ())}
        own = self.parameters()
        return {n for n in own if n in changed or not np.array_equal(given.get(n, ()), own[n])}

    def require_own(self, stimulus: Stimulus | Schedule, use: str) -> None:
        for name in self.overridden(stimulus) & {self.kind.odor_name, "odor_onset", "odor_offset"}:
            raise InputError(
                f"The stimulus sets the mitral cells' {name} itself, so it is unclear what {use} "
                "should do. Shape the odor with the arguments of olf.odor or with an OdorPattern."
            )

    def mixed(self, own: Stimulus, other: Stimulus) -> Stimulus:
        second: Smell = other.part(Smell)
        for what, same in (
            ("circuit", np.array_equal(self.home, second.home)),
            ("drive", self.kind == second.kind),
            ("sniff_hz", np.array_equal(self.sniff_hz, second.sniff_hz)),
        ):
            if not same:
                raise InputError(
                    f"'{own.name}' and '{other.name}' differ in their {what}, but one nose smells "
                    f"both. Give them the same {what}."
                )
        self.require_own(own, "a second odor")
        second.require_own(other, "a second odor")
        both = replace(self, puffs=self.puffs + second.puffs)
        values = both.parameters()
        for smell, stimulus in ((self, own), (second, other)):
            given = stimulus.parameters[MITRAL]
            values |= {name: given[name] for name in smell.overridden(stimulus) & given.keys()}
        return Stimulus(parameters={MITRAL: values}, parts=(both,))

    def renamed(self, old: str, new: str) -> Part:
        return replace(self, puffs=relabelled(self.puffs, old, new))

    def lay(self, timeline: Timeline, parts: tuple[Part, ...]) -> None:
        if has_receptors(timeline.trial.circuit):
            raise InputError("The odor was made for another circuit. Make it from the mouse.")
        if len(self.puffs) == 1:
            timeline.event("odor", self.puffs[0].label, *self._span(timeline.given))
            return
        self.require_own(timeline.given, "a sum of odors")
        for puff in [p for p in self.puffs if p.pattern.activation.any()] or self.puffs:
            timeline.event("odor", puff.label, puff.onset_ms, puff.offset_ms)
        activation, *edges = self._courses()
        onsets, offsets = map(timeline.on_grid, edges)
        times = np.unique([0, *onsets[activation > 0], *offsets.ravel()])
        present = ((activation * ((onsets <= t) & (t < offsets))).sum(axis=0) for t in times)
        levels = (self.by_cell(self.drive(now)) for now in present)
        timeline.follow(MITRAL, self.kind.odor_name, zip(times, levels, strict=True))

    def _span(self, given: Schedule) -> tuple[float, float]:
        """A single odor's onset and offset, also where the stimulus has moved them."""
        values: Mapping[str, Any] = given.parameters.get(MITRAL, {})
        moved = self.overridden(given) & values.keys()
        _, _, onset, offset = self.puffs[0]
        return (
            float(np.min(values["odor_onset"])) if "odor_onset" in moved else onset,
            float(np.max(values["odor_offset"])) if "odor_offset" in moved else offset,
        )
