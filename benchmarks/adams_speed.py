"""CPU time of the Adams model on one core, and its agreement with NEST.

Targets: 40,000 steps with 2,000 granule cells in under 120 s; time per step that grows no faster
than the cell count up to 20,000; NEST within 0.001 of the solver. Exits with 1 if one is missed.
"""

import sys
import time

import numpy as np

from olf_nest.studies.adams2019.in_nest import nest_steady_state
from olf_nest.theory.adams import AdamsSettings, Evolution, Scene, gaussian_odor, naive_network

TRAINING = [Scene(gaussian_odor(x), c) for x, c in [(25, "c1"), (27, "c1"), (75, "c2"), (79, "c2")]]


def start(cells: int) -> Evolution:
    settings = AdamsSettings.resolve({"turnover.target_cells": cells})
    return Evolution(naive_network(TRAINING, settings), TRAINING)


def seconds(evolution: Evolution, steps: int) -> float:
    began = time.process_time()
    evolution.advance(steps)
    return time.process_time() - began


def main() -> int:
    evolution = start(2000)
    total = seconds(evolution, 40_000)
    print(f"40,000 steps with 2,000 granule cells: {total:.1f} s")

    per_cell = []
    for cells in (2000, 5000, 10_000, 20_000):
        growing = start(cells)
        growing.advance(250)
        step_ms = 1000 * seconds(growing, 500) / 500
        per_cell.append(step_ms / cells)
        print(f"{cells:6,} granule cells: {step_ms:.2f} ms a step")

    network = evolution.network
    scenes = [*TRAINING, Scene(np.zeros(110), "c1"), Scene(gaussian_odor([30, 80]))]
    both = zip(
        nest_steady_state(network, scenes, threads=1), network.steady_state(scenes), strict=True
    )
    gap = max(abs(in_nest - solved).max() for in_nest, solved in both)
    print(f"Largest difference between NEST and the solver in {len(scenes)} scenes: {gap:.1e}")
    return int(total > 120 or max(per_cell) > per_cell[0] or not gap < 1e-3)


if __name__ == "__main__":
    sys.exit(main())
