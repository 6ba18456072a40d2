"""Means of independent repeats, such as networks of different seeds, with their intervals."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


class Interval(NamedTuple):
    mean: float
    low: float
    high: float


def mean_interval(values: ArrayLike) -> Interval:
    """The mean and Student's 95% interval. One value has no bounds; a NaN makes all three NaN."""
    sample = np.asarray(values, dtype=float).ravel()
    mean = float(sample.mean()) if len(sample) else math.nan
    if len(sample) < 2:
        return Interval(mean, math.nan, math.nan)
    half = float(stdtrit(len(sample) - 1, 0.975) * sample.std(ddof=1) / math.sqrt(len(sample)))
    return Interval(mean, mean - half, mean + half)


def with_intervals(measures: Mapping[str, ArrayLike]) -> dict[str, float]:
    """Summary keys from one value a repeat: `key`, `key_low` and `key_high`."""
    return {
        key + suffix: number
        for key, values in measures.items()
        for suffix, number in zip(("", "_low", "_high"), mean_interval(values), strict=True)
    }
