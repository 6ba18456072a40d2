"""Odors over concentrations: the measures at each, and how far an odor's identity carries over."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, field_validator

from olf_nest.result import Result, Tables, join_tables
from olf_nest.seeds import generator
from olf_nest.settings import setting
from olf_nest.studies.mouse.measures import as_summary, measured, part_of, quotient, recorded
from olf_nest.studies.mouse.session import SessionSettings

Counts = NDArray[np.float64]  # by concentration, odor, trial and cell

_SETS, _CELLS = 60, 100


class SeriesSettings(SessionSettings):
    concentrations: list[Annotated[float, Field(gt=0)]] = setting(
        [0.1, 1.0, 3.0],
        "Multiples of the usual concentration. The middle one, or the higher of two in the middle, "
        "is the reference: for training decoders, and for comparing lesions.",
        min_length=2,
    )

    @field_validator("concentrations")
    @classmethod
    def _rising(cls, levels: list[float]) -> list[float]:
        if levels != sorted(set(levels)):
            raise ValueError("list each concentration once, from the lowest up")
        return levels

    @property
    def reference(self) -> float:
        return self.concentrations[len(self.concentrations) // 2]


def by_concentration(
    result: Result, populations: Sequence[str], levels: Sequence[float], window_ms: float
) -> Tables:
    """The tables `measures` and `psth`, with the column `concentration`."""
    parts = []
    for level in levels:
        found = measured(part_of(result, concentration=level), populations, window_ms)
        parts.append({n: found[n].assign(concentration=level) for n in ("measures", "psth")})
    return join_tables(parts)


def over_concentrations(measures: pd.DataFrame, population: str) -> dict[str, float]:
    """How a population's spiking in odor and its activated share change with concentration."""
    table = pd.DataFrame([as_summary(own) for _, own in measures.groupby("concentration")])
    rate, share, peak = (
        table[f"{population}_{name}"]
        for name in ("evoked_rate_hz", "activated_share", "first_sniff_peak_over_rest")
    )
    return {
        f"{population}_rate_highest_over_lowest": quotient(rate.iloc[-1], rate.iloc[0]),
        f"{population}_rate_range": quotient(rate.max(), rate.min()),
        f"{population}_activated_range": quotient(share.max(), share.min()),
        f"{population}_peak_highest_over_lowest": quotient(peak.iloc[-1], peak.iloc[0]),
    }


def identity(result: Result, population: str, settings: SeriesSettings) -> dict[str, float]:
    cubes = []
    for level in settings.concentrations:
        counts = recorded(part_of(result, concentration=level), population)
        table = counts.counts((0, settings.window_ms)).sort_index()
        cubes.append(table.to_numpy(float).reshape(-1, settings.trials, len(counts.cells)))
    reference = settings.concentrations.index(settings.reference)
    return {
        f"{population}_identity_correlation": pattern_correlation(cubes[0], cubes[-1]),
        f"{population}_transfer_accuracy": transfer_accuracy(np.array(cubes), reference),
    }


def pattern_correlation(first: Counts, second: Counts) -> float:
    """Of what sets each odor apart from the others, between two concentrations.

    The variances are covariances of odd with even trials, so noise does not lower the result.
    """

    def tuning(counts: Counts) -> Counts:
        means = counts.mean(axis=1)
        return means - means.mean(axis=0)

    shared = np.mean(tuning(first) * tuning(second))
    own = [np.mean(tuning(one[:, ::2]) * tuning(one[:, 1::2])) for one in (first, second)]
    return float(shared / np.sqrt(np.prod(own))) if min(own) > 0 else np.nan


def transfer_accuracy(counts: Counts, reference: int) -> float:
    """Trials at the other concentrations, named by the nearest mean at the reference.

    The mean over random sets of 100 cells. Odors that are equally near share the vote.
    """
    rng, scores = generator(0, "transfer"), []
    for _ in range(_SETS):
        own = counts[..., rng.permutation(counts.shape[-1])[:_CELLS]]
        means, tested = own[reference].mean(axis=1), np.delete(own, reference, axis=0)
        distance = ((means**2).sum(axis=1) - 2 * tested @ means.T).round(9)
        nearest = distance == distance.min(axis=-1, keepdims=True)
        scores.append(np.einsum("coto->cot", nearest / nearest.sum(axis=-1, keepdims=True)).mean())
    return float(np.mean(scores))
