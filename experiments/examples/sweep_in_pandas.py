"""A sweep, analysed in pandas: how does the bulb's response depend on its granule cells' number?

Run it again, and only the missing tasks are done.
"""

import pandas as pd

from olf_nest.cluster.sweep_table import load_sweep
from olf_nest.cluster.sweeping import sweep

GRANULES = "bulb.granules_per_mitral"
SMALL = {"bulb.radius_um": 120, "cortex.pyramidal_cells": 200, "odors.count": 1}


def main(out: str = "results/granule-sweep", seeds: tuple[int, ...] = (1, 2, 3)) -> pd.DataFrame:
    definition = {
        "experiment": "loop.sniff",
        "seeds": seeds,
        "settings": SMALL | {"trials": 1, "sniffs": 1},
        "grid": {GRANULES: [2, 20]},
    }
    tasks = sweep(definition, out=out)  # one row a task, with its summary
    rates = tasks.groupby(GRANULES)["mitral_rate_hz"].agg(["mean", "sem"])
    print("Odor-evoked mitral rate in Hz, over seeds:", rates.round(1), sep="\n")

    responses = load_sweep(out, "responses")  # one of the results' tables, from all tasks
    bulb = responses[responses["population"].isin(["mitral", "granule"])]
    print(bulb.pivot_table("rate_hz", GRANULES, ["population", "odor"], observed=True).round(1))
    return rates


if __name__ == "__main__":
    main()
