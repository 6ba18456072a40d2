"""The mouse's experiments, their measures and the fit."""

import json
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import mannwhitneyu

import olf_nest as olf
from olf_nest.circuits.mouse.settings import FITTED_FILE
from olf_nest.running.catalogue import find_experiment
from olf_nest.studies.mouse.measures import rhythms
from olf_nest.studies.mouse.reference import recordings
from olf_nest.studies.mouse.regression import Batch, next_place
from olf_nest.studies.mouse.series import pattern_correlation, transfer_accuracy
from olf_nest.studies.mouse.targets import FREE, TARGETS

ROOT = Path(__file__).parents[1]
TINY = {"mouse.radius_um": 110, "mouse.granules_per_mitral": 3, "mouse.pyramidal_cells": 104}
TINY |= {"odors.count": 2, "trials": 4, "odor_ms": 300, "baseline_ms": 300}


def script(name):
    return runpy.run_path(str(ROOT / "scripts" / f"{name}.py"))


def assert_every_claim_is_measured(name, result):
    keys = {key for claim in find_experiment(name).claims for key in claim.keys}
    assert keys <= result.summary.keys()
    assert np.isfinite([result.summary[key] for key in keys]).mean() > 0.7


def test_the_odors_result_has_its_columns_and_the_shares_of_a_plain_rank_sum_test(tmp_path):
    settings = TINY | {"trials": 6, "odor_ms": 600, "baseline_ms": 700}
    olf.run("mouse.odors", settings, out=tmp_path / "out")
    result = olf.load(tmp_path / "out")
    assert_every_claim_is_measured("mouse.odors", result)
    assert result.trials[["odor", "trial"]].to_numpy().tolist() == [
        [odor, trial] for odor in range(2) for trial in range(6)
    ]
    onset, cells = result.run["onset_ms"], result.run["populations"]["mitral"]
    spikes = result.spikes[result.spikes.population == "mitral"]
    counts = np.zeros((2, cells, 2, 6))
    for own, start in zip(counts, (onset, onset - 700), strict=True):
        inside = spikes[(spikes.time_ms >= start) & (spikes.time_ms < start + 600)]
        np.add.at(own, (inside.cell, inside.odor, inside.trial), 1)
    u, p = mannwhitneyu(*counts, axis=2, method="asymptotic")
    assert (
        0
        < result.summary["mitral_activated_share"]
        == pytest.approx(np.mean((p < 0.05) & (u > 18)))
    )
    times = result.spikes.time_ms[result.spikes.population == "pyramidal"] - onset
    peak = np.histogram(times, np.arange(0, 281, 20) - 1e-6)[0].max() / 20
    rest = times.between(-700, -100, "left").sum() / 600
    assert result.summary["pyramidal_first_sniff_peak_over_rest"] == pytest.approx(peak / rest)
    windows = {"window_s": (0, 0.6), "baseline_s": (-0.7, -0.1), "resamples": 0}
    again = olf.responses(tmp_path / "out", populations="pyramidal", **windows).summary
    assert again["fano_factor"] == pytest.approx(result.summary["pyramidal_fano_factor"])
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert page.index('alt="beside_the_mouse"') < page.index("<h2>") < page.index('alt="trial"')


def test_measured_odors_reach_the_mouse(tmp_path):
    values = np.random.default_rng(1).exponential(size=(3, 24)).round(3)
    table = pd.DataFrame(values, pd.Index(["rose", "mint", "pine"], name="odor")).add_prefix("g")
    table.to_csv(tmp_path / "odors.csv")
    settings = TINY | {"odors.table": str(tmp_path / "odors.csv"), "concentrations": [0.5, 2]}
    result = olf.run(
        "mouse.concentration", settings | {"odors.select": ["pine", "rose"]}, out=tmp_path / "out"
    )
    assert set(result.odors.name) == {"pine", "rose"}
    assert_every_claim_is_measured("mouse.concentration", result)
    spikes = result.spikes.query("population == 'mitral' and 500 <= time_ms < 800")
    low, high = spikes.groupby("concentration").size()
    assert result.summary["mitral_rate_highest_over_lowest"] == pytest.approx(high / low)
    assert result.summary["mitral_rate_range"] == pytest.approx(max(high / low, low / high))
    with pytest.raises(olf.InputError, match="Select two or more"):
        olf.run("mouse.concentration", settings | {"odors.select": ["pine"]})
    with pytest.raises(olf.InputError, match="from the lowest up"):
        olf.run("mouse.concentration", {"concentrations": [3, 1]})


def test_each_lesion_blocks_what_it_names_under_the_same_breaths(tmp_path):
    result = olf.run("mouse.lesions", TINY, out=tmp_path / "out")
    assert_every_claim_is_measured("mouse.lesions", result)
    spikes = result.spikes.query(
        "population == 'mitral' and concentration == 1 and 500 <= time_ms < 800"
    )
    counts = spikes.groupby("lesion").size()
    assert result.summary["telc_mitral_evoked_rate_ratio"] == pytest.approx(
        counts["telc"] / counts["intact"]
    )
    events = result.events
    blocked = events[events.kind == "block"].groupby("lesion").label.agg(set)
    assert {name: {label.split()[1] for label in own} for name, own in blocked.items()} == {
        "telc": {f"pyramidal_to_{end}" for end in ("pyramidal", "feedback_inhibitory", "granule")},
        "no_feedback": {"pyramidal_to_granule"},
        "no_glomerular": {"periglomerular_to_receptor", "short_axon_to_receptor"},
    }
    breaths = events[events.kind == "inhalation"].groupby("lesion").time_ms.agg(tuple)
    assert len(breaths) == 4 and breaths.nunique() == 1


