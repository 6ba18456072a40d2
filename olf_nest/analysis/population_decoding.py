"""How well cells that were observed together tell two conditions apart."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial.distance import pdist, squareform
from sklearn import config_context
from sklearn.svm import SVC

from olf_nest.analysis.trial_labels import held_out_trials, values_and_labels
from olf_nest.seeds import generator

Values = NDArray[np.float64]
Labels = NDArray[np.bool_]

# The width of the SVM's kernel, in median distances between trials, and its box constraint.
_FIXED = (1.0, 10.0)
_GRID = tuple(product((1.0, 2.0, 0.5, 4.0, 0.25, 8.0), (10.0, 1.0, 100.0, 1000.0)))
_SHUFFLES = 50


def decode_population(
    counts: pd.DataFrame, *, svm_search: bool = False, seed: int = 1
) -> dict[str, float]:
    """Decode all columns (cells) of `counts` together. Rows are trials, indexed by condition.

    - `lda_accuracy`: a linear discriminant on two principal components, scored on the trials that
      it was fitted to (Craft et al. 2023); `lda_shuffled_accuracy` is its chance level.
    - `lda_cross_validated_accuracy`: both steps fitted without the trials that score them.
    - `explained_variance`: the share of the two components.
    - `svm_accuracy`: a Gaussian-kernel SVM with fixed settings, cross-validated.
    - `svm_searched_accuracy`, with `svm_search`: the same with the best of 24 settings. As in the
      paper, they are chosen on the trials that score them, which flatters the result.
    """
    values, second = values_and_labels(counts)
    folds = held_out_trials(second, generator(seed, "folds"))
    everything = np.ones(len(second), dtype=bool)
    scores, explained = _two_components(values, everything)
    rng = generator(seed, "shuffled labels")
    shuffled = [rng.permutation(second) for _ in range(_SHUFFLES)]
    in_sample = [
        _credit(_discriminant(scores, y, everything), y).mean() for y in (second, *shuffled)
    ]

    def lda(train: Labels) -> Values:
        return _discriminant(_two_components(values, train)[0], second, train)

    squared = squareform(pdist(values, "sqeuclidean"))

    def svm_accuracy(setting: tuple[float, float], folds: Labels) -> float:
        return _cross_validate(partial(_svm, squared, second, *setting), second, folds)

    found = {
        "lda_accuracy": float(in_sample[0]),
        "lda_shuffled_accuracy": float(np.mean(in_sample[1:])),
        "lda_cross_validated_accuracy": _cross_validate(lda, second, folds),
        "explained_variance": explained,
        "svm_accuracy": svm_accuracy(_FIXED, folds),
    }
    if svm_search:
        search_folds = held_out_trials(second, generator(seed, "search folds"))
        best = max(_GRID, key=lambda setting: svm_accuracy(setting, search_folds))
        found["svm_searched_accuracy"] = svm_accuracy(best, folds)
    return found


def _credit(decisions: Values, second: Labels) -> Values:
    """1 for a trial on the right side of the boundary, 0 on the wrong side, a half on it."""
    return (1 + np.sign(np.round(decisions, 9)) * np.where(second, 1, -1)) / 2


def _cross_validate(decide: Callable[[Labels], Values], second: Labels, folds: Labels) -> float:
    """`decide(train)` gives every trial a number, positive for the second condition."""
    return float(sum(_credit(decide(~fold), second)[fold].sum() for fold in folds) / len(second))


def _two_components(values: Values, train: Labels) -> tuple[Values, float]:
    """All trials in the first two principal components of `train`, and their share of variance."""
    centred = values - values[train].mean(axis=0)
    _, singular, axes = np.linalg.svd(centred[train], full_matrices=False)
    variances = singular**2
    explained = variances[:2].sum() / variances.sum() if variances.any() else np.nan
    return centred @ axes[:2][singular[:2] > 1e-9 * singular[0]].T, float(explained)


def _discriminant(scores: Values, second: Labels, train: Labels) -> Values:
    """Log odds of the second condition, for Gaussians of one covariance fitted to `train`.

    scikit-learn's discriminant discards a direction in which no trial differs from the others of
    its condition. In a noiseless simulation that is the very one that decodes, hence the ridge.
    """
    groups = scores[train & ~second], scores[train & second]
    means = [group.mean(axis=0) for group in groups]
    residuals = np.concatenate([group - mean for group, mean in zip(groups, means, strict=True)])
    covariance = residuals.T @ residuals / len(residuals)
    covariance += 1e-9 * np.diag(scores[train].var(axis=0))
    weights = np.linalg.solve(covariance, means[1] - means[0])
    return (scores - sum(means) / 2) @ weights + np.log(len(groups[1]) / len(groups[0]))


def _svm(squared: Values, second: Labels, width: float, box: float, train: Labels) -> Values:
    """The SVM's decision for every trial, from the squared distances between trials."""
    seen = squared[np.ix_(train, train)]
    typical = np.median(seen[seen > 0]) if seen.any() else 1.0
    kernel = np.exp(-squared[:, train] / (width**2 * typical))
    with config_context(assume_finite=True, skip_parameter_validation=True):
        machine = SVC(kernel="precomputed", C=box).fit(kernel[train], second[train])
    return kernel[:, machine.support_] @ machine.dual_coef_[0] + machine.intercept_[0]
