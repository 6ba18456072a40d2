"""How well a linear read-out tells two rate patterns apart, if variance equals rate.

Adams et al. (2019), Eqs 9 and 10. Rates are 0 or more, with one value a cell along the last axis;
other axes are kept. Cells that are silent in both patterns add nothing.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from olf_nest.errors import InputError
from olf_nest.seeds import generator


def optimal_fisher(first: ArrayLike, second: ArrayLike) -> Any:
    """F_opt: Fisher's discriminant of the best weighted sum of the cells."""
    difference, variance = _signal_and_noise(first, second)
    return _ratio(difference**2, variance).sum(axis=-1)


def random_readout_fisher(
    first: ArrayLike, second: ArrayLike, *, readouts: int = 5000, seed: int = 1
) -> Any:
    """F_nonopt: the mean discriminant of read-outs with weights uniform on -1 to 1.

    One seed gives the same read-outs for any patterns of the same number of cells.
    """
    difference, variance = _signal_and_noise(first, second)
    if readouts < 1:
        raise InputError(f"readouts must be 1 or more, not {readouts}.")
    weights = generator(seed, "random read-outs").uniform(-1, 1, (difference.shape[-1], readouts))
    return _ratio((difference @ weights) ** 2, variance @ weights**2).mean(axis=-1)


def _signal_and_noise(first: ArrayLike, second: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
    a, b = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    if a.shape != b.shape or not a.ndim:
        raise InputError(
            f"Give two patterns of the same cells, not shapes {a.shape} and {b.shape}."
        )
    if not (np.isfinite(a + b) & (a >= 0) & (b >= 0)).all():
        raise InputError("Rates stand for variances here, so they must be finite and 0 or more.")
    return a - b, a + b


def _ratio(signal: NDArray[Any], noise: NDArray[Any]) -> NDArray[Any]:
    return np.divide(signal, noise, out=np.zeros_like(signal), where=noise > 0)
