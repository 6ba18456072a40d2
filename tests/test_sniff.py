"""The main job, through the command line."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import olf_nest as olf
from olf_nest.analysis.spikes import select
from olf_nest.running.catalogue import experiment_names, make_request

TINY = {"bulb.radius_um": 110, "cortex.pyramidal_cells": 100, "trials": 1, "sniffs": 1}


def flags(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A size and seed that the joining weights were not fitted on."""
    out = tmp_path_factory.mktemp("sniff") / "out"
    changes = {"bulb.radius_um": 220, "cortex.pyramidal_cells": 1000, "trials": 1, "odors.count": 3}
    olf.run("loop.sniff", changes, seed=2, out=out)
    return out


def test_the_loop_meets_its_targets(folder):
    summary = json.loads((folder / "summary.json").read_text())
    assert 0.03 < summary["pyramidal_active_fraction"] < 0.15
    assert summary["pyramidal_active_fraction_no_odor"] < summary["pyramidal_active_fraction"] / 3
    assert summary["pyramidal_highest_trial_rate_hz"] < 5
    assert summary["mitral_rate_hz"] < 0.95 * summary["mitral_rate_hz_feedback_off"]
    assert summary["granule_rate_hz"] > 1.2 * summary["granule_rate_hz_feedback_off"]


def test_the_summary_follows_from_the_spike_file(folder):
    summary, run = (
        json.loads((folder / f"{name}.json").read_text()) for name in ("summary", "run")
    )
    spikes = pd.read_parquet(folder / "spikes.parquet").query("feedback and odor != 'no odor'")
    during, before = spikes.query("500 < time_ms <= 833"), spikes.query("167 < time_ms <= 500")
    for name in ("mitral", "granule", "pyramidal"):
        rate = (during.population == name).sum() / run["populations"][name] / 3 / 0.333
        assert summary[f"{name}_rate_hz"] == pytest.approx(rate)
    first, second = (
        select(s, population="pyramidal").value_counts(["odor", "cell"]) for s in (before, during)
    )
    gained = second.sub(first, fill_value=0)
    assert summary["pyramidal_active_fraction"] == pytest.approx((gained >= 2).sum() / 3000)


def test_odors_that_share_glomeruli_are_alike_in_bulb_and_cortex(folder):
    similarity = olf.load(folder).similarity
    for population in ("mitral", "pyramidal"):
        row = select(similarity, population=population, feedback=True, first="odor 1")
        near, far = row.set_index("second").correlation[["odor 2", "odor 3"]]
        assert near > far + 0.1


def test_the_report_is_one_page_and_can_be_drawn_again(folder, cli):
    page = (folder / "report.html").read_text()
    names = ["rasters", "rates", "lfp", "similarity", "anatomy"]
    assert re.findall(r'src="data:image/png;base64,[^"]+" alt="(\w+)"', page) == names
    assert "href=" not in page
    (folder / "report.html").unlink()
    assert cli("report", folder).out.splitlines()[-1] == f"Report: {folder / 'report.html'}"
    assert (folder / "report.html").read_text() == page


