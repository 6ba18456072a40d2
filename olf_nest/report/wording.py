"""How verdicts, claims and numbers read, on a page and on the terminal."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

from olf_nest.result import Result

HELD, FAILED, NOT_JUDGED = "held", "failed", "not judged"
PUBLISHED, OWN = "published", "own"
JUDGED, NOT_RUN = "judged", "not run"
SOURCES = {PUBLISHED: "Published claims", OWN: "Our own targets, controls and open questions"}
Kind = Literal[
    "model-number", "data-number", "ordering", "fit-target", "post-hoc", "self-test", "own-question"
]
KINDS: dict[Kind, str] = {
    "model-number": "A number that the model gives",
    "data-number": "A number from re-analysed recordings",
    "ordering": "An ordering, a sign, or a bound of ours on a paper's words",
    "fit-target": "A target of a fit, ours or the authors'",
    "post-hoc": "Made after seeing results",
    "self-test": "A test of our code",
    "own-question": "A question or control of our own",
}
LFP_SOURCES = (
    "The LFP comes from the dendrodendritic synapses alone: sensory and cortical feedback synapses "
    "add no current to it."
)
_OWN_STUDIES = ("loop.", "bulb.", "mouse.")
_OWN_FIGURES = ("our ", "open question")
# As keys spell them; of two that begin alike, the longer comes first.
_UNITS = {
    "hz_per_ms": "Hz/ms",
    "hz_per_mm": "Hz/mm",
    "mv_per_ms": "mV/ms",
    "per_mm": "1/mm",
    "nat_ms": "nat ms",
    "nats": "nats",
    "hz2": "Hz²",
    "hz": "Hz",
    "ms": "ms",
    "um": "µm",
    "mv": "mV",
    "uv": "µV",
    "pa": "pA",
    "mb": "MB",
    "percent": "%",
}
_UNITLESS = {"p", "ratio", "correlation", "share", "fraction"}
_WORDS = {word.lower(): word for word in ("LFP", "LDA", "SVM", "KS", "SD", "RMS", "CV", "Fano")}
_WORDS |= {word.lower(): word for word in ("Fisher", "Pearson", "Spearman", "ANOVA")}
_WORDS |= {"p": "p-value", "ortho": "orthonasal", "retro": "retronasal", "hz": "Hz"}


class SummaryRow(NamedTuple):
    words: str
    value: str
    unit: str
    key: str


def format_number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"


def claim_source(experiment: str, figure: str) -> str:
    own = experiment.startswith(_OWN_STUDIES) or figure.lower().startswith(_OWN_FIGURES)
    return OWN if own else PUBLISHED


def claims_by_source(experiment: str, claims: Iterable[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """The claims under their headings."""
    groups: dict[str, list[Any]] = {heading: [] for heading in SOURCES.values()}
    for claim in claims:
        groups[SOURCES[claim_source(experiment, claim["figure"])]].append(claim)
    return {heading: own for heading, own in groups.items() if own}


def summary_rows(result: Result) -> list[SummaryRow]:
    """In the words of the experiment's [summary], "Words (unit)", or else in those of the key."""
    rows = []
    for key, value in result.summary.items():
        words, unit = key_in_words(key)
        if given := result.run.get("summary_words", {}).get(key):
            found = re.fullmatch(r"(.+?) \((\S+|nat ms)\)", given)
            words, unit = found.groups() if found else (given, unit)
        rows.append(SummaryRow(words, format_number(value), unit, key))
    return rows


def key_in_words(key: str) -> tuple[str, str]:
    """ "lfp_peak_hz_feedback_off" gives "LFP peak, feedback off" and "Hz"."""
    parts, unit = [str(key)], ""
    # In "rate_70_to_90_ms", the unit is that of the numbers before it.
    found = re.search(rf"(?<!_\d)(?<!_\d\d)(?<!_\d\d\d)_({'|'.join(_UNITS)})(_|$)", parts[0])
    if found:
        parts = [key[: found.start()], key[found.end() :]]
        derived = "p" in key.split("_") or _UNITLESS & set(parts[1].split("_"))
        unit = "" if derived else _UNITS[found[1]]
    text = ", ".join(" ".join(_WORDS.get(w, w) for w in part.split("_")) for part in parts if part)
    text = re.sub(r"(\d)ms\b", r"\1 ms", re.sub(r"(\d)to(\d)", r"\1:\2", text))
    return text[:1].upper() + text[1:], unit
