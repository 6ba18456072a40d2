import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from olf_nest.analysis.similarity import windowed_correlations
from olf_nest.analysis.spectrum import lfp_spectrum, peak_frequency, prominent_frequency
from olf_nest.errors import InputError


def random_spikes(seed):
    rng = np.random.default_rng(seed)
    columns = {"stimulus": rng.choice(["a", "b", "c"], 3000), "cell": rng.integers(0, 20, 3000)}
    return pd.DataFrame(columns | {"time_ms": rng.integers(1, 1000, 3000) / 10})


@given(st.integers(0, 100), st.sampled_from([5, 10, 33, 80]))
def test_windowed_correlations_agree_with_counting_by_hand(seed, window):
    spikes = random_spikes(seed)
    found = windowed_correlations(spikes, 25, (20, 100), window)
    middles = [m for m in 20 + window / 2 * np.arange(1, 40) if m + window / 2 <= 100]
    assert found.time_ms.tolist() == 3 * middles
    for row in found.sample(3, random_state=seed).itertuples():
        inside = spikes[
            spikes.time_ms.between(row.time_ms - window / 2, row.time_ms + window / 2, "right")
        ]
        counts = [np.bincount(inside.cell[inside.stimulus == n], minlength=25) for n in row[1:3]]
        assert row.correlation == pytest.approx(np.corrcoef(counts)[0, 1])


def test_a_silent_label_has_no_correlation():
    found = windowed_correlations(random_spikes(1), 20, (0, 100), 50, labels=["a", "silent"])
    assert found.correlation.isna().tolist() == [True] * 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"window_ms": 101}, "does not fit"),
        ({"window_ms": 0}, "does not fit"),
        ({"window_ms": 5, "by": "odor"}, "Unknown column"),
        ({"window_ms": 5, "labels": ["a"]}, "two or more"),
    ],
)
def test_bad_windows_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        windowed_correlations(random_spikes(1), 20, (0, 100), **arguments)


def test_a_sine_has_its_frequency_and_power():
    time = np.arange(1.0, 2001)
    lfp = pd.DataFrame({"time_ms": time, "lfp_uv": 3 * np.sin(2 * np.pi * 0.04 * time) + time})
    spectrum = lfp_spectrum(lfp)
    assert peak_frequency(spectrum) == 40
    assert spectrum.power_uv2_per_hz.sum() * 2.5 == pytest.approx(3**2 / 2, rel=0.02)


def test_the_flank_of_a_slow_rhythm_is_not_a_prominent_peak():
    frequency = np.arange(2.5, 100, 2.5)
    falling = pd.DataFrame({"frequency_hz": frequency, "power_uv2_per_hz": frequency**-2})
    assert np.isnan(prominent_frequency(falling, 12))
    falling.loc[falling.frequency_hz == 45, "power_uv2_per_hz"] *= 3
    assert (peak_frequency(falling, 12), prominent_frequency(falling, 12)) == (12.5, 45)
