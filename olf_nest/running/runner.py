"""Run an experiment from its settings to its result folder."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from olf_nest.cluster.ranks import world
from olf_nest.cluster.tasks import TaskStore
from olf_nest.io.folders import check_destination
from olf_nest.io.result import MARKER, Result
from olf_nest.machine import thread_count
from olf_nest.progress import stage
from olf_nest.provenance import peak_memory_mb, phase, phase_clock, versions
from olf_nest.running.catalogue import Request, make_request
from olf_nest.running.context import Context


def run(
    experiment: str | Path,
    settings: Mapping[str, Any] | None = None,
    *,
    scale: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> Result:
    """Run an experiment, given by name or as a settings file, as `olf-nest run` does.

    `settings` maps dotted keys to values. With `out`, the result is saved there, and an
    interrupted run resumes from `<out>.partial`.
    """
    request = make_request(experiment, scale=scale, seed=seed, settings=settings)
    return run_request(
        request, threads=threads, out=None if out is None else Path(out), force=force
    )


def run_request(
    request: Request, *, threads: int | None = None, out: Path | None = None, force: bool = False
) -> Result:
    store = None
    if out is not None:
        check_destination(out, marker=MARKER, force=force)
        store = TaskStore(partial_folder(out), request.identity())
    result = _measure(request, Context(request.seed, thread_count(threads), store))
    if out is not None and store is not None and world().rank == 0:
        with stage("Writing the report"):
            result.save(out, force=force)
        store.discard()
    return result


def partial_folder(out: Path) -> Path:
    out = out.resolve()
    return out.with_name(f"{out.name}.partial")


def _measure(request: Request, context: Context) -> Result:
    experiment = request.experiment
    started = datetime.now(UTC).isoformat(timespec="seconds")
    with phase_clock() as seconds, phase("total"):
        found: Result = experiment.module.run(request.settings, context)
    summary = {k: v if isinstance(v, int) else float(v) for k, v in found.summary.items()}
    record = found.run | {
        "experiment": experiment.name,
        "title": experiment.title,
        "description": experiment.description,
        "scale": request.scale,
        "seed": request.seed,
        "settings": request.settings.model_dump(mode="json"),
        "changed_settings": request.changed_settings(),
        "claims": [claim.judge(summary, request.scale) for claim in experiment.claims],
        "started": started,
        "versions": versions(),
        "ranks": world().size,
        "threads": context.threads,
        "phases_s": {name: round(value, 3) for name, value in seconds.items()},
        "peak_memory_mb": max(world().allgather(peak_memory_mb())),
    }
    return Result(found.tables, summary, record)
