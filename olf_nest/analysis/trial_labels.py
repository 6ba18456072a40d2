"""The labels of a table of counts, and their split for cross-validation."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from olf_nest.errors import InputError

FOLDS = 10


def values_and_labels(counts: pd.DataFrame) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The numbers (trials by cells), and which trials are of the second condition.

    The first level of the table's index is the condition.
    """
    codes, conditions = pd.factorize(counts.index.get_level_values(0), use_na_sentinel=False)
    if len(conditions) != 2 or np.bincount(codes).min() < 2:
        raise InputError(
            "Decoding needs two conditions with two or more trials each. Give one row a trial, "
            "indexed by its condition."
        )
    values = counts.to_numpy(dtype=float)
    if not values.size or not np.isfinite(values).all():
        raise InputError("Decoding needs a count for every cell in every trial. Use 0 for silence.")
    return values, codes == 1


def held_out_trials(second: NDArray[np.bool_], rng: np.random.Generator) -> NDArray[np.bool_]:
    """One mask of trials a fold: ten folds, or as many as the rarer condition has trials.

    Each fold takes its share of both conditions. Leaving out single trials would make the held-out
    condition the rarer one in training, and so put an uninformative cell below chance.
    """
    folds = min(FOLDS, int(second.sum()), int((~second).sum()))
    order = rng.permutation(len(second))
    order = order[np.argsort(second[order], kind="stable")]
    fold = np.empty(len(second), dtype=int)
    fold[order] = np.arange(len(second)) % folds
    return fold == np.arange(folds)[:, None]
