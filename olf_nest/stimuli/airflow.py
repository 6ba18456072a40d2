"""Inhalations and inward airflow, from a rate, a list or a recording."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from olf_nest.errors import InputError
from olf_nest.frozen import frozen_array
from olf_nest.seeds import generator
from olf_nest.selection import require_in_order
from olf_nest.stimuli.stimulus import Part
from olf_nest.stimuli.timeline import Timeline, checked_number

Floats = NDArray[np.float64]
SHORTEST_BREATH_MS = 20.0
_LONGEST_INHALATION_MS = 200.0  # Stern et al. (2018) take 200 ms
_PHASES = np.linspace(0, 1, 33)
_QUIET, _BREATH = 0.05, 0.25  # of a recording's high flow: no flow yet, and surely an inhalation


class Airflow(NamedTuple):
    """`volume` is the inward flow summed up to each of `times_ms`; a usual peak flow is 1."""

    starts_ms: Floats
    ends_ms: Floats
    times_ms: Floats
    volume: Floats
    known_ms: float = math.inf

    def between(self, start_ms: Any, end_ms: Any) -> Floats:
        first, last = (np.interp(t, self.times_ms, self.volume) for t in (start_ms, end_ms))
        return np.maximum(last - first, 0)

    def in_trial(self, until_ms: float, seed: int) -> "Airflow":
        if until_ms > self.known_ms + 1e-6:
            raise InputError(
                f"The airflow lasts {self.known_ms:g} ms and the trial {until_ms:g} ms. Give a "
                "longer trace, or check sampling_hz."
            )
        return self


@dataclass(frozen=True)
class Rhythm:
    """Breaths whose lengths are gamma-distributed with a CV of `jitter`.

    They begin at 0 ms. With `through_ms`, one begins then, and they reach back beyond 0 ms.
    """

    rate_hz: float
    jitter: float
    inhalation_ms: float | None
    through_ms: float | None = None

    def in_trial(self, until_ms: float, seed: int) -> Airflow:
        first = self.through_ms or 0.0
        starts = first + self._starts(until_ms - first, generator(seed, "breathing"))
        if self.through_ms is not None:
            earlier = first - self._starts(first, generator(seed, "earlier breathing"))
            starts = np.concatenate([earlier[:0:-1], starts])
        return half_sines(starts, self.inhalation_ms)

    def _starts(self, span_ms: float, rng: np.random.Generator) -> Floats:
        starts = [0.0]
        while len(starts) < 2 or starts[-2] < span_ms + SHORTEST_BREATH_MS:
            stretch = rng.gamma(self.jitter**-2, self.jitter**2) if self.jitter else 1.0
            starts.append(starts[-1] + max(SHORTEST_BREATH_MS, 1000 / self.rate_hz * stretch))
        return np.array(starts)


@dataclass(frozen=True, eq=False)
class Breaths(Part):
    source: Rhythm | Airflow

    def flow(self, timeline: Timeline) -> Airflow:
        """The trial's flow, whose inhalations become events."""
        flow = self.source.in_trial(timeline.trial.until_ms, timeline.trial.seed)
        for start_ms, end_ms in zip(flow.starts_ms, flow.ends_ms, strict=True):
            if start_ms >= 0:
                timeline.event("inhalation", "inhalation", start_ms, end_ms)
        return flow


def checked_rate(rate_hz: Any, name: str) -> float:
    return checked_number(rate_hz, name, 0.01, 1000 / SHORTEST_BREATH_MS)


def half_sines(starts_ms: Floats, inhalation_ms: float | None) -> Airflow:
    """An inhalation lasts `inhalation_ms` or until the next; by default, half of its breath."""
    breaths = np.diff(starts_ms, append=np.inf)
    if inhalation_ms is None:
        breaths[-1] = breaths[max(-2, -len(breaths))]
        lengths = np.minimum(breaths / 2, _LONGEST_INHALATION_MS)
    else:
        lengths = np.minimum(breaths, inhalation_ms)
    before = np.concatenate([[0], np.cumsum(2 / np.pi * lengths)[:-1]])
    volume = before[:, None] + np.outer(lengths / np.pi, 1 - np.cos(np.pi * _PHASES))
    times = starts_ms[:, None] + np.outer(lengths, _PHASES)
    return Airflow(starts_ms, starts_ms + lengths, times.ravel(), volume.ravel())


def listed(inhalations_ms: Any, inhalation_ms: float | None) -> Airflow:
    starts = np.atleast_1d(frozen_array(inhalations_ms, np.float64, "inhalations_ms"))
    if starts.ndim != 1 or not len(starts) or starts.min() < 0:
        raise InputError("inhalations_ms must be a list of one or more times, from 0 ms on.")
    starts = np.sort(starts)
    if len(starts) > 1 and (gap := np.diff(starts).min()) < SHORTEST_BREATH_MS:
        raise InputError(
            f"Two inhalations are {gap:g} ms apart, and a breath takes {SHORTEST_BREATH_MS:g} ms "
            "or more. If the times are in seconds, multiply them by 1000."
        )
    return half_sines(starts, inhalation_ms)


def recorded(trace: Any, sampling_hz: float) -> Airflow:
    """Each sample holds until the next. The median inhalation's peak becomes 1."""
    require_in_order(trace, "airflow")
    flow = np.squeeze(frozen_array(trace, np.float64, "airflow"))
    if flow.ndim != 1 or len(flow) < 2:
        raise InputError("airflow must be one row of samples, without their times.")
    high = np.percentile(flow[flow > 0], 95) if flow.max() > 0 else 0
    if not high or flow.min() > _QUIET * high:
        raise InputError(
            "airflow must be 0 without flow and positive during inhalation, but it runs from "
            f"{flow.min():g} to {flow.max():g}. Subtract the sensor's baseline, or turn its sign."
        )
    flowing = np.flatnonzero(np.diff(flow > _QUIET * high, prepend=False, append=False))
    peaks = np.array([flow[start:end].max() for start, end in flowing.reshape(-1, 2)])
    breaths = peaks > _BREATH * high
    starts, ends = flowing.reshape(-1, 2)[breaths].T * (1000 / sampling_hz)
    if len(starts) > 1 and (gap := np.diff(starts).min()) < SHORTEST_BREATH_MS:
        raise InputError(
            f"The airflow has inhalations {gap:g} ms apart, and a breath takes "
            f"{SHORTEST_BREATH_MS:g} ms or more. Smooth the trace, or check sampling_hz."
        )
    times = np.arange(len(flow) + 1.0) * (1000 / sampling_hz)
    inward = np.maximum(flow, 0) / np.median(peaks[breaths]) * (1000 / sampling_hz)
    return Airflow(starts, ends, times, np.concatenate([[0], np.cumsum(inward)]), times[-1])
