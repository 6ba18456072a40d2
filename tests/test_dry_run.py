"""A dry run reads the files that the run will read."""

import pytest

from olf_nest.errors import InputError
from olf_nest.running.catalogue import experiment_names, make_request
from olf_nest.running.sizing import check_inputs
from olf_nest.studies.loop import setup

FILE_SETTINGS = ("odors.table", "bulb.network", "data", "piriform_data", "distributions_from")
TABLE = "odor,glomerulus,response\nrose,a,1\nrose,b,0.2\nlime,a,0\nlime,b,0.7\n"


@pytest.mark.parametrize("name", experiment_names())
def test_every_setting_that_names_a_file_is_read(name, tmp_path):
    request, others = make_request(name), {}
    if name == "craft2023.cortex":  # it looks for the mitral cells' files first
        (tmp_path / "Rat10_IndCell_EB_Mus.mat").touch()
        others["data"] = str(tmp_path)
    for key in request.settings.flat().keys() & FILE_SETTINGS:
        with pytest.raises(InputError, match="absent"):
            check_inputs(make_request(name, settings=others | {key: str(tmp_path / "absent")}))


def test_a_dry_run_looks_into_the_table(cli, tmp_path):
    (tmp_path / "odors.csv").write_text(TABLE)
    command = "run", "loop.sniff", "--dry-run", "--set", f"odors.table={tmp_path / 'odors.csv'}"
    assert cli(*command).code == 0
    refused = cli(*command, "--set", "odors.select=rosa")
    assert refused.code == 2
    assert "Did you mean 'rose'" in refused.err


def test_a_sweep_checks_each_point_and_reads_what_they_share_once(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text(TABLE)
    (tmp_path / "sweep.toml").write_text(
        'experiment = "loop.sniff"\n[grid]\n"odors.table" = ["a.csv", "b.csv"]\ntrials = [1, 2, 3]'
    )
    refused = cli("sweep", "sweep.toml", "--dry-run")
    assert refused.code == 2
    assert "b.csv" in refused.err
    (tmp_path / "b.csv").write_text(TABLE)
    read, measured = [], setup.table_odors
    monkeypatch.setattr(setup, "table_odors", lambda *a: read.append(a[0].table) or measured(*a))
    assert cli("sweep", "sweep.toml", "--dry-run").code == 0
    assert read == ["a.csv", "b.csv"]
