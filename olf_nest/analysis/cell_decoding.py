"""How well a threshold on one cell's spike count tells two conditions apart."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from olf_nest.analysis.trial_labels import held_out_trials, values_and_labels
from olf_nest.errors import InputError
from olf_nest.seeds import generator

_BLOCK = 2_000_000  # array elements at a time

Values = NDArray[np.float64]
Labels = NDArray[np.bool_]


def decode_cells(counts: pd.DataFrame, *, shuffles: int = 200, seed: int = 1) -> pd.DataFrame:
    """Decode each column (a cell) of `counts`, whose rows are trials indexed by condition.

    One row a cell:

    - `accuracy`: the share of trials that the best threshold, in either direction, gets right
      (Craft et al. 2023). It is fitted to the trials that score it, so chance is above one half.
    - `shuffled_accuracy`: its mean with the conditions shuffled among the trials.
    - `shuffle_p`: the share of shuffles that do as well, the true labels counted among them.
    - `cross_validated_accuracy`: on trials that the threshold was not fitted to.
    """
    if shuffles < 1:
        raise InputError(f"shuffles must be 1 or more, not {shuffles}.")
    values, second = values_and_labels(counts)
    cuts = _Cuts(values)
    correct = cuts.most_correct(second)
    rng = generator(seed, "shuffled labels")
    total, as_good = np.zeros(len(correct)), np.ones(len(correct))
    for _ in range(shuffles):
        shuffled = cuts.most_correct(rng.permutation(second))
        total += shuffled
        as_good += shuffled >= correct
    folds = held_out_trials(second, generator(seed, "folds"))
    step = max(1, _BLOCK // (len(second) * int(folds.sum(axis=1).max())))
    held_out = [
        sum(_held_out_correct(values[:, start : start + step], second, fold) for fold in folds)
        for start in range(0, values.shape[1], step)
    ]
    return pd.DataFrame(
        {
            "cell": counts.columns,
            "accuracy": correct / len(second),
            "shuffled_accuracy": total / shuffles / len(second),
            "shuffle_p": as_good / (shuffles + 1),
            "cross_validated_accuracy": np.concatenate(held_out) / len(second),
        }
    )


def threshold_accuracy(counts: pd.DataFrame) -> pd.Series:
    """The `accuracy` of `decode_cells` alone, by cell."""
    values, second = values_and_labels(counts)
    return pd.Series(_Cuts(values).most_correct(second) / len(second), index=counts.columns)


def histogram_accuracy(first: ArrayLike, second: ArrayLike) -> float:
    """The same accuracy from two histograms of trials (or of probability) over the same bins."""
    first, second = np.asarray(first), np.asarray(second)
    total = first.sum() + second.sum()
    correct = second.sum() + np.cumsum(np.r_[0, first - second])
    return float(np.maximum(correct, total - correct).max() / total)


class _Cuts:
    """The places at which each cell's sorted trials can be cut in two: row k has k trials below."""

    def __init__(self, values: Values) -> None:
        self.order = np.argsort(values, axis=0)
        padded = np.pad(np.sort(values, axis=0), ((1, 1), (0, 0)))
        padded[0], padded[-1] = -np.inf, np.inf
        self.possible = padded[1:] > padded[:-1]
        self.thresholds = (padded[1:] + padded[:-1]) / 2

    def margins(self, second: Labels) -> NDArray[np.int32]:
        """Right less wrong trials, calling those above a cut "second"; 0 where none can lie."""
        signs = np.where(second, 1, -1).astype(np.int32)
        below = np.zeros(self.possible.shape, dtype=np.int32)
        np.cumsum(signs[self.order], axis=0, out=below[1:])
        return (int(signs.sum()) - 2 * below) * self.possible

    def most_correct(self, second: Labels) -> NDArray[np.int32]:
        return (len(second) + np.abs(self.margins(second)).max(axis=0)) // 2


def _held_out_correct(values: Values, second: Labels, held_out: Labels) -> Values:
    """Correct held-out trials by cell, averaged over the rules that fit the rest equally well."""
    cuts = _Cuts(values[~held_out])
    margins = cuts.margins(second[~held_out])
    best = cuts.possible & (np.abs(margins) == np.abs(margins).max(axis=0))
    sides = np.sign(values[held_out][:, None, :] - cuts.thresholds)
    votes = (sides * (np.sign(margins) * best)).sum(axis=1) / best.sum(axis=0)
    truth = np.where(second[held_out], 1, -1)[:, None]
    return ((1 + truth * votes) / 2).sum(axis=0)
