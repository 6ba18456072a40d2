"""How alike patterns of activity are."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray


def correlations(patterns: ArrayLike) -> NDArray[np.float64]:
    """Pearson's r between the rows of [..., pattern, cell]; NaN for a row that does not vary."""
    values = np.asarray(patterns, dtype=float)
    centred = values - values.mean(axis=-1, keepdims=True)
    norms = np.linalg.norm(centred, axis=-1, keepdims=True)
    unit = np.divide(centred, norms, out=np.full_like(centred, np.nan), where=norms > 0)
    return unit @ np.swapaxes(unit, -1, -2)


def similarity_between_labels(patterns: ArrayLike, labels: ArrayLike) -> pd.DataFrame:
    """The mean `correlation` between single trials of a `first` and a `second` label.

    A trial is never compared with itself, so equal labels give the reliability of a pattern.
    """
    names = np.asarray(labels, dtype=object)
    first, second = np.nonzero(~np.eye(len(names), dtype=bool))
    pairs = pd.DataFrame(
        {
            "first": names[first],
            "second": names[second],
            "correlation": correlations(patterns)[first, second],
        }
    )
    return pairs.groupby(["first", "second"], sort=False).correlation.mean().reset_index()
