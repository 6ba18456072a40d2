"""A scorecard's counts and findings, in the words that its pages and the terminal share."""

from typing import Any

import pandas as pd

from olf_nest.report.wording import FAILED, HELD, KINDS, NOT_JUDGED, SOURCES
from olf_nest.result import Result


def counts(claims: pd.DataFrame) -> list[int]:
    """Held, failed and not judged."""
    return [int((claims.verdict == verdict).sum()) for verdict in (HELD, FAILED, NOT_JUDGED)]


def headlines(result: Result) -> list[str]:
    """One sentence for the papers' claims, one for ours, and one if experiments were left out."""
    lines = []
    for source, label in SOURCES.items():
        own = result.claims[result.claims.kind == source]
        held, failed, unjudged = counts(own)
        if len(own):
            lines.append(
                f"{label}: {held} of {len(own)} held, {failed} failed, {unjudged} not judged."
            )
    if left_out := len(result.run["left_out"]):
        taken = len(result.experiments)
        lines.append(f"This covers {taken} of the {taken + left_out} experiments.")
    return lines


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
