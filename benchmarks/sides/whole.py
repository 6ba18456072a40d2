"""One side of scale.py: a bulb from its settings to its first step, and then one sniff.

Every rank prints a line. Only what release 71df0d7 has is used.
"""

import hashlib
import json
import sys
import time

import olf_nest as olf


def measure(radius_um: float, threads: int) -> dict:
    olf.simulate(olf.bulb(radius_um=60), duration_ms=1, threads=threads)  # imports and loads
    start, start_cpu = time.perf_counter(), time.process_time()
    bulb = olf.bulb(radius_um=radius_um, seed=1)
    odor = olf.odor(bulb, seed=1, onset_ms=100)
    grown = time.perf_counter()
    network = olf.instantiate(bulb, threads=threads)
    network.simulate(odor, duration_ms=bulb.step_ms)
    row = {
        "grow_s": grown - start,
        "connect_s": time.perf_counter() - grown,
        "to_first_step_s": time.perf_counter() - start,
        "cpu_s": time.process_time() - start_cpu,
    }
    result = network.simulate(odor, duration_ms=267)  # as bulb.whole
    anatomy, digest = bulb.anatomy, hashlib.sha256()
    for column in (anatomy.pair_mitral, anatomy.pair_distance_um, anatomy.pair_angle):
        digest.update(column)
    spikes = result.spikes[["cell", "time_ms"]].to_numpy(float).tobytes()
    return row | {
        "peak_mb": result.run["peak_memory_mb"],
        "anatomy": digest.hexdigest()[:8],
        "spikes": hashlib.sha256(spikes).hexdigest()[:8],
    }


if __name__ == "__main__":
    sys.stdout.write(json.dumps(measure(float(sys.argv[1]), int(sys.argv[2]))) + "\n")
