"""Run or collect every experiment, and judge all claims in one result."""

import re
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

from olf_nest import stored
from olf_nest.errors import InputError, OlfNestError, unknown
from olf_nest.folders import check_destination
from olf_nest.io.store.results import FORMAT_VERSION, MARKER
from olf_nest.progress import showing_progress, stage
from olf_nest.provenance import versions
from olf_nest.ranks import launched
from olf_nest.report.scorecard import scorecard_markdown, scorecard_page
from olf_nest.report.wording import JUDGED, NOT_RUN
from olf_nest.result import Result
from olf_nest.running import catalogue
from olf_nest.running.catalogue import Request
from olf_nest.running.children import Worker
from olf_nest.running.runner import run_request
from olf_nest.running.sizing import threads_of_worker
from olf_nest.running.summaries import SUFFIX, summary_path
from olf_nest.running.verdicts import CRASHED, Outcome, best_outcome, over_seeds, tally
from olf_nest.stored import table_path

_OWN_MARKER = "validation.json"
_RUNS = "runs"
Paths = str | Path | Sequence[str | Path]


def validate(
    out: str | Path,
    *,
    scale: str | None = None,
    only: str | Sequence[str] = (),
    collect: Paths = (),
    seed: int = 1,
    threads: int | None = None,
    workers: int = 1,
    force: bool = False,
    seeds: int | None = None,
    keep: str | Path | None = None,
) -> Result:
    """Judge every experiment's claims and write the scorecard, as `olf-nest validate` does.

    Experiments run into `<out>/runs`, each in a process of its own. A second call does only what
    is missing, unless `force` starts again. `only` names experiments or studies. With `collect`,
    nothing runs: the results and summaries found in those folders are judged. `scale` is "quick"
    for running and "paper" for collecting, unless given. At paper scale an experiment has its own
    number of seeds, from `seed` on, or at most `seeds`. The folder `keep` gets a summary of each
    run as it ends, and a run that has one there is not repeated.
    """
    if launched().size > 1:
        raise InputError("validate does not run under mpirun. Use --workers, or --from.")
    out = Path(out)
    sources = [Path(one) for one in ([collect] if isinstance(collect, str | Path) else collect)]
    scale = ("paper" if sources else "quick") if scale is None else scale
    names = _chosen([only] if isinstance(only, str) else only)
    requests = _requests(names, scale, seed, seeds)
    kept = None if keep is None else Path(keep)
    if kept is not None and scale != "paper":
        raise InputError("--keep takes summaries of paper-scale runs only. Add --scale paper.")
    if kept is not None and kept.exists() and not kept.is_dir():
        raise InputError(f"--keep names the file {kept}. Name a folder.")
    threads = threads_of_worker(threads, workers)
    found = _find_results(sources)
    started = datetime.now(UTC).isoformat(timespec="seconds")
    _claim_folder(out, {"scale": scale, "seed": seed, "collected": bool(sources)}, force)
    if sources:
        outcomes = [best_outcome(one, found.get(one.experiment.name, [])) for one in requests]
        for outcome in outcomes:
            _keep(outcome, kept)
    else:
        outcomes = _run_all(requests, out / _RUNS, kept, threads, workers, force)
    each = ([one for one in outcomes if one.request.experiment.name == name] for name in names)
    tables, summary = tally([over_seeds(own) for own in each])
    left_out = [name for name in _chosen(()) if name not in names]
    whole = {_study(name) for name in names} - {_study(name) for name in left_out}
    record = {
        "command": "validate",
        "title": "Scorecard",
        "scale": scale,
        "seed": seed,
        "left_out": left_out,
        "papers": {study: own for study, own in catalogue.papers().items() if study in whole},
        "started": started,
        "versions": versions(),
    }
    result = Result(tables, summary, record)
    _save(result, out)
    return result


def _study(name: str) -> str:
    return name.partition(".")[0]


def _requests(names: Sequence[str], scale: str, seed: int, most: int | None) -> list[Request]:
    """Every experiment's first seed comes before any second, so that a cut run covers them all."""
    if most is not None and (not isinstance(most, Integral) or most < 1):
        raise InputError(f"seeds must be a whole number, 1 or more, not {most!r}.")
    firsts = [catalogue.make_request(name, scale=scale, seed=seed) for name in names]
    requests = [
        replace(first, seed=seed + more)
        for first in firsts
        for more in range(first.experiment.seed_count(scale))[:most]
    ]
    return sorted(requests, key=lambda request: request.seed)


def _chosen(only: Sequence[str]) -> list[str]:
    """An experiment without claims, such as a fit, is taken only by its own name."""
    names = catalogue.experiment_names()
    studies = {name: _study(name) for name in names}
    for word in only:
        if word not in (*names, *studies.values()):
            raise unknown("experiment or study", word, {*names, *studies.values()})
    wanted = {name for name in names if not only or studies[name] in only}
    return [n for n in names if n in only or (n in wanted and catalogue.find_experiment(n).claims)]


