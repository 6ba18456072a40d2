"""Our granule cell on NESTML's stock templates, at a minimum delay of 0.1 ms.

Stock code cannot send release events, and it does not compile the mitral cell's vectors. So this
is the bare updates of the granule cells alone: a lower bound on what the network would cost.
"""

import json
import re
import sys
import time
from pathlib import Path

import numpy as np

import olf_nest as olf
from olf_nest.engine.kernel import load_nest
from olf_nest.provenance import peak_memory_mb
from olf_nest.resources import resource


def measure(job: dict) -> dict:
    network = np.load(Path(job["work"]) / "network.npz")
    nest = load_nest()
    nest.verbosity = nest.VerbosityLevel.QUIET
    nest.set(resolution=0.1, local_num_threads=job["threads"])
    file = Path(job["work"]) / "kersen_granule.nestml"
    source = (resource("nestml_models") / file.name).read_text()
    # The stock generator takes no random initial value, and only one Euler step in an update.
    source = source.replace("tolerance * random_uniform(-0.5, 1)", "0")
    file.write_text(re.sub(r"(integrate_odes\(.*\s+)+", "integrate_odes()\n\n    ", source))
    olf.install_models(file, stock=True)
    start = time.perf_counter()
    values = {key.split(".")[1]: network[key] for key in network if key.startswith("granule")}
    values["V_m"] = values["V_r"]
    cells = nest.Create("kersen_granule", len(values["k"]))
    cells.set({key: column.tolist() for key, column in values.items()})
    with nest.RunManager():
        built = time.perf_counter()
        nest.Run(job["duration_ms"])
        simulate_s = time.perf_counter() - built
    return {"build_s": built - start, "simulate_s": simulate_s, "peak_mb": peak_memory_mb()}


if __name__ == "__main__":
    print(json.dumps(measure(json.loads(sys.argv[1]))))
