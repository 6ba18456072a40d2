"""Firing rates against tolerance and delay, beside the exact model of tests/references.

The exact model has no delay and no release events, and its time constants vary by synapse.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import olf_nest as olf
from olf_nest.analysis.spikes import select

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from references import kersen

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--radius-um", type=float, default=200)
parser.add_argument("--duration-ms", type=int, default=500)
parser.add_argument("--seeds", type=int, default=3)
given = parser.parse_args()
CASES = {0.1: [0, 0.1], 1.0: [0, 0.02, 0.1, 0.3], 2.0: [0.1]}  # delay in ms: tolerances


def errors(seed):
    steps = round(given.duration_ms / kersen.DT)
    anatomy = olf.bulb(radius_um=given.radius_um, seed=seed).anatomy
    exact = None
    for delay_ms, tolerances in CASES.items():
        for tolerance in tolerances:
            bulb = olf.bulb(anatomy=anatomy, seed=seed, delay_ms=delay_ms, tolerance=tolerance)
            odor = olf.odor(bulb, seed=seed)
            record = [
                olf.Trace("mitral", ["xi", "hit", "sensory_events"]),
                olf.Trace("granule", "xi", cells=[0]),
            ]
            result = olf.simulate(
                bulb, odor, duration_ms=given.duration_ms, record=() if exact else record
            )
            # The random input depends on neither delay nor tolerance, so one exact run serves all.
            exact = exact or kersen.simulate(
                bulb,
                steps,
                lambda step: 0.0,
                **kersen.random_input(result.traces),
                as_published=np.random.default_rng(seed),
            )
            row = {"delay_ms": delay_ms, "tolerance": tolerance}
            for name, fired in exact.fired.items():
                counts = np.bincount(
                    select(result.spikes, population=name).cell, None, len(fired.T)
                )
                row[f"{name}_error_%"] = 100 * (counts.sum() / fired.sum() - 1)
                row[f"{name}_r"] = np.corrcoef(counts, fired.sum(axis=0))[0, 1]
            yield row


table = pd.DataFrame(row for seed in range(1, given.seeds + 1) for row in errors(seed))
print(table.groupby(["delay_ms", "tolerance"]).agg(["mean", "min", "max"]).round(3).to_string())
