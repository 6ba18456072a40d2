"""The main job from an installed package, outside the checkout (make test-install)."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]
pytestmark = pytest.mark.install


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    return folder / "bin"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_runs_from_an_installed_package(source, environment, tmp_path):
    pip = [environment / "python", "-m", "pip", "--quiet"]
    package = f"git+{CHECKOUT.as_uri()}"
    if source == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, CHECKOUT], check=True)
        package = next(tmp_path.glob("*.whl"))
    subprocess.run([*pip, "uninstall", "--yes", "olf-nest"], check=True)
    subprocess.run([*pip, "install", "--no-compile", package], check=True)

    small = ["--set", "bulb.radius_um=200", "--set", "trials=1", "--set", "odors.count=1"]
    command = [environment / "olf-nest", "run", "loop.sniff", *small]
    done = subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True)
    report = Path(done.stdout.splitlines()[-1].removeprefix("Report: "))
    assert report.is_file() and report.is_relative_to(tmp_path.resolve())
    assert json.loads((report.parent / "summary.json").read_text())["pyramidal_rate_hz"] > 0
    assert "N E S T" not in done.stdout

    tiny = ["--set=mouse.radius_um=100", "--set=odors.count=2", "--set=trials=2", "--out=mouse"]
    subprocess.run(
        [environment / "olf-nest", "run", "mouse.odors", *tiny], cwd=tmp_path, check=True
    )
    assert (tmp_path / "mouse" / "figures" / "beside_the_mouse.png").is_file()

    lab = tmp_path / "lab"
    subprocess.run([environment / "olf-nest", "new", lab / "mine"], cwd=tmp_path, check=True)
    own = [environment / "olf-nest", "run", lab / "mine.toml", "--workers=2", "--out=own"]
    subprocess.run(own, cwd=tmp_path, check=True)
    record = json.loads((tmp_path / "own" / "run.json").read_text())
    assert [claim["verdict"] for claim in record["claims"]] == ["held"]
    assert (tmp_path / "own" / "figures" / "rates.png").is_file()

    where = "from olf_nest.resources import resource; print(resource('slurm'))"
    templates = subprocess.check_output(
        [environment / "python", "-c", where], cwd=tmp_path, text=True
    )
    assert Path(templates.strip()).is_relative_to(environment.parent)
    assert any(Path(templates.strip()).iterdir())
