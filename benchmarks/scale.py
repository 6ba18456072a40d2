"""What a whole bulb costs: from result folders, against the first release, and on ranks.

python benchmarks/scale.py results/600 results/whole   # folders of `olf-nest run bulb.whole`
python benchmarks/scale.py --turn                      # call it once for each turn
.venv-mpi/bin/python benchmarks/scale.py --peaks
"""

import argparse
import hashlib
import json
import os
import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from compare import RELEASE, SIDES, unpack_release

import olf_nest as olf

CHECKOUT = SIDES.parents[1]
WHOLE_RADIUS_UM = 1910.4


def show(table: pd.DataFrame) -> None:
    print(table.to_string(float_format="{:,.2f}".format), end="\n\n")


def costs(folder: str) -> dict[str, float]:
    result = olf.load(folder)
    seconds, synapses = result.run["phases_s"], 2 * result.summary["reciprocal_pairs"]
    estimate = olf.BulbSettings(**result.run["settings"]["bulb"]).footprint().process_bytes()
    per_model_s = seconds["simulate"] * 1000 / result.run["duration_ms"]
    building = seconds["anatomy"] + seconds["create"] + seconds["connect"]
    return {
        "cells": sum(result.run["populations"].values()),
        "synapses": synapses,
        **{f"{phase}_s": value for phase, value in seconds.items()},
        "peak_mb": result.run["peak_memory_mb"],
        "estimated_mb": estimate / 1e6,
        "simulate_ns_per_synapse_and_model_s": 1e9 * per_model_s / synapses,
        "build_ns_per_synapse": 1e9 * building / synapses,
        "peak_bytes_per_synapse": 1e6 * result.run["peak_memory_mb"] / synapses,
    }


def measure(
    package: Path, radius_um: float, threads: int, launcher: Sequence[str] = ()
) -> list[dict]:
    """A row a rank. A small bulb goes first, so that compiling counts in no time and no peak."""
    for radius in (60, radius_um):
        command = [*launcher, sys.executable, str(SIDES / "whole.py"), str(radius), str(threads)]
        environment = os.environ | {"PYTHONPATH": str(package)}
        printed = subprocess.check_output(command, text=True, env=environment)
    return [json.loads(line) for line in printed.splitlines() if line.startswith("{")]


def journal_of(given: argparse.Namespace) -> Path:
    """Other code or other settings begin another series of turns."""
    digest = hashlib.sha256((SIDES / "whole.py").read_bytes())
    for folder in ("olf_nest", "nestml_models"):
        for path in sorted((CHECKOUT / folder).rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                digest.update(path.read_bytes())
    return given.work / f"turns-{given.radius_um:g}-{given.threads}-{digest.hexdigest()[:8]}.jsonl"


def take_turn(given: argparse.Namespace) -> None:
    """Add a turn, or finish one that was interrupted, and report on all so far."""
    given.work.mkdir(parents=True, exist_ok=True)
    journal, sides = journal_of(given), {"now": CHECKOUT, RELEASE: unpack_release(given.work)}
    done = len(journal.read_text().splitlines()) if journal.exists() else 0
    for side in list(sides)[done % len(sides) :]:
        (row,) = measure(sides[side], given.radius_um, given.threads)
        with journal.open("a") as file:
            print(json.dumps({"side": side, **row}), file=file)
    rows = pd.DataFrame(map(json.loads, journal.read_text().splitlines()))
    print(journal)
    show(rows)
    runs = rows.drop(columns=["anatomy", "spikes"]).groupby("side", sort=False)
    table = runs.median().assign(fastest_to_first_step_s=runs.to_first_step_s.min()).T
    print(f"Medians of {len(rows) // len(sides)} turn(s)")
    show(table.assign(ratio=table[RELEASE] / table["now"]))


def compare_peaks(given: argparse.Namespace) -> None:
    """The same two cores, as threads of one rank and as two ranks."""
    rows = []
    for ranks, threads in ((1, 2), (2, 1)):
        launcher = [*shlex.split(given.launcher), "-np", str(ranks)]
        found = measure(CHECKOUT, given.radius_um, threads, launcher)
        rows += [{"ranks": ranks, "threads": threads, **row} for row in found]
    table = pd.DataFrame(rows)
    show(table.assign(percent_of_serial_peak=100 * table.peak_mb / table.peak_mb[0]))
    if table.spikes.nunique() > 1:
        sys.exit("The spikes differ between one rank and two.")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", nargs="*", help="give their time and memory a synapse")
    parser.add_argument("--turn", action="store_true", help="time the way to the first step")
    parser.add_argument("--peaks", action="store_true", help="give each rank's peak, on 1 and 2")
    parser.add_argument("--radius-um", type=float, default=WHOLE_RADIUS_UM)
    parser.add_argument("--threads", type=int, default=2, help="for --turn")
    parser.add_argument("--launcher", default="mpirun --bind-to none", help="for --peaks")
    parser.add_argument("--work", type=Path, default=Path("build/bench"))
    given = parser.parse_args()
    if not (given.folders or given.turn or given.peaks):
        parser.error("give result folders, --turn or --peaks")
    if given.folders:
        show(pd.DataFrame({folder: costs(folder) for folder in given.folders}))
    if given.turn:
        take_turn(given)
    if given.peaks:
        compare_peaks(given)


if __name__ == "__main__":
    main()