def test_rhythms_find_two_sines_and_none_in_a_falling_spectrum():
    hz = np.arange(1.0, 200)
    falling = pd.DataFrame({"frequency_hz": hz, "power_uv2_per_hz": 1 / hz})
    assert np.isnan(rhythms(falling)["lfp_gamma_hz"])
    assert rhythms(falling)["lfp_theta_prominence"] == 1
    falling.loc[np.isin(hz, (4, 60)), "power_uv2_per_hz"] *= 10
    found = rhythms(falling)
    assert (found["lfp_theta_hz"], found["lfp_gamma_hz"]) == (4, 60)
    assert found["lfp_gamma_prominence"] == pytest.approx(10 * 59 / 60)


def test_identity_is_measured_apart_from_noise_and_from_what_all_odors_share():
    rng = np.random.default_rng(1)
    first, other = rng.normal(size=(2, 8, 1, 3000))
    second, common = 3 * (0.6 * first + 0.8 * other), 5 * rng.normal(size=3000)
    noisy = [own + common + rng.normal(0, 2, (8, 10, 3000)) for own in (first, second)]
    assert pattern_correlation(*noisy) == pytest.approx(0.6, abs=0.03)
    counts = np.array(noisy)[..., :100]
    means = counts[1].mean(axis=1)
    named = [[np.linalg.norm(means - one, axis=1).argmin() for one in own] for own in counts[0]]
    assert transfer_accuracy(counts, 1) == pytest.approx(np.mean(np.arange(8)[:, None] == named))
    assert transfer_accuracy(np.zeros((2, 8, 10, 5)), 0) == pytest.approx(1 / 8)


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_finds_a_known_optimum_through_noise(seed):
    rng = np.random.default_rng(seed)
    slopes, best, place, batches = rng.normal(size=(5, 9)), rng.uniform(-3, 3, 5), np.zeros(5), []
    for number in range(12):
        for _ in range(2):
            places = place + rng.normal(size=(6, 5))
            noise = rng.normal(0, 0.3, (6, 9)) + rng.normal(0, 0.3, 9)
            batches.append(Batch(number, places, 8 * np.tanh((places - best) / 8) @ slopes + noise))
        place = next_place(batches, place)
    np.testing.assert_allclose(place, best, atol=0.35)


def test_the_fit_runs_and_moves_only_the_stage_that_has_rounds(tmp_path):
    tiny = {"candidates": 2, "cortex_odors": 2, "trials": 3, "window_ms": 150, "radius_um": 100}
    for stage, rounds in (("bulb", [1]), ("cortex", [0, 1])):
        result = olf.run("mouse.fit", tiny | {"rounds": rounds}, out=tmp_path / stage)
        assert result.tried[list(TARGETS[stage])].notna().any().mean() > 0.7
        starts = {name: free.start for own in FREE.values() for name, free in own.items()}
        moved = {name for name, value in result.summary.items() if value != starts[name]}
        assert len(moved) > 5 and moved <= FREE[stage].keys()


def test_the_fitted_settings_are_those_that_the_fit_frees_and_no_prediction_is_a_target():
    fields = olf.MouseSettings.model_fields
    sources = {name: field.json_schema_extra["source"] for name, field in fields.items()}
    free = {name for own in FREE.values() for name in own}
    assert all(sources.values())
    assert free == {name for name in fields if sources[name] == "fitted"}
    assert free == tomllib.loads(FITTED_FILE.read_text(encoding="utf-8")).keys()
    names = ("mouse.odors", "mouse.concentration", "mouse.lesions")
    claims = [claim for name in names for claim in find_experiment(name).claims]
    predicted = {key for one in claims if one.figure == "our prediction" for key in one.keys}
    targets = {key for own in TARGETS.values() for key in own}
    assert len(predicted) > 25 and not predicted & targets
    assert not any("tufted" in key for key in targets)


def test_the_reference_is_what_the_public_data_give(data):
    assert json.loads(json.dumps(script("mouse_reference")["reference"](data))) == recordings()


def test_the_page_has_the_tables_of_the_runs_that_were_made_with_the_present_defaults():
    networks = script("mouse_networks")
    page = (ROOT / "docs" / "mouse.md").read_text(encoding="utf-8")
    assert all(table in page for table in networks["tables"]())
    assert all(
        row["defaults"] == olf.MouseSettings().model_dump() for row in networks["measured"]()
    )


@pytest.mark.models
def test_a_network_of_its_own_gives_the_rates_and_shares_on_the_page():
    """The committed summaries hold for the code as it is. This takes 40 s of CPU."""
    runs = script("mouse_networks")["measured"]()
    stated = pd.DataFrame(
        r["summary"] for r in runs if (r["column"], r["experiment"]) == ("Default", "mouse.odors")
    )
    found = olf.run("mouse.odors", {"odors.count": 5}, seed=99, precision="single").summary
    for cells in ("mitral", "granule", "pyramidal"):
        for name, within in (("baseline_rate_hz", 0.25), ("activated_share", 0.4)):
            key = f"{cells}_{name}"
            assert found[key] == pytest.approx(stated[key].mean(), rel=within), key
