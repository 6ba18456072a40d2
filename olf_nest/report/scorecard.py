"""The result of `olf-nest validate` as a page, and as Markdown."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from olf_nest.report.page import PAGES
from olf_nest.report.tallies import (
    count_tables,
    counts,
    findings,
    headlines,
    kind_tables,
    seeds_in_words,
)
from olf_nest.report.wording import JUDGED, KINDS
from olf_nest.result import Result

_COUNTED = ("Held", "Failed", "Not judged")
_CHANGED = "†"


def scorecard_page(result: Result) -> str:
    sections = [
        row
        | {
            name: table[table.experiment == row["experiment"]].to_dict("records")
            for name, table in (("claims", result.claims), ("plots", result.plots))
        }
        for row in result.experiments.to_dict("records")
    ]
    return PAGES.get_template("scorecard.html.j2").render(
        run=result.run,
        headlines=headlines(result) + findings(result),
        kinds=kind_tables(result),
        counts=count_tables(result),
        sections=sections,
        seeds_in_words=seeds_in_words,
    )


def scorecard_markdown(result: Result, origin: str = "") -> str:
    """Findings, counts, and the claims of each run. It names no place and no date of its own."""
    lines = [
        "# Scorecard",
        "",
        origin or f"Written by `olf-nest validate` from runs at {result.run['scale']} scale.",
        "",
        "A claim holds if its whole 95% interval over repeats meets its rule. A null model, if it "
        "has one, must fail it, and their intervals must lie apart. A claim fails if its mean "
        "misses. Otherwise it is not judged. One repeat has no interval and is judged on its value "
        "alone, which is weaker evidence.",
    ]
    if sentences := findings(result):
        lines += ["", "## Main findings", "", *(f"- {line}" for line in sentences)]
    lines += ["", "## Counts", "", *(f"- {line}" for line in headlines(result))]
    for label, rows in kind_tables(result).items():
        lines += _table((label, *_COUNTED), rows)
    experiments = list(result.experiments.itertuples())
    claims = {one: result.claims[result.claims.experiment == one.experiment] for one in experiments}
    lines += ["", "## Experiments"]
    if any(one.changed for one in experiments):
        lines += ["", f"{_CHANGED} Its models or protocol have changed since it ran."]
    lines += _table(
        ("Experiment", *_COUNTED, "Seeds", "Commit", "Sampling"),
        [
            (_name(one), *counts(claims[one]), _seeds(one), one.commits, one.sampling)
            for one in experiments
        ],
    )
    for one in experiments:
        if one.status == JUDGED and len(claims[one]):
            lines += ["", f"## {_name(one)}", "", _escaped(one.title)]
            if one.changed:
                lines += ["", f"Changed since it ran: {_escaped(one.changed)}."]
            header = "Figure", "Claim", "Kind", "Expected", "Measured", "Repeats", "Null model"
            rows = list(map(_claim_row, claims[one].itertuples()))
            lines += _table((*header, "Verdict", "Note"), rows)
    return "\n".join([*lines, ""])


def _name(experiment: Any) -> str:
    return f"{experiment.experiment} {_CHANGED}" if experiment.changed else experiment.experiment


def _seeds(experiment: Any) -> str:
    judged = experiment.status == JUDGED
    return seeds_in_words(experiment._asdict()) if judged else str(experiment.status)


def _claim_row(claim: Any) -> tuple[Any, ...]:
    return (
        f"{claim.figure} (main)" if claim.main else claim.figure,
        claim.text,
        claim.claim_kind if claim.claim_kind in KINDS else "",
        claim.published,
        claim.measured,
        claim.repeats,
        claim.null,
        f"{claim.verdict}: {claim.reason}" if claim.reason else claim.verdict,
        claim.note,
    )


def _escaped(cell: Any) -> str:
    return re.sub(r"([\\|*$\[]|<(?=\S))", r"\\\1", " ".join(str(cell).split()))


def _table(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> list[str]:
    def line(cells: Iterable[Any]) -> str:
        return f"| {' | '.join(map(_escaped, cells))} |"

    return ["", line(header), "|---" * len(header) + "|", *map(line, rows)]
