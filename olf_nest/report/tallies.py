"""A scorecard's counts and findings, in the words that its pages and the terminal share."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from olf_nest.report.wording import FAILED, HELD, JUDGED, KINDS, NOT_JUDGED, PUBLISHED, SOURCES
from olf_nest.result import Result

_EVIDENCE = {
    "model-number": "numbers from models",
    "data-number": "from recordings",
    "ordering": "orderings",
}
_APART = {"fit-target": "targets of fits", "post-hoc": "claims made after seeing results"}


def counts(claims: pd.DataFrame) -> list[int]:
    """Held, failed and not judged."""
    return [int((claims.verdict == verdict).sum()) for verdict in (HELD, FAILED, NOT_JUDGED)]


def published_by_kind(result: Result) -> tuple[str, str]:
    """The headline, which leaves out fits and hindsight, and the counts that follow it."""
    claims = result.claims[result.claims.kind == PUBLISHED]

    def held(*kinds: str) -> str:
        holding, failing, _ = counts(claims[claims.claim_kind.isin(kinds)])
        return f"{holding} of {holding + failing}"

    evidence, apart = (
        [f"{held(kind)} {words}" for kind, words in group.items()] for group in (_EVIDENCE, _APART)
    )
    absent = result.experiments.experiment[result.experiments.status != JUDGED]
    unrun = int(claims.experiment.isin(absent).sum())
    return f"{held(*_EVIDENCE)} published claims that we judged hold", (
        f"{', '.join(evidence)}. Counted apart: {' and '.join(apart)}. "
        f"Another {counts(claims)[2]} are not judged"
        + (f", {unrun} of them for want of a usable run." if unrun else ".")
    )


def headlines(result: Result) -> list[str]:
    """One line for the papers' claims, one for ours, and one if experiments were left out."""
    lines = []
    for source, label in SOURCES.items():
        own = result.claims[result.claims.kind == source]
        held, failed, unjudged = counts(own)
        have_kinds = "claim_kind" in own and own.claim_kind.isin(KINDS).all()
        if source == PUBLISHED and have_kinds and held + failed:
            lines.append(": ".join(published_by_kind(result)))
        elif len(own):
            lines.append(
                f"{label}: {held} of {len(own)} held, {failed} failed, {unjudged} not judged."
            )
    if left_out := len(result.run["left_out"]):
        taken = len(result.experiments)
        lines.append(f"This covers {taken} of the {taken + left_out} experiments.")
    return lines


def seeds_in_words(experiment: Mapping[Any, Any]) -> str:
    """Of a row of `experiments`."""
    seeds, missing, unused = (experiment[f"seeds{end}"] for end in ("", "_missing", "_unused"))
    why = f"not counted ({unused})" if unused else "not run"
    return f"{seeds}; {missing} more {why}" if missing else str(seeds)


def main_claims(result: Result, study: str) -> pd.DataFrame:
    return result.claims[result.claims.experiment.str.startswith(f"{study}.") & result.claims.main]


def main_verdict(claims: pd.DataFrame) -> str:
    """On a paper's main finding, from the claims that make it up."""
    held, failed, unjudged = counts(claims)
    if held and failed:
        return "partly reproduced"
    if unjudged or not len(claims):
        return "in doubt" if failed else "not decided"
    return "not reproduced" if failed else "reproduced"


def findings(result: Result) -> list[str]:
    """One sentence a paper."""
    lines = []
    for study, paper in result.run.get("papers", {}).items():
        own = main_claims(result, study)
        held, failed, unjudged = counts(own)
        lines.append(
            f"{paper['name']}'s main finding is {main_verdict(own)} (its main claims: {held} held, "
            f"{failed} failed, {unjudged} not judged): {paper['finding']}."
        )
    return lines


def kind_tables(result: Result) -> dict[str, list[tuple[Any, ...]]]:
    """Under each source's heading: a kind in words, and its claims held, failed and not judged."""
    claims, tables = result.claims, {}
    for source, label in SOURCES.items() if "claim_kind" in claims else ():
        own = claims[claims.kind == source]
        parts = {words: own[own.claim_kind == kind] for kind, words in KINDS.items()}
        if rows := [(words, *counts(part)) for words, part in parts.items() if len(part)]:
            tables[label] = rows
    return tables


def count_tables(result: Result) -> dict[str, list[tuple[Any, ...]]]:
    """Under each source's heading: experiment, title, and claims held, failed and not judged."""
    titles = result.experiments.set_index("experiment").title
    return {
        label: [
            (name, titles[name], *counts(own))
            for name, own in result.claims[result.claims.kind == source].groupby("experiment")
        ]
        for source, label in SOURCES.items()
        if (result.claims.kind == source).any()
    }
