"""`olf-nest submit` against a real slurmctld and slurmd."""

import json
import re
import shlex
from pathlib import Path

import pytest
import toy_experiment as toy
from launching import (
    MPI_PYTHON,
    ONE_MACHINE,
    SERIAL_PYTHON,
    SMALL_LOOP_ARGUMENTS,
    assert_same_activity,
    small_loop,
)
from slurm_cluster import ask, slurm_cluster

import olf_nest as olf
from olf_nest.cluster.sweep_table import load_sweep

pytestmark = pytest.mark.slurm
AWKWARD = 'it\'s "50%j" $(touch made) #é'


@pytest.fixture(scope="module", autouse=True)
def cluster():
    with pytest.MonkeyPatch.context() as patch, slurm_cluster(patch):
        for name, value in ONE_MACHINE.items():
            patch.setenv(name, value)
        yield


@pytest.fixture
def submit(cli, tmp_path, monkeypatch):
    """Submits with a site file, by default one whose Python knows the toy experiment."""
    monkeypatch.chdir(tmp_path)
    toy.install(monkeypatch.setattr)
    python = tmp_path / "toy-python"
    python.write_text(
        f'#!/bin/sh\nshift 3\nexec {shlex.join([SERIAL_PYTHON, toy.__file__])} "$@"\n'
    )
    python.chmod(0o755)

    def run(*arguments, **site):
        site = {"partition": "small", "time": "10", "python": str(python), **site}
        Path("site.toml").write_text("\n".join(f"{k} = {json.dumps(v)}" for k, v in site.items()))
        done = cli("submit", *arguments, "--site=site.toml")
        assert done.code == 0, done.err
        return re.findall(r"as job (\d+)", done.out)

    return run


def outcome(job):
    """The job's exit code, once the queue is empty."""
    toy.wait_until(lambda: not ask("squeue", "--noheader"), limit_s=400, pause_s=0.3)
    return int(re.search(r" ExitCode=(\d+):0", ask("scontrol", "show", "job", job))[1])


def logs():
    return "\n".join(path.read_text() for path in sorted(Path().rglob("*.jobs/*.log")))


def test_a_hybrid_job_gives_the_spikes_of_a_serial_run(submit):
    (job,) = submit(
        *SMALL_LOOP_ARGUMENTS,
        "--ranks-per-node=2",
        f"--out={AWKWARD}",
        python=MPI_PYTHON,
        launcher="srun --mpi=pmix",
    )
    expected = small_loop()
    assert outcome(job) == 0, logs()
    assert assert_same_activity(AWKWARD, expected).run["ranks"] == 2
    assert ask("squeue", "--noheader", "--states=all", f"--job={job}", "--format=%j") == AWKWARD
    assert "Report:" in Path(f"{AWKWARD}.jobs/run-{job}.log").read_text()
    assert not Path("made").exists()


@pytest.mark.parametrize("launcher", ["srun --mpi=pmix", "mpirun"])
def test_each_launcher_binds_ranks_to_cores_of_their_own(submit, tmp_path, launcher):
    python = tmp_path / "show-binding"
    python.write_text("#!/bin/sh\ngrep Cpus_allowed_list /proc/self/status\n")
    python.chmod(0o755)
    (job,) = submit(toy.NAME, "--ranks-per-node=2", python=str(python), launcher=launcher)
    assert outcome(job) == 0, logs()
    first, second = re.findall(r"Cpus_allowed_list:\s*(\S+)", logs())
    assert first != second


def test_a_cancelled_array_is_reported_and_resumes(submit):
    Path("s.toml").write_text(f'experiment = "{toy.NAME}"\nseeds = [1, 2, 3]\nsettings.draws = 2')
    Path("hold").write_text("1/2/1")
    array, collect = submit("s.toml", "--array=2")
    Path("s.toml").rename("kept.toml")  # the jobs have their own copy
    toy.wait_until(lambda: (load_sweep("results/s").status == "done").sum() == 2, pause_s=0.3)
    toy.wait_until(Path("held").exists)
    ask("scancel", array)
    assert outcome(collect) == 1, logs()
    assert "Terminated" in logs() and "1 of 3 tasks are not done" in logs()
    Path("hold").unlink()
    _, collect = submit("kept.toml", "--array=1", "--out=results/s")
    assert outcome(collect) == 0, logs()
    totals = [toy.draw(seed, 0) + toy.draw(seed, 1) for seed in (1, 2, 3)]
    assert load_sweep("results/s").total.tolist() == totals
    assert toy.done() == [f"1/{seed}/{index}" for seed in (1, 2, 3) for index in (0, 1)]


def test_an_array_shares_the_trials_of_one_experiment(submit):
    _, collect = submit(toy.NAME, "--set=meet=2", "--array=2", "--out=out")
    assert outcome(collect) == 0, logs()
    result = olf.load("out")
    assert result.draws.value.tolist() == [toy.draw(1, index) for index in range(3)]
    assert toy.done() == ["1/1/0", "1/1/1", "1/1/2"]
    assert result.run["tasks"] == {"total": 5, "done_here": 0}
