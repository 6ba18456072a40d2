import numpy as np
import pandas as pd
import pytest

import olf_nest as olf
from olf_nest.analysis import readout
from olf_nest.studies.tavoni2021 import rate_distributions

SMALL = {"odors": 2, "bulb.radius_um": 150, "odor_fraction": 0.4, "granule_fraction": 1}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tavoni") / "fits"
    return olf.run("tavoni2021.rate-distributions", SMALL, out=folder), folder


def test_odor_and_feedback_reach_the_cells_they_should(fitted):
    result, folder = fitted
    counts = result.counts
    driven, targeted = counts["odor_pa"] > 0, counts["mitral_feedback_pa"] > 0
    assert targeted.mean() == pytest.approx(0.2, abs=0.01)
    assert counts["odor_spikes"][driven].mean() > 1 > 20 * counts["odor_spikes"][~driven].mean()
    change = counts["mitral_feedback_spikes"] - counts["odor_spikes"]
    assert change[targeted].mean() > 0.5 > 0 > change[~targeted].mean()
    assert result.summary["excitation_probability"] == pytest.approx((change[targeted] != 0).mean())
    assert result.summary["inhibition_mean_spikes"] < -0.2
    assert all(claim["measured"] != "not measured" for claim in result.run["claims"])
    assert (folder / "figures" / "distributions.png").is_file()


def test_the_mechanistic_model_takes_the_fits(fitted):
    result, folder = fitted
    small = {"repeats": 1, "bulb.glomeruli": 50, "cortex.cells": 1000, "sizes.repeats": 0}
    used = olf.run("tavoni2021.mechanistic", small | {"distributions_from": str(folder)})
    assert used.run["distributions"] == result.fits.set_index("parameter")["fitted"].to_dict()


def test_simulated_counts_go_through_the_read_out(fitted):
    counts = fitted[0].counts
    before, after = (
        counts.pivot(index="odor", columns="cell", values=column).to_numpy()[None]
        for column in ("odor_spikes", "mitral_feedback_spikes")
    )
    cortex = readout.cortical_readout(before.shape[-1], 5000)
    moved = readout.cortical_similarity_change(before, after, readout=cortex).iloc[0]
    still = readout.cortical_similarity_change(before, before, readout=cortex).iloc[0]
    assert still["final_similarity"] == moved["initial_similarity"] != moved["final_similarity"]


def test_each_sample_holds_the_cells_that_the_paper_names():
    counts = pd.DataFrame(
        {
            "odor_pa": [300, 300, 0, 0],
            "mitral_feedback_pa": [0, 50, 50, 0],
            "odor_spikes": [2, 1, 0, 3],
            "mitral_feedback_spikes": [1, 4, 0, 9],
            "granule_feedback_spikes": [0, 0, 0, 2],
        }
    )
    found = {name: list(own) for name, own in rate_distributions.samples(counts).items()}
    assert found == {"odor": [2, 1], "excitation": [3, 0], "inhibition": [-2]}


def test_a_silent_bulb_keeps_its_counts_and_says_why_nothing_was_fitted():
    silent = {"odors": 1, "bulb.radius_um": 100, "weakest_odor_pa": 0, "strongest_odor_pa": 0}
    result = olf.run("tavoni2021.rate-distributions", SMALL | silent | {"settling_sniffs": 0})
    assert "Nothing was fitted" in result.run["notes"][0]
    assert np.isnan(result.summary["odor_mean_spikes"])
    assert len(result.counts) > 0
    assert set(rate_distributions.figures(result)) == {"distributions"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"weakest_odor_pa": 500}, "weakest_odor_pa ≤ strongest_odor_pa"),
        ({"odor_fraction": 0.001}, "selects none"),
        ({"mitral_fraction": 1.5}, "less than or equal to 1"),
        ({"bulb.radius_um": 1e5}, "GB of memory"),
    ],
)
def test_impossible_settings_are_refused(settings, message):
    with pytest.raises(olf.InputError, match=message):
        olf.run("tavoni2021.rate-distributions", settings)
