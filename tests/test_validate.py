"""`olf-nest validate`, on toy experiments whose verdicts are known, and on a real one."""

import base64
import json
import shutil
from pathlib import Path

import pytest
import toy_experiment as toy

import olf_nest as olf
from olf_nest.report.style import panels
from olf_nest.running import catalogue
from olf_nest.running import verdicts as judging
from olf_nest.running.claims import Claim
from olf_nest.running.validation import validate

BOTH = ("quick", "paper")


def claim(text, figure="Fig 1", scales=BOTH, key="gain", **rule):
    return Claim(figure=figure, text=text, key=key, scales=scales, **rule)


def experiment(name, gain, *claims):
    scales = {scale: {"gain": gain} for scale in BOTH}
    return toy.Toy(name=name, title=f"Gain {gain}", protocol="", scales=scales, claims=claims)


@pytest.fixture
def toys(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    listed = [
        experiment("loop.ours", 1, claim("ours", above=0)),
        experiment(
            "paper.first",
            2,
            claim("holds", published=2, tolerance=0.1),
            claim("a <b>|</b> fails", below=1, note="Known\nwhy."),
            claim("large", scales=("paper",), above=1),
            claim("absent", key="nothing", above=0),
            claim("control", figure="our control", above=5),
        ),
        experiment("paper.second", 3, claim("second", above=2)),
    ]
    toys = {one.name: one for one in listed}
    monkeypatch.setattr(catalogue, "experiment_names", lambda: list(toys))
    monkeypatch.setattr(catalogue, "find_experiment", lambda name: toys[name])
    return toys


def verdicts(result):
    return {row.text: row.reason or row.verdict for row in result.claims.itertuples()}


def test_a_failing_experiment_loses_no_other_and_the_same_command_finishes_it(toys, cli):
    Path("fault").write_text("1/1/1 kill\n3/1/0 input")
    first = cli("validate", "--out", "out", "--threads", 1)
    result = olf.load("out")
    assert first.code == 1
    assert "paper.second: not run. toy fault" in first.out
    assert verdicts(result) == {
        "ours": "stopped by an error",
        "holds": "held",
        "a <b>|</b> fails": "failed",
        "large": "needs paper scale",
        "absent": "not measured",
        "control": "failed",
        "second": "not run",
    }
    counts = [f"claims_{word}" for word in ("total", "held", "failed", "not_judged")]
    assert [result.summary[key] for key in counts] == [7, 1, 2, 4]
    assert [result.summary[f"published_{key}"] for key in counts] == [5, 1, 1, 3]
    assert [result.summary[f"own_{key}"] for key in counts] == [2, 0, 1, 1]

    Path("fault").unlink()
    second = cli("validate", "--out", "out", "--threads", 1)
    assert second.code == 0
    assert "Published claims: 2 of 5 held, 1 failed, 2 not judged." in second.out
    assert toy.done() == [f"{gain}/1/{task}" for gain in (1, 2, 3) for task in range(3)]

    Path("out/runs/paper.second/summary.json").write_text("{")
    assert "--force --only paper.second" in cli("validate", "--out", "out").out
    again = validate("out", only="paper.second", force=True, threads=1)
    assert verdicts(again) == {"second": "held"}
    assert len(toy.done()) == 12


def test_collected_results_meet_todays_claims_and_settings(toys):
    for name in toys:
        olf.run(name, scale="paper", out=f"results/{name}")
    toys["paper.second"] = experiment("paper.second", 3, claim("stricter", above=4))
    toys["loop.ours"] = experiment("loop.ours", 1.5, claim("ours", above=0))
    Path("done.log").unlink()
    found = verdicts(validate("out", collect="results"))
    assert (found["large"], found["stricter"]) == ("held", "failed")
    assert found["ours"] == "changed settings"
    assert not Path("done.log").exists()


@pytest.mark.parametrize(
    ("how", "reason"),
    [
        ({"scale": "quick"}, "another scale"),
        ({"scale": "paper", "seed": 2}, "another seed"),
        ({"scale": "paper", "settings": {"gain": 9}}, "changed settings"),
    ],
)
def test_a_result_of_another_run_is_not_judged(toys, how, reason):
    olf.run("paper.second", out="results/other", **how)
    result = validate("out", collect="results", only="paper")
    assert verdicts(result)["second"] == reason
    assert result.summary["claims_not_judged"] == result.summary["claims_total"] == 6
    olf.run("paper.second", scale="paper", out="results/deep/own")
    assert verdicts(validate("out", collect="results"))["second"] == "held"


def test_of_two_results_the_later_counts_even_if_it_is_worse(toys):
    for folder, gain, year in (("a", 0, 2031), ("b", 3, 2030)):
        result = olf.run("paper.second", scale="paper")
        record = result.run | {"started": f"{year}-01-01T00:00:00+00:00"}
        olf.Result(result.tables, {"gain": gain}, record).save(f"results/{folder}")
    assert verdicts(validate("out", collect="results"))["second"] == "failed"


@pytest.fixture
def seeded(toys, monkeypatch):
    """Its total is a sum of three normal draws, and its gain does not vary."""
    claims = (
        claim("steady", above=2, kind="ordering", main=True),
        claim("noisy", key="total", published=0, tolerance=6, kind="model-number"),
    )
    toys["paper.second"] = experiment("paper.second", 3, *claims).model_copy(update={"seeds": 3})
    monkeypatch.setattr(
        catalogue, "papers", lambda: {"paper": {"name": "A", "finding": "it is so"}}
    )


def test_seeds_run_in_rounds_and_each_leaves_its_summary_as_it_ends(seeded, cli):
    command = "validate", "--scale", "paper", "--only", "paper", "--threads", 1, "--keep", "kept"
    Path("fault").write_text("3/3/0 kill")
    assert cli(*command, "--out", "out").code == 1
    kept = ["paper.first.1", "paper.second.1", "paper.second.2"]
    assert toy.names("kept") == [f"{name}.summary.json" for name in kept]
    assert verdicts(olf.load("out"))["steady"] == "stopped by an error"
    validate("two", collect="kept")
    assert "| 1, 2; 1 more not run |" in Path("two/scorecard.md").read_text()

    Path("fault").unlink()
    shutil.rmtree("out")  # as in a fresh clone
    done = cli(*command, "--out", "out")
    assert toy.done() == [f"{run}/{n}" for run in ("2/1", "3/1", "3/2", "3/3") for n in range(3)]
    assert "A's main finding is reproduced" in done.out
    ran, collected = olf.load("out"), validate("again", collect="kept", only="paper")
    assert ran.claims.equals(collected.claims) and ran.summary == collected.summary
    totals = [3 * sum(toy.draw(seed, n) for n in range(3)) for seed in (1, 2, 3)]
    noisy = ran.claims.set_index("text").loc["noisy"]
    assert noisy.repeats == 3 and noisy.measured.startswith(f"{sum(totals) / 3:.4g} (")
    assert ran.summary["published_ordering_claims_held"] == 1
    assert validate("one", collect="kept", seeds=1).experiments.seeds.tolist() == ["", "1", "1"]
    assert not validate("part", collect="kept", only="paper.second").run["papers"]


def test_a_summary_is_marked_when_the_code_changes_and_refused_when_damaged(toys, monkeypatch):
    olf.run("paper.second", scale="paper", out="results/one")
    validate("first", collect="results", keep="kept")
    assert "†" not in Path("first/scorecard.md").read_text()
    monkeypatch.setattr(judging, "file_digests", lambda _: {"circuits/new.py": "0"})
    assert verdicts(validate("second", collect="kept"))["second"] == "held"
    text = Path("second/scorecard.md").read_text()
    assert "| paper.second † |" in text and "since it ran: circuits/new.py" in text
    Path("kept/paper.second.1.summary.json").write_text("{")
    assert verdicts(validate("third", collect="kept"))["second"] == "unreadable result"


def test_a_scorecard_with_only_the_released_columns_is_drawn_again(toys):
    olf.run("paper.first", scale="paper", out="results/one")
    now = validate("out", collect="results")
    tables = now.tables | {
        "claims": now.claims.drop(columns=["claim_kind", "main", "repeats", "null"]),
        "experiments": now.experiments.loc[:, :"started"],
    }
    run = {key: value for key, value in now.run.items() if key != "papers"}
    page = (olf.Result(tables, now.summary, run).save("old") / "report.html").read_text()
    assert "Published claims: 2 of 5 held" in page


def test_the_page_holds_the_plots_and_the_markdown_names_no_path(toys, tmp_path):
    figure, _ = panels(caption="Rates <i> & more", size=(1, 1))
    olf.run("paper.first", scale="paper").save("results/first", figures={"rates": figure})
    olf.run("paper.second", out="results/second")
    validate("out", collect=tmp_path / "results")
    page, text = (Path("out", name).read_text() for name in ("report.html", "scorecard.md"))
    assert base64.b64encode(Path("results/first/figures/rates.png").read_bytes()).decode() in page
    assert "Rates &lt;i&gt; &amp; more" in page
    assert "<b>" not in page
    assert "| paper.first | 2 | 2 | 1 | 1 |" in text
    assert r"| Fig 1 | a \<b>\|\</b> fails |  | < 1 | 2 | 1 |  | failed | Known why. |" in text
    assert "| paper.second | 0 | 0 | 1 | another scale |" in text
    assert "| loop.ours | 0 | 0 | 1 | not run |" in text
    assert str(tmp_path) not in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "new", "--only", "paper.frist"], "Did you mean 'paper.first'"),
        (["--out", "new", "--scale", "large"], "Unknown scale"),
        (["--out", "new", "--workers", 0], "workers must be"),
        (["--out", "new", "--from", "nowhere"], "holds no result"),
        (["--out", "results", "--force"], "holds other files"),
        (["--out", "results/one", "--force"], "holds other files"),
        (["--out", "new", "--seeds", 0], "seeds must be"),
        (["--out", "new", "--keep", "kept"], "Add --scale paper"),
        (["--out", "new", "--scale", "paper", "--keep", "done.log"], "Name a folder"),
        (["--out", "card"], "collected at paper scale"),
    ],
)
def test_bad_input_is_refused_before_any_work(toys, cli, arguments, message):
    olf.run("loop.ours", scale="paper", out="results/one")
    validate("card", collect="results")
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    answer = cli("validate", *arguments)
    assert answer.code == 2
    assert message in answer.err
    assert before == {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def test_a_real_experiment_gets_the_verdicts_of_its_own_run(tmp_path):
    name = "craft2023.rate-model"
    result = validate(tmp_path / "out", only=name, threads=1)
    own = json.loads((tmp_path / "out" / "runs" / name / "run.json").read_text())["claims"]
    assert list(result.claims.verdict) == [one["verdict"] for one in own]
    assert result.summary["published_claims_held"] > 0
    assert len(result.plots) == len(list((tmp_path / "out").rglob("*.png"))) > 0


def test_an_experiment_without_claims_runs_only_by_its_own_name(toys):
    toys["paper.fit"] = experiment("paper.fit", 4)
    whole = validate("out", only="paper", threads=1)
    assert list(whole.experiments.experiment) == ["paper.first", "paper.second"]
    assert whole.run["left_out"] == ["loop.ours"]
    assert list(validate("fit", only="paper.fit", threads=1).experiments.status) == ["judged"]


def test_a_faulty_seed_is_named_and_not_taken_for_one_that_never_ran(seeded, cli):
    validate("out", scale="paper", only="paper.second", threads=1, keep="kept")
    Path("kept/paper.second.2.summary.json").write_text("{")
    changed = Path("kept/paper.second.3.summary.json")
    record = json.loads(changed.read_text())
    changed.write_text(json.dumps(record | {"settings": record["settings"] | {"gain": 7}}))
    said = cli("validate", "--from", "kept", "--only", "paper.second", "--out", "card").out
    row = "1; 2 more not counted (unreadable result, changed settings)"
    assert row in Path("card/scorecard.md").read_text()
    for text in (said, Path("card/report.html").read_text()):
        assert row in text and "paper.second.2.summary.json" in text and "in: gain" in text


def test_the_headline_leaves_out_fits_and_hindsight(toys):
    kinds = ("ordering", "model-number", "fit-target", "post-hoc")
    claims = [claim(kind, above=5 * (kind == "model-number"), kind=kind) for kind in kinds]
    toys["paper.second"] = experiment("paper.second", 3, *claims)
    validate("out", only="paper.second", threads=1)
    assert (
        "1 of 2 published claims that we judged hold: 0 of 1 numbers from models, 0 of 0 from "
        "recordings, 1 of 1 orderings. Counted apart: 1 of 1 targets of fits and 1 of 1 claims"
    ) in Path("out/scorecard.md").read_text()
