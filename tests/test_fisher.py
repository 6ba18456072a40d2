import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from olf_nest.analysis.fisher import optimal_fisher, random_readout_fisher
from olf_nest.errors import InputError


def test_optimal_discriminant_by_hand_with_a_silent_cell():
    assert optimal_fisher([3, 0, 1], [1, 0, 4]) == pytest.approx(4 / 4 + 9 / 5)


def test_optimal_discriminant_is_that_of_poisson_counts():
    first, second = np.array([30.0, 5, 12]), np.array([20.0, 9, 12])
    rng = np.random.default_rng(0)
    weights = (first - second) / (first + second)
    a, b = (rng.poisson(rates, (100_000, 3)) @ weights for rates in (first, second))
    sampled = (a.mean() - b.mean()) ** 2 / (a.var() + b.var())
    assert optimal_fisher(first, second) == pytest.approx(sampled, rel=0.02)


def test_random_readouts_of_equally_noisy_cells_get_one_cells_share():
    # With equal variances, symmetry gives each cell the weight 1 / cells.
    difference = np.array([1.0, -0.5, 0, 0.2])
    first, second = 2 + difference, 2 - difference
    found = random_readout_fisher(first, second, readouts=200_000)
    assert found == pytest.approx(optimal_fisher(first, second) / 4, rel=0.01)


@given(st.integers(0, 1000), st.integers(1, 12))
def test_no_readout_beats_the_optimal_one(seed, cells):
    first, second = np.random.default_rng(seed).poisson(1.0, (2, 5, cells))
    random = random_readout_fisher(first, second, readouts=50, seed=seed)
    assert (random <= optimal_fisher(first, second) + 1e-12).all()
    assert random[2] == pytest.approx(
        random_readout_fisher(second[2], first[2], readouts=50, seed=seed)
    )


@pytest.mark.parametrize("second", [[1, -1], [1, np.nan], [1, 2, 3]])
@pytest.mark.parametrize("fisher", [optimal_fisher, random_readout_fisher])
def test_what_is_not_a_pair_of_rate_patterns_is_refused(fisher, second):
    with pytest.raises(InputError):
        fisher([1, 2], second)
