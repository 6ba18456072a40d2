import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cosine
from scipy.special import expit

from olf_nest.analysis import readout
from olf_nest.errors import InputError


def dense(cortex):
    matrix = np.zeros((len(cortex.inputs), cortex.mitral_cells))
    np.add.at(matrix, (np.arange(len(matrix))[:, None], cortex.inputs), 1)
    return matrix


def test_wiring_is_distinct_uniform_and_independent():
    matrix = dense(readout.cortical_readout(200, 5000, seed=3))
    assert matrix.max() == 1
    assert (matrix.sum(axis=1) == 14).all()
    assert stats.chisquare(matrix.sum(axis=0)).pvalue > 0.001
    # Neighbouring rows are dealt from one deck, yet share only what chance gives.
    assert (matrix[1:] * matrix[:-1]).sum(axis=1).mean() == pytest.approx(14 * 0.07, abs=0.06)


def test_the_seed_decides_the_wiring():
    first, again, other = (readout.cortical_readout(50, 20, seed=s).inputs for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@given(
    st.integers(15, 60), st.sampled_from([2, 77, 4096, 4100]), st.integers(0, 99), st.floats(0, 1)
)
def test_drive_is_a_centred_matrix_product(mitral, cortical, seed, silent):
    rng = np.random.default_rng(seed)
    cortex = readout.cortical_readout(mitral, cortical, input_fraction=0.2, seed=seed)
    counts = rng.normal(2, 3, (3, 2, mitral)) * (rng.random((3, 2, mitral)) > silent)
    summed = counts @ dense(cortex).T
    drive = cortex.drive(counts)
    np.testing.assert_allclose(drive, summed - summed.mean(axis=-1, keepdims=True), atol=1e-4)
    assert np.array_equal(drive, cortex.drive(counts, threads=2))


@pytest.mark.parametrize("mitral", [2**16, 2**16 + 1])
def test_large_bulbs_reach_their_last_cell(mitral):
    cortex = readout.cortical_readout(mitral, 12, input_fraction=0.5)
    counts = np.arange(mitral) >= mitral - 1
    reached = (cortex.inputs == mitral - 1).any(axis=1)
    assert reached.any()
    np.testing.assert_allclose(cortex.drive(counts), reached - reached.mean(), atol=1e-6)


@given(st.floats(0.001, 0.999), st.floats(0.01, 5))
def test_the_threshold_gives_the_activity_asked_for(active, gain):
    drive = np.random.default_rng(0).normal(0, 25, 20_000)
    threshold = readout.activity_threshold(drive, active, gain=gain)
    response = readout.cortical_response(drive, threshold, gain=gain)
    np.testing.assert_allclose(response, expit(gain * (drive - threshold)), atol=1e-12)
    assert response.mean() == pytest.approx(active, rel=0.01)


def test_spike_counts_go_through_in_one_call():
    rng = np.random.default_rng(1)
    before = rng.poisson(1.0, (4, 2, 300))
    after = before + rng.poisson(1.0, (4, 1, 300))
    cortex = readout.cortical_readout(300, 2000)
    found = readout.cortical_similarity_change(before, after, readout=cortex, active_fraction=0.05)
    summed = np.array([before, after]) @ dense(cortex).T
    active = expit(0.5 * (summed - summed.mean(axis=-1, keepdims=True) - found["threshold"][0]))
    expected = np.array([[1 - cosine(*pair) for pair in side] for side in active])
    assert active[0].mean() == pytest.approx(0.05, rel=1e-3)
    np.testing.assert_allclose(found[["initial_similarity", "final_similarity"]].T, expected, 1e-5)
    assert (found["change"] > 0).all()


def test_the_fit_skips_silent_pairs():
    rng = np.random.default_rng(2)
    before, after = rng.random((2, 9, 2, 30))
    after[0, 1] = 0
    changes = readout.similarity_change(before, after)
    assert changes["change"].isna().tolist() == [True] + 8 * [False]
    line = stats.linregress(changes["initial_similarity"][1:], changes["change"][1:])
    expected = (line.slope, line.intercept, line.rvalue**2)
    assert readout.fit_similarity_change(changes) == pytest.approx(expected)
    assert np.isnan(readout.fit_similarity_change(changes[:2])).all()


PAIRS = np.ones((3, 2, 50))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: readout.cortical_readout(5), "at least one of the 5"),
        (lambda: readout.cortical_readout(50, input_fraction=1), "not all"),
        (lambda: readout.cortical_readout(50, 2.5), "cortical_cells must be a whole"),
        (lambda: readout.cortical_readout(10**5, 10**10), "GB of memory"),
        (lambda: readout.CorticalReadout(3, np.array([[3]], np.uint8)), "below mitral_cells"),
        (lambda: readout.cortical_readout(50, 9).drive(np.ones(49)), "all 50 mitral"),
        (lambda: readout.cortical_readout(50, 9).drive(PAIRS * np.nan), "NaN"),
        (lambda: readout.similarity_change([["a"]], [["b"]]), "array of numbers"),
        (lambda: readout.similarity_change(PAIRS, PAIRS[:2]), "share the shape"),
        (lambda: readout.cortical_similarity_change(0 * PAIRS, PAIRS), "silent"),
        (lambda: readout.activity_threshold([0, 1], 1), "between 0 and 1"),
        (lambda: readout.cortical_response([0], 1, gain=0), "gain"),
        (lambda: readout.cortical_response([0], np.nan), "threshold"),
        (lambda: readout.fit_similarity_change(pd.DataFrame()), "columns"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
