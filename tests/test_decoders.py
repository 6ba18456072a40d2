"""The decoders and tests against plain references, scikit-learn, SciPy and closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from olf_nest.analysis.cell_decoding import decode_cells, histogram_accuracy, threshold_accuracy
from olf_nest.analysis.group_tests import compare_groups, compare_samples
from olf_nest.analysis.population_decoding import decode_population
from olf_nest.analysis.trial_labels import held_out_trials
from olf_nest.errors import InputError
from olf_nest.seeds import generator

trials = st.lists(st.integers(0, 6), min_size=2, max_size=13)


def table(first, second):
    index = ["a"] * len(first) + ["b"] * len(second)
    return pd.DataFrame(np.concatenate([first, second]), index=index)


def best_rules(values, second):
    """Every (threshold, direction) that gets the most trials right, and how many that is."""
    levels = np.unique(values)
    rules = [(t, d) for t in (-np.inf, *(levels[1:] + levels[:-1]) / 2, np.inf) for d in (1, -1)]
    right = [((d * (values - t) > 0) == second).sum() for t, d in rules]
    return [rule for rule, n in zip(rules, right, strict=True) if n == max(right)], max(right)


@given(trials, trials)
def test_accuracies_equal_an_exhaustive_search(first, second):
    values = np.array(first + second)
    labels = np.arange(len(values)) >= len(first)
    held_out = 0
    for fold in held_out_trials(labels, generator(1, "folds")):
        rules, _ = best_rules(values[~fold], labels[~fold])
        for x, label in zip(values[fold], labels[fold], strict=True):
            held_out += np.mean([0.5 if x == t else (d * (x - t) > 0) == label for t, d in rules])
    found = decode_cells(table(first, second), shuffles=1).iloc[0]
    expected = best_rules(values, labels)[1] / len(values)
    assert found.accuracy == pytest.approx(expected)
    assert found.cross_validated_accuracy == pytest.approx(held_out / len(values))
    assert threshold_accuracy(table(second, first))[0] == pytest.approx(expected)
    histograms = (np.bincount(own, minlength=7) for own in (first, second))
    assert histogram_accuracy(*histograms) == pytest.approx(expected)


@given(st.integers(2, 40), st.integers(2, 40))
def test_each_trial_is_held_out_once_and_each_fold_has_both_conditions(n_first, n_second):
    second = np.arange(n_first + n_second) >= n_first
    folds = held_out_trials(second, generator(0))
    assert (folds.sum(axis=0) == 1).all()
    assert (folds & second).any(axis=1).all() and (folds & ~second).any(axis=1).all()


def test_noise_decodes_at_its_known_chance_levels():
    noise = np.random.default_rng(0).normal(size=(2, 10, 3000))
    found = decode_cells(table(*noise), shuffles=99)
    # Without ties, accuracy is (1 + D) / 2 for the two-sample Kolmogorov-Smirnov statistic D.
    tails = [stats.ks_2samp(np.arange(10), np.arange(10) + k - 0.5).pvalue for k in range(1, 11)]
    chance = (1 + sum(tails) / 10) / 2
    assert found.accuracy.mean() == pytest.approx(chance, abs=0.004)
    assert found.shuffled_accuracy.mean() == pytest.approx(chance, abs=0.002)
    assert found.cross_validated_accuracy.mean() == pytest.approx(0.5, abs=0.01)
    assert 0.002 < (found.shuffle_p < 0.05).mean() < 0.05


@pytest.mark.parametrize(("n_first", "expected"), [(10, 0.5), (30, 0.75)])
def test_silence_scores_the_majority_share_in_every_decoder(n_first, expected):
    counts = table(np.zeros((n_first, 3)), np.zeros((10, 3)))
    scores = decode_cells(counts).iloc[0].to_dict() | decode_population(counts)
    assert [v for k, v in scores.items() if k.endswith("accuracy")] == pytest.approx([expected] * 7)


@pytest.mark.parametrize("cells", [1, 4])
def test_a_noiseless_difference_is_decoded_perfectly(cells):
    found = decode_population(table(np.zeros((2, cells)), np.ones((3, cells))), svm_search=True)
    del found["lda_shuffled_accuracy"]
    assert list(found.values()) == pytest.approx([1] * 5)


@pytest.mark.parametrize("seed", range(4))
def test_population_decoders_equal_scikit_learn_pipelines(seed):
    rng = np.random.default_rng(seed)
    counts = table(rng.poisson(5, (14, 8)), rng.poisson(5.8, (9, 8)))
    x, y = counts.to_numpy(float), counts.index == "b"
    lda = make_pipeline(PCA(2), LinearDiscriminantAnalysis(solver="lsqr"))
    lda_right = svm_right = 0
    for fold in held_out_trials(y, generator(1, "folds")):
        lda_right += (lda.fit(x[~fold], y[~fold]).predict(x[fold]) == y[fold]).sum()
        svm = SVC(C=10, gamma=1 / np.median(pdist(x[~fold], "sqeuclidean")))
        svm_right += (svm.fit(x[~fold], y[~fold]).predict(x[fold]) == y[fold]).sum()
    found = decode_population(counts)
    assert found["lda_accuracy"] == pytest.approx(lda.fit(x, y).score(x, y))
    assert found["explained_variance"] == pytest.approx(lda[0].explained_variance_ratio_.sum())
    assert found["lda_cross_validated_accuracy"] == pytest.approx(lda_right / 23)
    assert found["svm_accuracy"] == pytest.approx(svm_right / 23)


@pytest.mark.parametrize(
    "counts", [table([1, 2], []), table([1, 2], [3]), table([1, 2], [3, np.nan])]
)
def test_counts_that_cannot_be_decoded_are_refused(counts):
    for decoder in (decode_cells, decode_population):
        with pytest.raises(InputError, match="Decoding needs"):
            decoder(counts)


def test_the_three_tests_equal_scipy_and_the_papers_formulas():
    rng = np.random.default_rng(2)
    a, b = rng.poisson(4, 40), rng.poisson(5.5, 25)
    found = compare_samples(a, b)
    pooled_sd = np.sqrt((39 * a.var(ddof=1) + 24 * b.var(ddof=1)) / 63)
    welch = stats.ttest_ind(a, b, equal_var=False).pvalue
    assert found["t"] == pytest.approx((welch, abs(a.mean() - b.mean()) / pooled_sd))
    p = stats.mannwhitneyu(a, b, method="asymptotic").pvalue
    assert found["rank_sum"] == pytest.approx((p, stats.norm.isf(p / 2) / np.sqrt(65)))
    between = 1 - (40 * a.var() + 25 * b.var()) / (65 * np.r_[a, b].var())
    assert found["anova"] == pytest.approx((stats.f_oneway(a, b).pvalue, between))


def test_groups_that_cannot_be_tested_get_no_p_value():
    rows = pd.DataFrame({"group": list("aabbc"), "x": [1, 1, 3, 3, 7]})
    found = compare_groups(rows, "x")
    assert found.query("test == 't'").difference.tolist() == [-2, -6, -4]
    assert found.p.isna().all()