def _find_results(sources: Iterable[Path]) -> dict[str, list[Path]]:
    """Result folders and summaries at any depth, by experiment. Hidden ones are drafts."""
    found: dict[str, list[Path]] = {}
    known = catalogue.experiment_names()
    for source in sources:
        own = []
        for marker in [*sorted(source.rglob(MARKER)), *sorted(source.rglob(f"*{SUFFIX}"))]:
            if any(part.startswith(".") for part in marker.relative_to(source).parts):
                continue
            path = marker.parent if marker.name == MARKER else marker
            try:
                name = stored.read_json(marker).get("experiment")
            except InputError:  # it is reported as damaged, if its name says what it was
                name = re.sub(rf"(\.\d+)?({re.escape(SUFFIX)})?$", "", path.name)
            if name in known:
                own.append((name, path))
        if not own:
            raise InputError(
                f"{source} holds no result of an experiment. Name a folder of results, or leave "
                "out --from to run them."
            )
        for name, folder in own:
            found.setdefault(name, []).append(folder)
    return found


def _claim_folder(out: Path, identity: dict[str, Any], force: bool) -> None:
    marker = out / _OWN_MARKER
    check_destination(out, marker=_OWN_MARKER, force=True)
    if marker.exists() and not force:
        before = stored.read_record(marker, "scorecard", FORMAT_VERSION)
        if any(before.get(key) != value for key, value in identity.items()):
            how = "collected" if before.get("collected") else "run"
            raise InputError(
                f"{out} holds a scorecard that was {how} at {before.get('scale')} scale with seed "
                f"{before.get('seed')}. Name another folder, or start again with --force."
            )
    with stored.whole_file(marker) as draft:
        stored.write_json(draft, identity | {"format_version": FORMAT_VERSION})


def _run_all(
    requests: Sequence[Request],
    runs: Path,
    kept: Path | None,
    threads: int,
    workers: int,
    force: bool,
) -> list[Outcome]:
    outcomes, worker = [], None
    with ExitStack() as stack:
        for number, request in enumerate(requests, 1):
            name, seed, failure = request.experiment.name, request.seed, None
            folder = runs / (name if seed == requests[0].seed else f"{name}.{seed}")
            if force or not (folder / MARKER).exists():
                if kept is not None and not force:
                    earlier = best_outcome(request, [summary_path(kept, name, seed)])
                    if earlier.status == JUDGED:
                        outcomes.append(earlier)
                        continue
                if worker is None or not worker.alive():
                    worker = Worker(threads)
                    stack.callback(worker.stop)
                with stage(f"{name}, seed {seed} ({number} of {len(requests)})"):
                    worker.start(partial(_run_one, request, folder, threads, workers, force))
                    failure = worker.failure()
            outcomes.append(_failed(request, failure) if failure else _finished(request, folder))
            _keep(outcomes[-1], kept)
    return outcomes


def _keep(outcome: Outcome, kept: Path | None) -> None:
    """A summary of a later run stays."""
    if kept is not None and outcome.runs:
        request = outcome.request
        there = best_outcome(request, [summary_path(kept, request.experiment.name, request.seed)])
        if there.status != JUDGED or there.started <= outcome.started:
            outcome.runs[0].write(kept)


def _run_one(request: Request, folder: Path, threads: int, workers: int, force: bool) -> None:
    with showing_progress():
        run_request(request, threads=threads, out=folder, force=force, workers=workers)


def _finished(request: Request, folder: Path) -> Outcome:
    outcome = best_outcome(request, [folder])
    if outcome.status == JUDGED:
        return outcome
    fix = f"Run it again with --force --only {request.experiment.name}."
    return replace(outcome, detail=f"{outcome.detail} {fix}")


def _failed(request: Request, failure: OlfNestError) -> Outcome:
    """An experiment that refuses to start, for want of data or memory, has not crashed."""
    status = NOT_RUN if isinstance(failure, InputError) else CRASHED
    return Outcome(request, status, "\n".join([str(failure), *getattr(failure, "__notes__", [])]))


def _save(result: Result, out: Path) -> None:
    """File by file, since `out` holds the runs too. The marker comes last."""
    texts = {"report.html": scorecard_page(result), "scorecard.md": scorecard_markdown(result)}
    (out / MARKER).unlink(missing_ok=True)
    for name, table in result.tables.items():
        with stored.whole_file(table_path(out, name)) as draft:
            stored.write_parquet(draft, table)
    for name, text in texts.items():
        with stored.whole_file(out / name) as draft:
            draft.write_text(text, encoding="utf-8")
    record = result.run | {"format_version": FORMAT_VERSION, "tables": list(result.tables)}
    for name, content in (("summary.json", result.summary), (MARKER, record)):
        with stored.whole_file(out / name) as draft:
            stored.write_json(draft, content)
