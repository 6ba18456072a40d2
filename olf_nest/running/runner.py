"""Run an experiment from its settings to its result folder."""

import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from olf_nest.engine.compiling import compiling_in
from olf_nest.engine.toolchain import require_mpi_nest
from olf_nest.errors import InputError, OlfNestError, unknown
from olf_nest.folders import check_destination
from olf_nest.io.store.results import MARKER, load
from olf_nest.progress import showing_progress, stage
from olf_nest.provenance import peak_memory_mb, phase, phase_clock, run_facts
from olf_nest.ranks import world
from olf_nest.result import Result
from olf_nest.running.catalogue import OwnExperiment, Request, make_request
from olf_nest.running.children import Worker
from olf_nest.running.claims import Measured
from olf_nest.running.code_version import commit, file_digests
from olf_nest.running.context import Context
from olf_nest.running.reports import figures_of
from olf_nest.running.shared_folder import SharedFolder
from olf_nest.running.sizing import require_room, require_toolchain, threads_of_worker
from olf_nest.running.tasks import MARKER as TASKS_MARKER
from olf_nest.running.tasks import Step, TaskStore

SPREADS = ("network", "tasks")
_NO_NETWORK = (
    "This run simulated no network in NEST, so its ranks only repeated each other's work. "
    "--spread tasks shares the work out."
)
_NO_CELLS = "This process simulated no cells in NEST, and --precision applies to those alone."


def run(
    experiment: str | Path,
    settings: Mapping[str, Any] | None = None,
    *,
    scale: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    out: str | Path | None = None,
    force: bool = False,
    workers: int = 1,
    spread: str = "network",
    precision: str = "double",
) -> Result:
    """Run an experiment, given by name or as a .toml file, as `olf-nest run` does.

    `settings` maps dotted keys to values. With `out`, the result is saved there, and an
    interrupted run resumes from `<out>.partial`. `workers` processes share the experiment's tasks
    (its trials, say). Under mpirun, `spread` says what the ranks share: each "network", or the
    "tasks". Every rank gets the result.
    """
    request = make_request(
        experiment, scale=scale, seed=seed, settings=settings, precision=precision
    )
    folder = None if out is None else Path(out)
    return run_request(
        request, threads=threads, out=folder, force=force, workers=workers, spread=spread
    )


@dataclass(frozen=True)
class Job:
    """One process's part in a run that is saved in `out`."""

    request: Request
    out: Path
    threads: int
    force: bool = False
    workers: int = 1
    step: Step = "all"
    figures: bool = True

    def folder(self) -> SharedFolder:
        return SharedFolder(partial_folder(self.out), TASKS_MARKER, self.request.identity())


def run_request(
    request: Request,
    *,
    threads: int | None = None,
    out: Path | None = None,
    force: bool = False,
    workers: int = 1,
    spread: str = "network",
    collect_only: bool = False,
) -> Result:
    threads = _check_layout(request, threads, workers, spread)
    ranks_share_tasks = spread == "tasks" and world().size > 1
    if out is None:
        if ranks_share_tasks:
            raise InputError("Ranks share tasks through a folder. Name one that all see with out=.")
        if workers == 1:
            return _measure(request, Context(request.seed, threads))
        with tempfile.TemporaryDirectory() as temporary:
            return lead(
                Job(request, Path(temporary) / "run", threads, False, workers, "all", False)
            )
    job = Job(request, out, threads, force, workers, "collect" if collect_only else "all")
    return _lead_ranks(job) if ranks_share_tasks else lead(job)


def work_on_tasks(
    request: Request, *, threads: int | None, out: Path, force: bool, workers: int, spread: str
) -> None:
    """Do tasks of a run, and leave its result for another process to collect."""
    threads = _check_layout(request, threads, workers, spread)
    job = Job(request, out, threads, force, workers, "tasks")
    with _joined(job) as shared:
        if spread == "tasks" and world().size > 1:
            with _helpers(job, workers) as helpers:
                _finish(helpers)
            world().wait()
        else:
            with _helpers(job, workers - 1):
                _do_tasks(job, shared)


def lead(job: Job) -> Result:
    """Do tasks beside any helpers, then write the result."""
    with _joined(job, lead=True) as shared:
        with _helpers(job, 0 if job.step == "collect" else job.workers - 1):
            context = Context(job.request.seed, job.threads, TaskStore(shared, job.step))
            result = _measure(job.request, context)

        def publish() -> None:
            with stage("Writing the report"):
                figures = figures_of(result, job.request.experiment) if job.figures else {}
                result.save(job.out, force=job.force, figures=figures)
            shared.discard()

        world().decide(publish)
    return result


def partial_folder(out: Path) -> Path:
    out = out.resolve()
    return out.with_name(f"{out.name}.partial")


def default_folder(request: Request) -> Path:
    """The first folder under results/ that is new, or holds this very run, interrupted."""
    for number in count(1):
        out = Path("results") / f"{request.experiment.name}-{request.scale}-{number}"
        if out.exists():
            continue
        shared = Job(request, out, 1).folder()
        try:
            if shared.path.exists():
                shared.open(lead=True)
        except InputError:
            continue
        shared.close()
        break
    return out


