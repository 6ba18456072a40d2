"""Saved results against the claims as they stand today."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from olf_nest.errors import InputError
from olf_nest.report.saved_plots import saved_plots
from olf_nest.report.wording import (
    FAILED,
    HELD,
    JUDGED,
    KINDS,
    NOT_JUDGED,
    NOT_RUN,
    OWN,
    PUBLISHED,
    claim_source,
)
from olf_nest.result import Tables
from olf_nest.running.catalogue import Request
from olf_nest.running.claims import Claim
from olf_nest.running.code_version import changed_files, file_digests
from olf_nest.running.summaries import RunSummary, is_place

CRASHED = "stopped by an error"
_UNREADABLE, _CHANGED = "unreadable result", "changed settings"
_JUDGED_COLUMNS = ("figure", "text", "published", "measured", "verdict", "note", "reason")
# Release 71df0d7 gave the name `kind` to "published" or "own".
_CLAIM_COLUMNS = ("experiment", "kind", *_JUDGED_COLUMNS, "claim_kind", "main", "repeats", "null")


@dataclass(frozen=True)
class Outcome:
    """What became of one experiment, with one seed or all. Unlike `status`, `detail` may name
    files. `runs` are those that can be judged, and `unused` the statuses of faulty others."""

    request: Request
    status: str
    detail: str = ""
    runs: tuple[RunSummary, ...] = ()
    started: str = ""
    unused: tuple[str, ...] = ()

    @property
    def faulty(self) -> bool:
        return self.status in (_UNREADABLE, _CHANGED)


def best_outcome(request: Request, paths: Sequence[Path]) -> Outcome:
    """Of an experiment's results, the latest that can be judged; never the one that does best."""
    return max(
        (_examine(request, path) for path in paths),
        key=lambda outcome: (outcome.status == JUDGED, outcome.faulty, outcome.started),
        default=Outcome(request, NOT_RUN),
    )


def over_seeds(outcomes: Sequence[Outcome]) -> Outcome:
    """Missing seeds are left out. After a crash none count, lest only the easy ones be judged."""
    if crashed := [outcome for outcome in outcomes if outcome.status == CRASHED]:
        return crashed[0]
    judged = [outcome for outcome in outcomes if outcome.status == JUDGED]
    faulty = [outcome for outcome in outcomes if outcome.faulty]
    if not judged:
        return (faulty or outcomes)[0]
    return replace(
        judged[0],
        runs=tuple(run for outcome in judged for run in outcome.runs),
        detail=" ".join(dict.fromkeys(outcome.detail for outcome in faulty)),
        unused=tuple(dict.fromkeys(outcome.status for outcome in faulty)),
    )


def tally(outcomes: Sequence[Outcome]) -> tuple[Tables, dict[str, float]]:
    """The tables `experiments`, `claims` and `plots`, and the counts."""
    experiments, claims, plots = [], [], []
    for outcome in outcomes:
        experiment = outcome.request.experiment
        labels = {"experiment": experiment.name}
        experiments.append(labels | _facts(outcome))
        claims += [labels | _judge(claim, outcome) for claim in experiment.claims]
        for folder in [run.folder for run in outcome.runs if run.folder][:1]:
            plots += [labels | plot for plot in saved_plots(folder)]
    tables = {
        "experiments": pd.DataFrame(experiments),
        "claims": pd.DataFrame(claims, columns=_CLAIM_COLUMNS),
        "plots": pd.DataFrame(plots, columns=["experiment", "name", "caption", "png_base64"]),
    }
    every = tables["claims"]
    groups = {"": every, **{f"{one}_": every[every.kind == one] for one in (PUBLISHED, OWN)}}
    theirs = groups[f"{PUBLISHED}_"]
    for kind in (kind for kind in KINDS if (theirs.claim_kind == kind).any()):
        groups[f"{PUBLISHED}_{kind.replace('-', '_')}_"] = theirs[theirs.claim_kind == kind]
    summary: dict[str, float] = {}
    for prefix, group in groups.items():
        verdicts = list(group.verdict)
        summary[f"{prefix}claims_total"] = len(verdicts)
        for verdict in (HELD, FAILED, NOT_JUDGED):
            summary[f"{prefix}claims_{verdict.replace(' ', '_')}"] = verdicts.count(verdict)
    statuses = [outcome.status for outcome in outcomes]
    summary["experiments_total"] = len(statuses)
    summary["experiments_judged"] = statuses.count(JUDGED)
    summary["experiments_stopped"] = statuses.count(CRASHED)
    return tables, summary


def _facts(outcome: Outcome) -> dict[str, Any]:
    experiment, records = outcome.request.experiment, [run.record for run in outcome.runs]
    changed: set[str] = set()
    if records and outcome.request.scale == "paper":
        now = file_digests(experiment.module.__name__)
        for record in records:
            changed.update(changed_files(record["code"], now) if "code" in record else ["unknown"])
    return {
        "title": experiment.title,
        "description": experiment.description,
        "status": outcome.status,
        "detail": outcome.detail,
        "started": outcome.started,
        "seeds": ", ".join(str(record["seed"]) for record in records),
        "seeds_missing": experiment.seed_count(outcome.request.scale) - len(records),
        "seeds_unused": ", ".join(outcome.unused),
        "sampling": experiment.sampling,
        "commits": ", ".join(dict.fromkeys(str(one.get("commit") or "unknown") for one in records)),
        "changed": ", ".join(sorted(changed)),
    }


def _examine(request: Request, path: Path) -> Outcome:
    try:
        run = RunSummary.read(path)
    except InputError as error:
        return Outcome(request, _UNREADABLE, str(error))
    record = run.record
    started = str(record.get("started", ""))
    for key in ("scale", "seed"):
        if record.get(key) != getattr(request, key):
            detail = f"{path} has {key} {record.get(key)}, not {getattr(request, key)}."
            return Outcome(request, f"another {key}", detail, started=started)
    if changed := _changed_settings(request, record.get("settings")):
        detail = f"{path} differs from the experiment's own settings in: {changed}."
        return Outcome(request, _CHANGED, detail, started=started)
    return Outcome(request, JUDGED, "", (run,), started)


def _changed_settings(request: Request, saved: Any) -> str:
    """Against today's settings, which may not be those that the run was compared with."""
    if not isinstance(saved, Mapping):
        return "all of them"
    try:
        used = replace(request, settings=request.experiment.settings(request.scale, saved))
    except InputError as error:
        return str(error).rstrip(".")
    return ", ".join(key for key in used.changed_settings() if not is_place(key))


def _judge(claim: Claim, outcome: Outcome) -> dict[str, Any]:
    row = claim.judge([run.measured for run in outcome.runs], outcome.request.scale)
    if outcome.status != JUDGED:
        row["reason"] = outcome.status
    source = claim_source(outcome.request.experiment.name, claim.figure)
    return row | {"kind": source, "claim_kind": claim.kind or "", "main": claim.main}
