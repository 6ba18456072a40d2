"""Breathing that carries the odors to the glomeruli, in place of a circuit's own sniff."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from olf_nest.circuits.mouse.glomeruli import has_receptors
from olf_nest.errors import InputError
from olf_nest.stimuli.airflow import (
    Airflow,
    Breaths,
    Floats,
    Rhythm,
    checked_rate,
    listed,
    recorded,
)
from olf_nest.stimuli.odors import odor
from olf_nest.stimuli.scent import Scent
from olf_nest.stimuli.smell import MITRAL, NEVER_MS, Smell, inhaled
from olf_nest.stimuli.stimulus import Part, Stimulus
from olf_nest.stimuli.timeline import Timeline, checked_number

HOLD_MS = 5.0  # the input is the mean over so long
# These make the mitral cell's own sniff a constant 1, and its odor always present.
_STEADY = {"sniff_hz": 0.0, "sniff_phase": -np.pi / 2, "odor_onset": 0.0, "odor_offset": NEVER_MS}


def breathing(
    *,
    rate_hz: float | None = None,
    jitter: float = 0.0,
    inhalations_ms: ArrayLike | None = None,
    inhalation_ms: float | None = None,
    airflow: ArrayLike | None = None,
    sampling_hz: float | None = None,
    name: str = "breathing",
) -> Stimulus:
    """Add this to odors, and they arrive with each inhalation. Alone, it is clean air.

    Give one of: `rate_hz`, with `jitter` as the CV of the breaths' lengths, which each trial draws
    anew; `inhalations_ms`, the times at which they begin; or a recorded `airflow`, positive inward,
    with its `sampling_hz`. In the first two, the flow is half a sine of `inhalation_ms` (default:
    half of the breath, and at most 200 ms).
    """
    if sum(given is not None for given in (rate_hz, inhalations_ms, airflow)) != 1:
        raise InputError("Give breathing one of rate_hz, inhalations_ms and airflow.")
    if jitter and rate_hz is None:
        raise InputError("jitter goes with rate_hz. Leave it out.")
    if (airflow is None) != (sampling_hz is None):
        raise InputError("airflow and sampling_hz go together, as in sampling_hz=1000.")
    if inhalation_ms is not None:
        if airflow is not None:
            raise InputError("A recorded airflow has its own inhalations. Leave inhalation_ms out.")
        inhalation_ms = checked_number(inhalation_ms, "inhalation_ms, the length of each,", 1)
    source: Rhythm | Airflow
    if rate_hz is not None:
        rate_hz = checked_rate(rate_hz, "rate_hz")
        jitter = checked_number(jitter, "jitter, the SD of a breath's length over its mean,", 0, 1)
        source = Rhythm(rate_hz, jitter, inhalation_ms)
    elif airflow is not None:
        source = recorded(airflow, checked_number(sampling_hz, "sampling_hz", 1))
    else:
        source = listed(inhalations_ms, inhalation_ms)
    return Stimulus(name, parts=(_Breathing(source),))


@dataclass(frozen=True, eq=False)
class _Breathing(Breaths):
    turn = 1

    def mixed(self, own: Stimulus, other: Stimulus) -> Stimulus:
        raise InputError(
            f"'{own.name}' and '{other.name}' both have breathing. Add it once, to the sum of the "
            "odors; for a rate that changes, list inhalations_ms."
        )

    def lay(self, timeline: Timeline, parts: tuple[Part, ...]) -> None:
        trial = timeline.trial
        smell = next((part for part in parts if isinstance(part, Smell)), None)
        if has_receptors(trial.circuit):
            if not any(isinstance(part, Scent) for part in parts):
                Scent().lay(timeline, parts)
            return
        if smell is None:
            smell = odor(trial.circuit, 0).part(Smell)
            given = (timeline.given.parameters, *timeline.given.changes.values())
            own = {*smell.parameters(), "I_odor", "I_background"}
            clashes = own & {name for values in given for name in values.get(MITRAL, ())}
        else:
            clashes = smell.overridden(timeline.given)
        if clashes:
            raise InputError(
                f"The stimulus sets the mitral cells' {min(clashes)}, which breathing would "
                "replace. Make the odor with olf.odor, from an OdorPattern if need be."
            )
        flow = self.flow(timeline)
        for name, value in _STEADY.items():
            timeline.follow(MITRAL, name, [(0.0, value)])
        hold_ms = trial.circuit.step_ms * max(1, math.floor(HOLD_MS / trial.circuit.step_ms + 1e-9))
        timeline.follow(MITRAL, smell.kind.odor_name, _inputs(smell, flow, hold_ms))


def _inputs(smell: Smell, flow: Airflow, hold_ms: float) -> Iterator[tuple[float, Floats]]:
    """Half of the background, and all that odors add, follow the flow after their latencies."""
    for start in (round(number * hold_ms, 9) for number in count()):
        odors = inhaled(smell.puffs, flow, start, hold_ms)
        air = smell.background * (1 + flow.between(start, start + hold_ms) / hold_ms) / 2
        yield start, smell.by_cell(np.maximum(air, smell.kind.strongest_odor * odors))
