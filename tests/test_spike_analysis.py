import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import olf_nest as olf
from olf_nest.analysis.spikes import binned_counts, population_rate, spike_counts, trial_counts

SPIKES = st.lists(st.tuples(st.integers(0, 2), st.integers(0, 4), st.integers(1, 300)), max_size=60)


def table(rows):
    frame = pd.DataFrame(rows, columns=["trial", "cell", "step"], dtype=int)
    return frame.assign(time_ms=np.round(0.1 * frame.step, 3))


@given(SPIKES, st.integers(0, 100), st.integers(1, 200))
def test_counts_equal_a_plain_tally(rows, start, length):
    window = (0.1 * start, 0.1 * (start + length))
    expected = np.zeros((3, 5), int)
    for trial, cell, step in rows:
        expected[trial, cell] += start < step <= start + length
    trials = pd.DataFrame({"trial": [2, 0, 1]})
    np.testing.assert_array_equal(trial_counts(table(rows), trials, 5, window), expected[[2, 0, 1]])
    np.testing.assert_array_equal(spike_counts(table(rows), 5, window), expected.sum(axis=0))


@given(SPIKES)
def test_bins_lose_no_spike(rows):
    assert binned_counts(table(rows), 5, [0, 7, 7.5, 30]).sum() == len(rows)
    rate = population_rate(table(rows), 5, 30, bin_ms=7, trials=3).rate_hz
    assert rate @ [7, 7, 7, 7, 2] * 15 / 1000 == pytest.approx(len(rows))


def test_populations_are_not_counted_together():
    spikes = table([(0, 0, 1), (0, 0, 2)]).assign(population=["mitral", "granule"])
    with pytest.raises(olf.InputError, match="one population"):
        spike_counts(spikes, 5, (0, 1))


@given(st.integers(0, 99), st.floats(0, 1), st.integers(2, 4))
def test_random_wiring_is_the_same_however_it_is_split(seed, probability, ranks):
    wiring = olf.RandomWiring(probability, 2.0, seed, weight_spread=0.5, autapses=False)

    def synapses(wanted):
        return {row for chunk in wiring.chunks(30, wanted) for row in zip(*chunk[:3], strict=True)}

    whole = synapses(np.ones(30, bool))
    assert whole == set().union(*(synapses(np.arange(30) % ranks == r) for r in range(ranks)))
    assert all(source != target and 1 <= weight <= 3 for source, target, weight in whole)
    assert (
        abs(len(whole) - wiring.count(30, 30))
        <= 5 * np.sqrt(870 * probability * (1 - probability)) + 2
    )


@pytest.mark.parametrize("pyramidal_cells", [800, 10_000])
def test_a_pyramidal_cell_keeps_table_2s_summed_input_at_any_size(pyramidal_cells):
    cortex = olf.piriform(pyramidal_cells=pyramidal_cells)
    published = {"pyramidal": 10_000 * 0.01 * 0.1, "feedback_inhibitory": 1250 * 0.8 * 0.1}
    for source, summed in published.items():
        wiring = cortex.projection(f"{source}_to_pyramidal").wiring
        chunks = wiring.chunks(cortex.sizes[source], np.arange(pyramidal_cells) < 400)
        assert sum(chunk.weight.sum() for chunk in chunks) / 400 == pytest.approx(summed, rel=0.03)
