"""Pairs of mitral cells: the granule cells that they share, and how that falls with distance."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, sparse

from olf_nest.anatomy.tables import Anatomy
from olf_nest.seeds import generator
from olf_nest.settings import Settings, setting

BIN_UM = 100.0


class PairSettings(Settings):
    degree_tolerance: float = setting(
        75.0, "Both cells' degrees lie this close to the mean.", source="Kersen 2022", gt=0
    )
    height_tolerance_um: float = setting(
        5.0, "The cells' heights lie this close together.", unit="µm", source="Kersen 2022", gt=0
    )
    most: int = setting(2000, "If more pairs qualify, this many are drawn.", ge=1, le=100_000)


def adjacency(anatomy: Anatomy, weights: ArrayLike = 1) -> sparse.csr_array:
    """[mitral, granule], with one value or a value for each reciprocal pair."""
    values = np.broadcast_to(weights, anatomy.pair_mitral.shape)
    shape = len(anatomy.mitral), len(anatomy.granule)
    return sparse.csc_array((values, anatomy.pair_mitral, anatomy.pair_start), shape).tocsr()


def matched_pairs(anatomy: Anatomy, settings: PairSettings, seed: int) -> pd.DataFrame:
    """Typical cells at one height: `first`, `second`, `distance_um` and `shared_granules`."""
    degree = anatomy.mitral_degree
    cells = np.flatnonzero(np.abs(degree - degree.mean()) <= settings.degree_tolerance)
    x, y, z = anatomy.mitral[["x_um", "y_um", "z_um"]].to_numpy().T
    cells = cells[np.argsort(z[cells])]
    # Each cell pairs with the next `above` in height; pairs are numbered without being listed.
    reach = np.searchsorted(z[cells], z[cells] + settings.height_tolerance_um, side="right")
    above = reach - np.arange(len(cells)) - 1
    rng, total = generator(seed, "pairs"), above.sum()
    numbers = np.sort(rng.choice(total, min(total, settings.most), replace=False))
    lower = np.searchsorted(np.cumsum(above), numbers, side="right")
    upper = reach[lower] - (np.cumsum(above)[lower] - numbers)
    first, second = np.sort([cells[lower], cells[upper]], axis=0)
    joined = adjacency(anatomy)
    columns = {
        "first": first,
        "second": second,
        "distance_um": np.hypot(x[first] - x[second], y[first] - y[second]),
        "shared_granules": (joined[first] * joined[second]).sum(axis=1),
    }
    return pd.DataFrame(columns)


def by_distance(pairs: pd.DataFrame, column: str) -> pd.DataFrame:
    """The `mean`, `sem` and `size` in each bin, indexed by its middle."""
    middles = BIN_UM * (pairs.distance_um // BIN_UM + 0.5)
    return pairs.groupby(middles)[column].agg(["mean", "sem", "size"])


def decay(distance_um: Any, peak: float, length_um: float, exponent: float) -> NDArray[np.float64]:
    """The paper's a exp(-b x^n), with b = length^-n."""
    return peak * np.exp(-((distance_um / length_um) ** exponent))


def fit_decay(pairs: pd.DataFrame, column: str) -> tuple[float, ...]:
    """Peak, length and exponent of `decay` through the bins' means; NaN if they do not fix it."""
    means = by_distance(pairs, column)["mean"]
    if len(means) < 4 or means.max() <= 0:
        return (np.nan,) * 3
    start, bounds = (means.max(), 300, 1.5), ((0, 1, 0.1), (np.inf, np.inf, 20))
    try:
        with warnings.catch_warnings(action="ignore", category=optimize.OptimizeWarning):
            return tuple(optimize.curve_fit(decay, means.index, means, start, bounds=bounds)[0])
    except RuntimeError:
        return (np.nan,) * 3


def slope_per_mm(pairs: pd.DataFrame, column: str) -> float:
    spread = pairs.distance_um.var()
    return 1000 * pairs.distance_um.cov(pairs[column]) / spread if spread > 0 else np.nan


def draw_by_distance(
    axes: Axes, pairs: pd.DataFrame, column: str, colour: str, label: str, fit: bool = True
) -> None:
    bins = by_distance(pairs, column)
    style: dict[str, Any] = {"color": colour, "label": label, "fmt": "o", "ms": 4}
    axes.errorbar(bins.index, bins["mean"], bins["sem"].fillna(0), **style)
    if fit and len(bins):
        span = np.linspace(0, bins.index.max() + BIN_UM / 2, 200)
        axes.plot(span, decay(span, *fit_decay(pairs, column)), color=colour, lw=1)
    axes.set_xlabel("Distance between mitral cells (µm)")
