"""Time and memory a synapse, from the result folders of `bulb.whole` at several sizes.

olf-nest run bulb.whole --out results/600
olf-nest run bulb.whole --scale paper --out results/whole
python benchmarks/scale.py results/600 results/whole
"""

import sys

import pandas as pd

import olf_nest as olf

columns = {}
for folder in sys.argv[1:]:
    result = olf.load(folder)
    seconds, synapses = result.run["phases_s"], 2 * result.summary["reciprocal_pairs"]
    estimate = olf.BulbSettings(**result.run["settings"]["bulb"]).footprint().process_bytes()
    per_model_s = seconds["simulate"] * 1000 / result.run["duration_ms"]
    building = seconds["anatomy"] + seconds["create"] + seconds["connect"]
    columns[folder] = {
        "cells": sum(result.run["populations"].values()),
        "synapses": synapses,
        **{f"{phase}_s": value for phase, value in seconds.items()},
        "peak_mb": result.run["peak_memory_mb"],
        "estimated_mb": estimate / 1e6,
        "simulate_ns_per_synapse_and_model_s": 1e9 * per_model_s / synapses,
        "build_ns_per_synapse": 1e9 * building / synapses,
        "peak_bytes_per_synapse": 1e6 * result.run["peak_memory_mb"] / synapses,
    }
print(pd.DataFrame(columns).to_string(float_format="{:,.1f}".format))
