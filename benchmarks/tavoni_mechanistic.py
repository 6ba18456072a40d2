"""Time and memory of Tavoni's Figs 4C and 5B at paper scale. The target is 60 s and 2 GB.

Run: python benchmarks/tavoni_mechanistic.py
"""

import sys
import time

from olf_nest.provenance import peak_memory_mb
from olf_nest.running.runner import run

if __name__ == "__main__":
    wall, cpu = time.perf_counter(), time.process_time()
    without_s3_and_s6 = {"sizes.repeats": 0, "target_overlaps": []}
    result = run("tavoni2021.mechanistic", without_s3_and_s6, scale="paper", threads=1)
    wall, cpu, memory = time.perf_counter() - wall, time.process_time() - cpu, peak_memory_mb()
    networks = result.run["settings"]["repeats"]
    print(f"{networks} networks: {wall:.1f} s ({cpu:.1f} s of CPU), {memory:,.0f} MB")
    sys.exit(wall > 60 or memory > 2000)
