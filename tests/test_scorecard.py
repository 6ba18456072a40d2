"""Our own claims, the summaries in scorecard/, and the pages that are made from them."""

import json
import re
import runpy
from collections import Counter
from pathlib import Path

import pytest

from olf_nest.report.wording import OWN, claim_source
from olf_nest.running.catalogue import experiment_names, find_experiment, papers
from olf_nest.running.code_version import changed_files, file_digests

ROOT = Path(__file__).parents[1]
SCRIPT = runpy.run_path(str(ROOT / "scripts" / "scorecard.py"))


def test_the_scorecard_and_the_readme_follow_from_the_summaries():
    stale = [p.name for p, text in SCRIPT["pages"]().items() if p.read_text("utf-8") != text]
    assert stale == [], "run: python scripts/scorecard.py"


def test_only_the_readmes_bullet_is_replaced():
    readme = f"- First\n- Old\n  {SCRIPT['LINK']}\n  more\n- Last\n"
    assert SCRIPT["with_bullet"](readme, "- New\n") == "- First\n- New\n- Last\n"
    with pytest.raises(SystemExit, match="0 bullets"):
        SCRIPT["with_bullet"]("- First\n", "- New\n")


def test_a_papers_page_opens_with_one_verdict():
    old, new = (f"{SCRIPT['VERDICT']}{word}" for word in ("old", "new"))
    for page in ("# Title\n\nText\n\nMore\n", f"# Title\n\n{old}\n\nText\n\nMore\n"):
        assert SCRIPT["with_verdict"](page, new) == f"# Title\n\n{new}\n\nText\n\nMore\n"


def test_each_summary_is_of_a_known_experiment_and_names_its_commit():
    paths = sorted((ROOT / "scorecard").iterdir())
    assert paths
    for path in paths:
        record = json.loads(path.read_text("utf-8"))
        assert path.name == f"{record['experiment']}.{record['seed']}.summary.json"
        assert record["experiment"] in experiment_names() and record["code"]
        assert re.fullmatch(r"[0-9a-f]{7,}\+?", record["commit"]), path.name


@pytest.mark.parametrize("name", experiment_names())
def test_each_of_our_claims_has_a_kind_and_repeats_no_other(name):
    claims = find_experiment(name).claims
    assert [claim.text for claim in claims if claim.kind is None] == []
    for claim in claims:
        own = claim_source(name, claim.figure) == OWN
        assert own or claim.kind not in ("self-test", "own-question"), claim.text
        assert not claim.main or (not own and claim.kind not in ("fit-target", "post-hoc"))
    assert max(Counter((c.keys, c.expectation()) for c in claims).values(), default=1) == 1


@pytest.mark.parametrize("study", papers())
def test_each_paper_has_main_claims(study):
    names = [name for name in experiment_names() if name.startswith(f"{study}.")]
    assert any(claim.main for name in names for claim in find_experiment(name).claims)


def test_a_digest_follows_imports_and_models_but_not_comments_or_drawing(tmp_path):
    protocol = "from own.circuits import cells\nfrom own.engine import run\nGAIN = 1\n"
    files = {
        "studies/a.py": protocol + "def figures(result):\n    return 1\n",
        "circuits/cells.py": 'MODEL = "stern_lif"\n',
        "circuits/other.py": "",
        "engine/run.py": "",
    }

    def digests(changes):
        for name, text in (files | changes).items():
            (tmp_path / "own" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "own" / name).write_text(text)
        return file_digests("own.studies.a", tmp_path / "own")

    before = digests({})
    assert list(before) == ["circuits/cells.py", "stern_lif.nestml", "studies/a.py"]
    assert digests({"studies/a.py": f'"""Words."""\n\n{protocol}# More words\n'}) == before
    after = digests({"studies/a.py": protocol.replace("1", "0")})
    assert changed_files(before, after) == ["studies/a.py"]


@pytest.mark.parametrize(
    ("protocol", "model"),
    [
        ("chen2022.information", "chen_gated_izhikevich"),
        ("craft2023.rate_model", "craft_rate_model"),
        ("kersen2022.time_step", "kersen_granule"),
        ("loop.modality", "chen_izhikevich"),
        ("stern2018.concentration", "stern_mitral"),
    ],
)
def test_our_protocols_digests_cover_their_models(protocol, model):
    assert f"{model}.nestml" in file_digests(f"olf_nest.studies.{protocol}")