def test_a_result_is_replaced_only_with_force(tmp_path, cli):
    arguments = ["run", "loop.sniff", *flags(TINY | {"odors.count": 1}), "--out", tmp_path / "out"]
    assert cli(*arguments).code == 0
    refused = cli(*arguments, "--seed", 2)
    assert refused.code == 2 and "--force" in refused.err
    assert olf.load(tmp_path / "out").run["seed"] == 1
    assert cli(*arguments, "--seed", 2, "--force").code == 0
    assert olf.load(tmp_path / "out").run["seed"] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_burtons_odors_drive_their_own_glomeruli(data):
    table = {"odors.table": str(data / "burton2022" / "behavior_1.csv"), "odors.subject": "113R"}
    result = olf.run("loop.sniff", TINY | table | {"odors.count": 2})
    names = result.odors.odor.unique()
    assert len(names) == 2 and "odors.select" in result.run["notes"][-1]
    for name in names:
        spikes = select(result.spikes, odor=name, population="mitral").query("time_ms > 334")
        busiest = result.mitral_cells.glomerulus[spikes.cell].value_counts().idxmax()
        assert select(result.odors, odor=name).activation.to_numpy()[busiest] > 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["loop.snif"], "Did you mean 'loop.sniff'"),
        (["loop.sniff", "--set", "bulb.radius=200"], "Did you mean 'bulb.radius_um'"),
        (["loop.sniff", "--set", "radius_um=200"], "Did you mean 'bulb.radius_um'"),
        (["loop.sniff", "--set", "bulb.radius_um=-5"], "bulb.radius_um = -5 cannot be used"),
        (["loop.sniff", "--set", "cortex.pyramidal_cells=-5"], "greater than or equal to 16"),
        (["loop.sniff", "--set", "bulb.radius_um=nan"], "finite"),
        (["loop.sniff", "--set", "loop.feedback_weight=NaN"], "finite"),
        (["loop.sniff", "--set", "trials=true"], "must be a number"),
        (["loop.sniff", "--set", "trials"], "not KEY=VALUE"),
        (["loop.sniff", "--set", "bulb.delay_ms=0.25"], "multiple of step_ms"),
        (["loop.sniff", "--set", "loop.delay_ms=0.25"], "multiple of bulb.step_ms"),
        (["loop.sniff", "--set", "odors.table=absent.csv"], "absent.csv"),
        (["loop.sniff", "--set", "odors.glomeruli=99"], "the bulb has 44"),
        (["loop.sniff", "--set", "bulb.radius_um=90000"], "GB of memory"),
        (["loop.sniff", "--set", "cortex.pyramidal_cells=900000000"], "GB of memory"),
        (["loop.sniff", "--scale", "papr"], "Did you mean 'paper'"),
        (["loop.sniff", "--seed", "-1"], "seed"),
        (["absent.toml"], "absent.toml"),
    ],
)
def test_bad_input_gets_one_message_before_any_work(arguments, message, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = cli("run", *arguments)
    assert (done.code, done.out) == (2, "")
    assert message in done.err and len(done.err.splitlines()) == 1
    assert [path.name for path in tmp_path.rglob("*")] in ([], ["results"])


def test_a_missing_compiler_is_named_before_any_work(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    done = cli("run", "loop.sniff", "--out", tmp_path / "out")
    assert done.code == 2 and len(done.err.splitlines()) == 1
    assert "'no-such-compiler' was not found. Install one" in done.err
    assert not list(tmp_path.iterdir())
    doctor = cli("doctor")
    assert doctor.code == 1 and re.search(r"compiler +FAILED .*name it in CXX", doctor.out)


def test_after_build_a_run_needs_no_compiler(cli, monkeypatch):
    assert cli("build").out.strip().endswith(".so")
    monkeypatch.setenv("PATH", "")
    cells = olf.Population("cells", "kersen_granule", 1, {"I_e": 100})
    assert len(olf.simulate(olf.Circuit([cells]), duration_ms=100).spikes) > 0


def test_doctor_passes_here(cli):
    done = cli("doctor")
    assert done.code == 0 and re.search(r"models +ok", done.out)


def test_a_diverging_run_exits_with_one_and_leaves_no_result(cli, tmp_path):
    wild = TINY | {"loop.pyramidal_weight_mv_per_ms": 50, "loop.feedback_weight": 1e4}
    done = cli("run", "loop.sniff", *flags(wild), "--out", tmp_path / "out")
    assert done.code == 1 and "diverged" in done.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", experiment_names())
def test_params_prints_a_file_that_gives_the_same_settings(name, cli, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(cli("params", name, "--scale", "paper").out, encoding="utf-8")
    assert make_request(path) == make_request(name, scale="paper")
    assert name in cli("list").out


def test_the_python_example_of_the_docs(tmp_path):
    bulb = olf.bulb(radius_um=130, seed=1)
    loop = olf.loop(bulb, olf.piriform(pyramidal_cells=200), feedback=True)
    result = olf.simulate(loop, olf.odor(bulb, glomeruli=2, seed=2), duration_ms=100, trials=3)
    assert result.spikes.groupby("population").size()["mitral"] > 0
    result.save(tmp_path / "out")
    np.testing.assert_array_equal(olf.load(tmp_path / "out").lfp.lfp_uv, result.lfp.lfp_uv)
    assert (tmp_path / "out" / "figures" / "activity.png").exists()
    assert all(getattr(olf, name) for name in olf.__all__)


def test_whole_bulb_protocol(tmp_path):
    result = olf.run("bulb.whole", {"bulb.radius_um": 150}, out=tmp_path / "out")
    assert result.summary["odor_mitral_rate_hz"] > 5 * result.summary["other_mitral_rate_hz"]
    assert make_request("bulb.whole", scale="paper").settings.bulb.glomerulus_count() == 1800
