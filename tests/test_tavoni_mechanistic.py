import numpy as np
import pytest
from scipy import stats

from olf_nest.analysis import readout
from olf_nest.errors import InputError
from olf_nest.result import Result
from olf_nest.running.runner import run
from olf_nest.seeds import derive_seed, generator
from olf_nest.studies.tavoni2021 import mechanistic
from olf_nest.theory.tavoni.distributions import RateDistributions, fit_distributions
from olf_nest.theory.tavoni.mechanistic import RateBulb, draw_odor_pairs

PUBLISHED = RateDistributions()
TINY = {"repeats": 1, "bulb.glomeruli": 50, "cortex.cells": 2000, "odor_pairs": 4}
TINY |= {"sizes.repeats": 0, "target_overlaps": []}


def reference_samples(size):
    rng = np.random.default_rng(0)
    return (
        stats.genpareto.rvs(-0.281, -0.4, 3.331, size, random_state=rng),
        stats.skewnorm.rvs(4.232, 0.7785, 2.687, size, random_state=rng),
        2 - rng.lognormal(0.7957, 0.2548, size),
    )


def test_draws_match_rejection_sampling():
    ours = PUBLISHED.odor(), PUBLISHED.excitation(), PUBLISHED.inhibition()
    ranges = (0, 13), (-1.5, 8.5), (2 - 4.5, 2 - 0.5)
    for own, sample, (low, high) in zip(ours, reference_samples(40_000), ranges, strict=True):
        kept = sample[(low <= sample) & (sample <= high)]
        assert stats.ks_2samp(own.draw(np.random.default_rng(1), 40_000), kept).pvalue > 0.001
        assert own.mean == pytest.approx(kept.mean(), abs=4 * stats.sem(kept))


def test_fits_recover_known_parameters():
    odor, raised, lowered = reference_samples(6000)
    fit = fit_distributions(odor.round(), np.r_[raised, np.zeros(14_000)], np.minimum(lowered, 1))
    assert fit.excitation_probability == 0.3
    for key in ("odor_scale", "excitation_scale", "inhibition_log_mean", "inhibition_log_sd"):
        assert getattr(fit, key) == pytest.approx(getattr(PUBLISHED, key), rel=0.08)
    assert fit.excitation_shape == pytest.approx(4.232, rel=0.15)
    shape, _, scale = stats.genpareto.fit(odor.round(), floc=-0.4)
    assert (fit.odor_shape, fit.odor_scale) == pytest.approx((shape, scale), rel=0.01)


def test_a_large_rise_under_granule_feedback_moves_the_offset():
    counts = np.arange(40) % 5
    fit = fit_distributions(counts, counts, counts - 1)
    assert fit.inhibition_offset == 4
    assert fit.inhibition_log_mean == pytest.approx(np.log([1, 2, 3, 4, 5]).mean())
    with pytest.raises(InputError, match="granule feedback, not all alike"):
        fit_distributions(counts, counts, 0 * counts)


def test_odors_and_feedback_overlap_as_asked():
    bulb = RateBulb.resolve({"glomeruli": 100})
    always = PUBLISHED.changed(excitation_probability=1)
    drawn = draw_odor_pairs(bulb, always, [0, 0.25, 1], [1, 0.8, 0], np.random.default_rng(0))
    driven = (drawn.odors > 0).reshape(3, 2, 100, 20)
    assert (driven.all(axis=-1).sum(axis=-1) == 12).all()
    assert driven.all(axis=1).sum(axis=(1, 2)).tolist() == [0, 60, 240]
    assert not np.allclose(*drawn.odors[2])
    feedback = drawn.excitation[0]
    assert np.count_nonzero(feedback, axis=1).tolist() == [160] * 3
    assert ((feedback == feedback[0]) & (feedback != 0)).sum(axis=1).tolist() == [160, 128, 0]


def test_the_experiment_equals_a_direct_read_out_of_each_condition():
    pairs = run("tavoni2021.mechanistic", TINY).pairs.query("level == 'high'")
    bulb, overlaps = RateBulb.resolve({"glomeruli": 50}), [0, 1 / 3, 2 / 3, 1]
    odors, up, down = draw_odor_pairs(
        bulb, PUBLISHED, overlaps, [1, 0.8, 0.1, 0], generator(1, "bulb", 0)
    )
    cortex = readout.cortical_readout(1000, 2000, seed=derive_seed(1, "cortex", 0))
    lowered = np.maximum(odors + down[:, None], 0)
    for name, after in {
        "same": odors + up[:, :1],
        "disjoint": odors + up[:, [0, 3]],
        "inhibitory": lowered,
        "opposite": np.stack([odors[:, 0] + up[:, 0], lowered[:, 1]], axis=1),
    }.items():
        direct = readout.cortical_similarity_change(odors, after, readout=cortex)
        own = pairs.loc[pairs["feedback"] == name, "change"]
        np.testing.assert_allclose(own, direct["change"], atol=1e-5)


def test_slopes_have_the_authors_signs_and_reverse_at_low_threshold():
    sizes = {"repeats": 1, "glomeruli": [25, 100], "cortical_cells": [500, 2000]}
    settings = {"repeats": 2, "bulb.glomeruli": 200, "cortex.cells": 30_000, "target_overlaps": []}
    result = run("tavoni2021.mechanistic", settings | {"sizes": sizes})
    summary = result.summary
    assert summary["slope_same_high"] > 0.1
    assert result.replicates.slope_same_high.std() == pytest.approx(summary["slope_same_high_sd"])
    for key in ("same_low", "disjoint_high", "opposite_high", "inhibitory_high"):
        assert summary[f"slope_{key}"] < -0.1
    assert all(claim["measured"] != "not measured" for claim in result.run["claims"])
    assert set(mechanistic.figures(result)) == {"feedback", "sizes"}


def test_fitted_distributions_replace_the_published_ones(tmp_path):
    fitted = PUBLISHED.changed(odor_scale=5).model_dump()
    folder = Result(summary=fitted).save(tmp_path / "fits", figures={})
    loaded = run("tavoni2021.mechanistic", TINY | {"distributions_from": str(folder)})
    typed = run("tavoni2021.mechanistic", TINY | {"distributions.odor_scale": 5})
    assert loaded.pairs.equals(typed.pairs)
    usual = run("tavoni2021.mechanistic", TINY).summary["threshold_high"]
    assert loaded.summary["threshold_high"] > 1.2 * usual
    other = Result(summary={"q2": 1}).save(tmp_path / "other", figures={})
    with pytest.raises(InputError, match="holds no fitted distributions"):
        run("tavoni2021.mechanistic", {"distributions_from": str(other)})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bulb.odor_fraction": 0.6}, "at most half of the 500 glomeruli"),
        ({"bulb.feedback_fraction": 1e-6}, "at least one"),
        ({"cortex.high_active_fraction": 0.5}, "high_active_fraction < low_active_fraction"),
        ({"cortex.input_fraction": 1e-6}, "at least one of the 10,000"),
        ({"cortex.cells": 10**11}, "GB of memory"),
        ({"sizes.glomeruli": [3]}, "sizes.glomeruli holds 3"),
        ({"target_overlaps": [1.5]}, "less than or equal to 1"),
        ({"distributions.excitation_probability": 2}, "less than or equal to 1"),
        ({"distributions.odor_location": 20}, "some probability, from 0 to 13"),
        ({"distributions.inhibition_minimum": 2}, "minimum < maximum"),
        ({"distributions_from": "x", "distributions.odor_scale": 2}, "not both"),
    ],
)
def test_impossible_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        run("tavoni2021.mechanistic", settings)
