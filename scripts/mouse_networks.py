"""Judge the mouse's claims on networks that the fit never saw, for docs/mouse.md.

    python scripts/mouse_networks.py --run results/mouse     # resumes; two hours of CPU
    python scripts/mouse_networks.py                         # prints the tables

Each finished run adds its summary to experiments/mouse/measured/networks.json.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import pandas as pd

import olf_nest as olf
from olf_nest.resources import resource
from olf_nest.running.catalogue import find_experiment

FILE = resource("experiments") / "mouse" / "measured" / "networks.json"
LARGE = {"mouse.radius_um": 300, "mouse.granules_per_mitral": 15, "mouse.pyramidal_cells": 10_000}
HALF_STEP = {"mouse.step_ms": 0.25}
# Column, experiment, scale, further settings and seeds. The fit's seeds are 52-bit hashes.
CASES: list[tuple[str, str, str, dict[str, Any], range]] = [
    ("Default", "mouse.odors", "quick", {}, range(51, 56)),
    ("Default", "mouse.concentration", "paper", {}, range(51, 56)),
    ("Large", "mouse.odors", "paper", {}, range(51, 56)),
    ("Half step", "mouse.odors", "quick", HALF_STEP, range(51, 52)),
    ("Default", "mouse.lesions", "paper", {"odors.count": 3}, range(51, 52)),
    ("Half step", "mouse.concentration", "quick", HALF_STEP, range(51, 52)),
    ("Large", "mouse.concentration", "quick", LARGE, range(51, 52)),
]


def measured() -> list[dict[str, Any]]:
    return json.loads(FILE.read_text(encoding="utf-8")) if FILE.exists() else []


def run_missing(folder: Path, workers: int) -> None:
    """Runs with other defaults are done again."""
    defaults = olf.MouseSettings().model_dump()
    rows = [row for row in measured() if row["defaults"] == defaults]
    for (column, name, scale, settings, _), seed in ((c, seed) for c in CASES for seed in c[-1]):
        row = {"column": column, "experiment": name, "scale": scale, "settings": settings}
        row |= {"seed": seed, "precision": "single", "defaults": defaults}
        if any(row.items() <= other.items() for other in rows):
            continue
        out = folder / f"{name}-{column}-{seed}".replace(" ", "-").lower()
        how = {"scale": scale, "seed": seed, "precision": "single", "workers": workers}
        summary = olf.run(name, settings, out=out, force=True, **how).summary
        rows.append(row | {"summary": {key: float(f"{v:.4g}") for key, v in summary.items()}})
        FILE.write_text("[\n" + ",\n".join(map(json.dumps, rows)) + "\n]\n", encoding="utf-8")


def table(figure: str, columns: list[str]) -> str:
    """The claims' means over networks, with the range in the first column. Bold ones fail."""
    lines = [f"| | Bound | {' | '.join(columns)} |", "|---" * (2 + len(columns)) + "|"]
    for name in dict.fromkeys(case[1] for case in CASES):
        rows = [row for row in measured() if row["experiment"] == name]
        found = [pd.DataFrame(r["summary"] for r in rows if r["column"] == c) for c in columns]
        for claim in (one for one in find_experiment(name).claims if one.figure == figure):
            cells = [_cell(claim, own, own is found[0]) for own in found]
            bound = "an ordering" if claim.descending else claim.expectation()
            lines.append(f"| {claim.text} | {bound} | {' | '.join(cells)} |")
    return "\n".join(lines)


def _cell(claim: Any, runs: pd.DataFrame, with_range: bool) -> str:
    if runs.empty:
        return ""
    own = runs[list(claim.keys)]
    means = own.mean(skipna=False).tolist()
    digits = 4 if float(f"{means[0]:.3g}") in (claim.above, claim.below) else 3
    text = " and ".join(f"{value:.{digits}g}" for value in means)
    text = text if claim.holds(means) else f"**{text}**"
    if with_range and claim.key and len(own) > 1:
        text += f" ({own[claim.key].min():.3g} to {own[claim.key].max():.3g})"
    return text


def tables() -> list[str]:
    columns = list(dict.fromkeys(case[0] for case in CASES))
    return [table("our target", columns), table("our prediction", columns[:2])]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--run", type=Path, metavar="FOLDER", help="run what is missing, into it")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    if options.run:
        run_missing(options.run, options.workers)
    print(*tables(), sep="\n\n")
