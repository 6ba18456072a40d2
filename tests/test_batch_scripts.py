"""`olf-nest submit` and `make mpi`, against stand-ins for sbatch, srun and pip."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import toy_experiment as toy
from hypothesis import given
from hypothesis import strategies as st

import olf_nest as olf
from olf_nest.cluster.batch import Layout, plan_batch
from olf_nest.cluster.site import Site, read_site
from olf_nest.cluster.sweep_file import read_sweep
from olf_nest.running.catalogue import Request, make_request
from olf_nest.settings import parse_assignments

PROJECT = Path(__file__).parents[1]
AWKWARD = 'it\'s "50%j" $(touch made) `touch made`; #é'


def program(path, text):
    path.write_text(f"#!/bin/bash\n{text}\n")
    path.chmod(0o755)
    return path


def words_of(script):
    """What bash makes of the script, whose last command is a stand-in that prints its words."""
    done = subprocess.run(["bash", "-c", script], capture_output=True, check=True)
    return done.stdout.decode().split("\0")[:-1]


@pytest.fixture(autouse=True)
def tools(tmp_path, monkeypatch):
    folder = tmp_path / "bin"
    folder.mkdir()
    for name in ("srun", "mpirun", "module"):
        program(folder / name, r"""printf '%s\0' "${0##*/}" "$@" """)
    program(folder / "sbatch", 'echo "$*" >> queue; echo "$(wc -l < queue)00;cluster"')
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    monkeypatch.delenv("OLF_NEST_SITE", raising=False)
    monkeypatch.chdir(tmp_path)
    toy.install(monkeypatch.setattr)
    Path("s.toml").write_text(f'experiment = "{toy.NAME}"\nseeds = [1, 2, 3]')
    return folder


def test_a_hybrid_job_binds_its_ranks_and_passes_text_unchanged(cli, tmp_path):
    Path("site.toml").write_text(f"account = 'p1'\nmodules = [{json.dumps(AWKWARD)}]")
    layout = ["--nodes=3", "--ranks-per-node=2", "--threads=8", "--time=1:30:00"]
    script = cli("submit", toy.NAME, *layout, "--site=site.toml", "--out", AWKWARD, "--dry-run").out
    for line in ("account=p1", "nodes=3", "ntasks-per-node=2", "cpus-per-task=8", "time=1:30:00"):
        assert f"\n#SBATCH --{line}\n" in script
    words = words_of(script)
    assert words[:4] == ["module", "load", AWKWARD, "srun"]
    assert {"--ntasks=6", "--cpus-per-task=8", "--cpu-bind=cores", "--threads=8"} <= set(words)
    assert words[-1] == f"--out={tmp_path / AWKWARD}"
    assert toy.names() == ["bin", "s.toml", "site.toml"]


def test_the_script_gives_the_settings_that_were_submitted():
    @given(st.text(st.characters(codec="utf-8")), st.lists(st.integers(-9, 9)), st.floats(-1e30, 1))
    def check(label, shape, gain):
        settings = toy.ProtocolSettings(label=label, shape=shape, gain=gain)
        request = Request(toy.find_experiment(toy.NAME), "quick", 1, settings)
        batch = plan_batch(request, Path("out"), Layout(), Site(launcher="mpirun"), force=False)
        words = words_of(batch.scripts["hybrid.sbatch"])
        layer = parse_assignments(word[6:] for word in words if word.startswith("--set="))
        assert make_request(toy.NAME, settings=layer).settings == settings

    check()


def test_a_sweep_is_an_array_and_a_collect_step_that_depends_on_it(cli, tmp_path):
    assert "job 200" in cli("submit", "s.toml", "--set=gain=3").out
    jobs = tmp_path / "results" / "s.jobs"
    assert Path("queue").read_text().splitlines() == [
        f"--parsable {jobs}/array.sbatch",
        f"--parsable --dependency=afterany:100 {jobs}/collect.sbatch",
    ]
    assert "#SBATCH --array=1-3\n" in (jobs / "array.sbatch").read_text()
    refusal = cli("submit", "s.toml")
    assert refusal.code == 2 and "gain = 3.0, not 1.0" in refusal.err
    assert read_sweep(jobs / "sweep.toml").task(2).settings.gain == 3


def test_what_sbatch_refuses_is_passed_on_and_can_be_corrected(cli, tools):
    program(tools / "sbatch", "echo 'sbatch: error: Invalid account' >&2; exit 1")
    refusal = cli("submit", "s.toml")
    assert refusal.code == 1 and "Invalid account" in refusal.err
    assert not Path("results/s").exists()


@pytest.mark.parametrize(
    ("site", "arguments", "said"),
    [
        ('acount = "a"', [], "Did you mean 'account'"),
        ('account = "a\\nrm x"', [], "control characters"),
        ('launcher = "aprun"', [], "binding"),
        ('launcher = ""', [], "launcher must be"),
        ('binding = "-n {n}"', [], "{ranks}"),
        ('sbatch = ["--gres gpu:1"]', [], "--name=value"),
        ("", ["--time=2h"], "2:00:00"),
        ("", ["--memory=8 gigs"], "8G"),
        ("", ["--array=2", "--nodes=2"], "--array or the nodes"),
        ("", ["--out=bin"], "holds other files"),
        ("", ["--nodes=2"], "without MPI"),
    ],
)
def test_submit_refuses_what_would_fail_in_the_queue(cli, monkeypatch, site, arguments, said):
    monkeypatch.setattr("olf_nest.engine.toolchain.NestInstallation.has", lambda *_: False)
    Path("site.toml").write_text(site)
    monkeypatch.setenv("OLF_NEST_SITE", "site.toml")
    refusal = cli("submit", toy.NAME, *arguments)
    assert refusal.code == 2 and said in refusal.err
    assert not Path("queue").exists()


def test_the_example_site_file_is_found_as_the_users_own():
    Path("olf-nest").mkdir()
    shutil.copy(PROJECT / "slurm" / "site.toml", "olf-nest")
    assert read_site().launch(1, 2, 1)[:3] == ["srun", "--mpi=pmix", "--ntasks=2"]
    with pytest.raises(olf.InputError, match="absent"):
        read_site(Path("absent.toml"))


@pytest.fixture
def make_mpi(tools, tmp_path, monkeypatch):
    """Runs the script behind `make mpi` with a Python whose pip only logs; gives the pip calls."""
    spec = importlib.util.spec_from_file_location("m", PROJECT / "scripts" / "mpi_environment.py")
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    log = tmp_path / "pip.log"
    stand_in = rf"""
        case "$2 $3" in
          venv*) to=${{@: -1}}; mkdir -p "$to/bin"; touch "$to/pyvenv.cfg"
            cp "$0" "$to/bin/python";;
          "pip wheel") echo "$*" >> {log}; [ -z "$BREAK" ] || exit 1
            while [ "$1" != --wheel-dir ]; do shift; done; touch "$2/nest.whl";;
          pip*) echo "$*" >> {log};;
        esac"""
    monkeypatch.setattr(sys, "executable", str(program(tools / "python", stand_in)))
    program(tools / "mpicxx", 'echo "${MPI_LIBRARY:-one}"')
    monkeypatch.setenv("OLF_NEST_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("MPICXX", raising=False)

    def run(*arguments):
        log.write_text("")
        script.main(list(arguments))
        return log.read_text()

    return run


def test_make_mpi_builds_once_for_each_recipe(make_mpi, monkeypatch):
    build, install, project = make_mpi("--models=a b", "env").splitlines()
    for word in ("--no-cache-dir", "--no-binary nest-simulator", "with-mpi=ON", "with-models=a;b"):
        assert word in build
    assert "nest.whl" in install and "mpi4py" in install and "nest-simulator" not in install
    assert "--no-deps" in project
    assert make_mpi("--models=a b", "env") == ""
    assert "pip wheel" not in make_mpi("--models=b a", "other")
    everything = make_mpi("--models=all", "env")
    assert "pip wheel" in everything and "with-models" not in everything
    monkeypatch.setenv("MPI_LIBRARY", "another")
    assert "pip wheel" in make_mpi("--models=all", "env")


def test_make_mpi_tries_a_failed_build_again(make_mpi, monkeypatch):
    monkeypatch.setenv("BREAK", "1")
    with pytest.raises(SystemExit, match="system-packages"):
        make_mpi("env")
    monkeypatch.delenv("BREAK")
    assert "pip wheel" in make_mpi("env")


def test_make_mpi_leaves_a_sites_nest_alone(make_mpi):
    calls = make_mpi("--nest=site", "env")
    assert "nestml" in calls and "nest-simulator" not in calls and ".whl" not in calls
