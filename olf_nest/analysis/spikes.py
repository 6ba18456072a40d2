"""Counts and rates from a table of spikes (`cell`, `time_ms`).

A spike is stamped with the end of its step, so a window holds the times start < t <= stop.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from olf_nest.errors import InputError, unknown


def select(table: pd.DataFrame, **values: Any) -> pd.DataFrame:
    """The rows with these values, as in `select(spikes, population="mitral", trial=0)`."""
    chosen = np.ones(len(table), dtype=bool)
    for column, value in values.items():
        if column not in table:
            raise unknown("column", column, map(str, table.columns))
        chosen &= (table[column] == value).to_numpy()
    return table[chosen]


def binned_counts(spikes: pd.DataFrame, cells: int, edges_ms: ArrayLike) -> NDArray[np.int64]:
    """Spikes of one population as [bin, cell], summed over whatever trials the table has."""
    edges = np.asarray(edges_ms, dtype=float)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise InputError("A window must end after it starts, and bin edges must rise.")
    if "population" in spikes and spikes.population.nunique() > 1:
        raise InputError('Count one population at a time: select(spikes, population="mitral").')
    cell = spikes.cell.to_numpy(np.int64)
    if len(cell) and not 0 <= cell.min() <= cell.max() < cells:
        raise InputError(
            f"The spikes come from cells outside 0 to {cells - 1}. Give the full size."
        )
    bins = len(edges) - 1
    index = np.searchsorted(edges + 1e-9, spikes.time_ms.to_numpy()) - 1
    inside = (index >= 0) & (index < bins)
    counts = np.bincount(index[inside] * cells + cell[inside], minlength=bins * cells)
    return counts.reshape(bins, cells)


def spike_counts(spikes: pd.DataFrame, cells: int, window_ms: Sequence[float]) -> NDArray[np.int64]:
    """Each cell's spikes in a window; silent cells count as zero."""
    return binned_counts(spikes, cells, window_ms)[0]


def trial_counts(
    spikes: pd.DataFrame, trials: pd.DataFrame, cells: int, window_ms: Sequence[float]
) -> NDArray[np.int64]:
    """Counts as [row of `trials`, cell]. `trials` has the columns that tell trials apart."""
    keys = list(trials.columns)
    groups = dict(iter(spikes.groupby(keys, observed=True)))
    rows = [
        spike_counts(groups.get(key, spikes.iloc[:0]), cells, window_ms)
        for key in trials.itertuples(index=False, name=None)
    ]
    return np.array(rows, dtype=np.int64).reshape(len(trials), cells)


def population_rate(
    spikes: pd.DataFrame, cells: int, duration_ms: float, bin_ms: float = 5.0, trials: int = 1
) -> pd.DataFrame:
    """The mean `rate_hz` of a cell against `time_ms`, the middle of each bin."""
    edges = np.append(np.arange(0, duration_ms - 1e-9, bin_ms), duration_ms)
    counts = np.histogram(spikes.time_ms, edges + 1e-9)[0]
    rate = 1000 * counts / (np.diff(edges) * max(1, cells) * trials)
    return pd.DataFrame({"time_ms": (edges[:-1] + edges[1:]) / 2, "rate_hz": rate})
