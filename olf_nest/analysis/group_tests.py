"""Whether two groups differ: three tests, each with its effect size."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

TESTS = ("t", "rank_sum", "anova")
_COLUMNS = ["first", "second", "difference", "test", "p", "effect_size"]


def compare_samples(first: ArrayLike, second: ArrayLike) -> dict[str, tuple[float, float]]:
    """The two-sided p and the effect size of each test (Craft et al. 2023, Eqs 2-5).

    "t" is Welch's test with Cohen's d; "rank_sum" is Wilcoxon's, corrected for ties and
    continuity, with |z| / sqrt(n); "anova" is one-way, with the groups' share of the sum of
    squares. They are NaN if a sample has fewer than two values, or if neither varies.
    """
    a, b = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    if min(len(a), len(b)) < 2 or not (np.ptp(a) or np.ptp(b)):
        return dict.fromkeys(TESTS, (np.nan, np.nan))
    n = len(a) + len(b)
    moments = [value for x in (a, b) for value in (x.mean(), x.std(ddof=1), len(x))]
    welch = stats.ttest_ind_from_stats(*moments, equal_var=False)
    pooled = stats.ttest_ind_from_stats(*moments)  # for two groups, ANOVA's F is the square of t
    ranks = stats.rankdata(np.r_[a, b])
    excess = abs(ranks[: len(a)].sum() - len(a) * (n + 1) / 2)
    z = max(0, excess - 0.5) / np.sqrt(stats.tiecorrect(ranks) * len(a) * len(b) * (n + 1) / 12)
    t = float(pooled.statistic)
    return {
        "t": (float(welch.pvalue), abs(t) * (n / (len(a) * len(b))) ** 0.5),
        "rank_sum": (float(2 * stats.norm.sf(z)), float(z / n**0.5)),
        "anova": (float(pooled.pvalue), t**2 / (t**2 + n - 2)),
    }


def compare_groups(table: pd.DataFrame, value: str, within: Sequence[str] = ()) -> pd.DataFrame:
    """Compare `value` between each pair in the column `group`, apart for each value of `within`.

    One row a pair and test. `difference` is the mean of `first` less that of `second`.
    """
    rows = []
    parts = table.groupby(list(within), sort=False, observed=True) if within else [((), table)]
    for key, part in parts:
        groups = part.groupby("group", sort=False, observed=True)[value]
        samples = {name: values.dropna() for name, values in groups}
        for first, second in combinations(samples, 2):
            difference = samples[first].mean() - samples[second].mean()
            for test, found in compare_samples(samples[first], samples[second]).items():
                rows.append((*key, first, second, difference, test, *found))
    return pd.DataFrame(rows, columns=[*within, *_COLUMNS])
