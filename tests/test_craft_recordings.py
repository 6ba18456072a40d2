"""`craft2023.recordings` on the authors' files."""

import shutil

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from olf_nest.errors import InputError
from olf_nest.io.readers.craft_folder import find_craft_files
from olf_nest.io.readers.craft_mat import DRUGS, read_craft_file
from olf_nest.running.runner import run
from olf_nest.studies.craft2023 import recordings

EDGES_MS = np.arange(-15000, 16001, 100)


@pytest.fixture(scope="module")
def result(data):
    return run("craft2023.recordings", {"data": str(data / "craft2023"), "shuffles": 20})


def test_raw_files_give_every_count_of_the_binned_file(data):
    binned = loadmat(data / "craft2023" / "counts" / "Rat1_IndCell_EB_NoDrug.mat")
    expected = np.concatenate([binned["sOR"], binned["sRET"]], axis=1)[:, :, :62]
    files, _ = find_craft_files(data / "craft2023", "raw")
    found = np.concatenate([read_craft_file(path)[0].binned(EDGES_MS) for path in files], axis=1)
    np.testing.assert_array_equal(found.transpose(2, 0, 1), expected)


def test_the_published_results_hold_but_for_two(result):
    failing = {"Drugs change the ortho rate in nearly all bins", "Table A1"}
    for claim in result.run["claims"]:
        expected = "failed" if failing & {claim["text"], claim["figure"]} else "held"
        assert claim["verdict"] == expected or claim["reason"] == "needs paper scale", claim["text"]
    assert [result.summary[f"cells_{drug}"] for drug in DRUGS] == [913, 413, 419]  # Table 2
    assert result.recordings.groupby("group", sort=False).size().tolist() == [29, 12, 12]
    assert result.summary["early_off_response_share_ortho_none"] == pytest.approx(0.3012, abs=1e-4)
    assert len(recordings.figures(result)) == 9


def test_no_cell_decodes_worse_than_the_authors_found(result, data):
    saved = loadmat(data / "craft2023" / "published" / "DecodAcc_raw.mat")
    theirs = np.concatenate([saved[f"DecA_{name}"].ravel() for name in ("ND", "Bic", "Mus")])
    gap = np.round(result.cells.accuracy - theirs, 6)
    assert gap.min() == 0 and (gap == 0).mean() > 0.97

    # Their search explains the rest. It takes its direction from the means, and sets thresholds
    # one machine epsilon from each trial's spikes a bin, a step that rounding loses from 2 up.
    by_recording = result.counts.groupby("recording", sort=False).spikes
    x = np.concatenate([own.to_numpy().reshape(20, -1).T for _, own in by_recording]) / 9
    step = np.where(x == x.max(axis=1, keepdims=True), -1, 1) * np.finfo(float).eps
    direction = np.where(x[:, :10].mean(axis=1) > x[:, 10:].mean(axis=1), -1, 1)
    retro = direction[:, None, None] * (x[:, None, :] - (x + step)[:, :, None]) >= 0
    np.testing.assert_allclose((retro == (np.arange(20) >= 10)).mean(axis=2).max(axis=1), theirs)


def test_raw_files_alone_run_from_the_environment(data, tmp_path, monkeypatch):
    shutil.copytree(data / "craft2023" / "raw", tmp_path / "craft2023" / "rat1")
    monkeypatch.setenv("OLF_NEST_DATA", str(tmp_path))
    found = run("craft2023.recordings", {"svm_search": True})
    assert found.recordings.cells.tolist() == [34, 28]
    assert len(recordings.figures(found)) == 7


def test_raw_files_outside_the_paper_are_left_out(tmp_path):
    files = {"011416001": (2, 0), "011416002": (1, 0), "020416001": (2, 0), "021816001": (2, 1)}
    for name, (odor, drug) in (files | {"mine": (2, 2)}).items():
        savemat(tmp_path / f"{name}_dat.mat", {"expinfo": np.tile([30, odor, drug], (20, 1))})
    taken, left = find_craft_files(tmp_path)
    assert ([path.name for path in taken], len(left)) == (["011416001_dat.mat", "mine_dat.mat"], 3)
    (tmp_path / "copy").mkdir()
    shutil.copy(taken[0], tmp_path / "copy")
    with pytest.raises(InputError, match="twice"):
        find_craft_files(tmp_path)


@pytest.mark.parametrize("folder", [None, "empty", "absent"])
def test_without_data_it_says_where_to_get_them(folder, cli, tmp_path, monkeypatch):
    monkeypatch.delenv("OLF_NEST_DATA", raising=False)
    (tmp_path / "empty").mkdir()
    setting = ["--set", f"data={tmp_path / folder}"] if folder else []
    done = cli("run", "craft2023.recordings", *setting, "--out", tmp_path / "out")
    assert done.code == 2
    assert "github.com/michellecraft64/Modality" in done.err and "figshare" in done.err
