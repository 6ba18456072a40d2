"""olf-nest's side of compare.py."""

import json
import sys
import time

import olf_nest as olf


def bulb_and_odor(radius_um: float) -> tuple[olf.Circuit, olf.Stimulus]:
    # A current, because 100 saturating synapses on each mitral cell would slow Brian2 far more.
    bulb = olf.bulb(radius_um=radius_um, seed=1)
    return bulb, olf.odor(bulb, seed=2, drive="current")


def measure(job: dict) -> dict:
    olf.simulate(bulb_and_odor(60)[0], duration_ms=1, threads=1)  # fills the caches, untimed
    start = time.perf_counter()
    bulb, odor = bulb_and_odor(job["radius_um"])
    grown = time.perf_counter()
    network = olf.instantiate(bulb, threads=job["threads"])
    built = time.perf_counter()
    result = network.simulate(odor, duration_ms=job["duration_ms"])
    simulated = time.perf_counter()
    network.simulate(odor, duration_ms=1)
    row = {
        "anatomy_s": grown - start,
        "build_s": built - grown,
        "simulate_s": simulated - built,
        "next_trial_s": time.perf_counter() - simulated,
        "peak_mb": result.run["peak_memory_mb"],
    }
    early = result.spikes[result.spikes.time_ms <= job["early_ms"]].population.value_counts()
    for name, size in bulb.sizes.items():
        row[f"{name}_hz"] = result.summary[f"{name}_rate_hz"]
        row[f"early_{name}_hz"] = 1000 * early[name] / size / job["early_ms"]
    return row


if __name__ == "__main__":
    print(json.dumps(measure(json.loads(sys.argv[1]))))