def open_folder(job: Job, shared: SharedFolder, *, lead: bool = False) -> None:
    check_destination(job.out, marker=MARKER, force=job.force)
    shared.open(lead=lead, replace=job.force and shared.change() is not None)


def _check_layout(request: Request, threads: int | None, workers: int, spread: str) -> int:
    if spread not in SPREADS:
        raise unknown("spread", spread, SPREADS)
    threads = threads_of_worker(threads, workers)
    if spread == "network" and world().size > 1:
        if workers > 1:
            raise InputError("Ranks that share one network take no --workers. Add --spread tasks.")
        require_mpi_nest(
            f"The {world().size} ranks would each run a copy. To spread the network over them, use "
            "a NEST with MPI (`make mpi`); to share out the trials, add --spread tasks."
        )
    require_room([request], workers)
    require_toolchain(request)
    return threads


@contextmanager
def _joined(job: Job, *, lead: bool = False) -> Iterator[SharedFolder]:
    shared = job.folder()
    world().decide(partial(open_folder, job, shared, lead=lead))
    try:
        yield shared
    finally:
        shared.close(remove_if_empty=True)


@contextmanager
def _helpers(job: Job, number: int) -> Iterator[list[Worker]]:
    """If a helper fails, its task is free again, and the process that leads meets the fault."""
    with ExitStack() as stack:
        helpers = []
        for _ in range(number):
            helpers.append(Worker(job.threads))
            stack.callback(helpers[-1].stop)
            helpers[-1].start(partial(_help, replace(job, step="tasks")))
        yield helpers


def _help(job: Job) -> None:
    shared = job.folder()
    shared.open(create=False)
    _do_tasks(job, shared)


def _do_tasks(job: Job, shared: SharedFolder) -> None:
    try:
        _measure(job.request, Context(job.request.seed, job.threads, TaskStore(shared, "tasks")))
    except (OlfNestError, OSError):
        collected = world().size == 1 and shared.gone() and (job.out / MARKER).exists()
        if not collected:
            raise


def _finish(children: list[Worker]) -> None:
    for child in children:
        if failure := child.failure():
            raise failure


def _lead_ranks(job: Job) -> Result:
    """Each rank's workers are its children, so that NEST does not join them into one network."""
    with _joined(job), ExitStack() as stack:
        if world().rank == 0:
            leader = Worker(job.threads)
            stack.callback(leader.stop)
            leader.start(partial(_lead_in_child, job))
            _finish([leader])
        elif job.step != "collect":
            stack.enter_context(_helpers(job, job.workers))
        world().wait()
    return world().decide(partial(load, job.out))


def _lead_in_child(job: Job) -> None:
    with showing_progress():
        lead(job)


def _summary(found: Any, protocol: str) -> dict[str, float]:
    if not isinstance(found, Result):
        raise InputError(
            f"run() of {protocol} returned {found!r:.40}. Return olf.Result(tables, summary)."
        )
    summary = {}
    for key, value in found.summary.items():
        try:
            summary[key] = value if isinstance(value, int) else float(value)
        except (TypeError, ValueError):
            raise InputError(
                f"The summary's '{key}' is {value!r:.40}, not one number. Put it in a table."
            ) from None
    return summary


def _measure(request: Request, context: Context) -> Result:
    experiment = request.experiment
    started = datetime.now(UTC).isoformat(timespec="seconds")
    version = {}
    if request.scale == "paper" and not isinstance(experiment, OwnExperiment):
        version = {"commit": commit(), "code": file_digests(experiment.module.__name__)}
    with phase_clock() as seconds, phase("total"), compiling_in(request.precision) as used:
        found: Result = experiment.module.run(request.settings, context)
    summary = _summary(found, experiment.protocol)
    measured = [Measured.of(Result(found.tables, summary))]
    record = found.run | {
        "experiment": experiment.name,
        "title": experiment.title,
        "description": experiment.description,
        "scale": request.scale,
        "seed": request.seed,
        "settings": request.settings.model_dump(mode="json"),
        "changed_settings": request.changed_settings(),
        "claims": [claim.judge(measured, request.scale) for claim in experiment.claims],
        **run_facts(started, seconds),
        **version,
        "ranks": world().size,
        "threads": context.threads,
        "peak_memory_mb": max(world().allgather(peak_memory_mb())),
    }
    for compiled in used:
        for key in ("models", "synapse_models"):
            record[key] = record.get(key, {}) | compiled.record()[key]
    if used or request.precision != "double":
        record["precision"] = " and ".join(sorted({c.precision for c in used})) or request.precision
    if experiment.summary:
        record["summary_words"] = experiment.summary
    if isinstance(experiment, OwnExperiment):
        record |= {"experiment_file": experiment.target, **experiment.origin()}
    store = context.store
    if store is not None:  # time and memory are this process's, and cover only the tasks done here
        record["tasks"] = {"total": store.total, "done_here": store.done_here}
    worked = store is None or store.done_here or not store.total
    if world().size > 1 and worked and "nest" not in sys.modules:
        record["notes"] = [*record.get("notes", []), _NO_NETWORK]
    if request.precision != "double" and worked and not used:
        record["notes"] = [*record.get("notes", []), _NO_CELLS]
    return Result(found.tables, summary, record)
