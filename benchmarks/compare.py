"""The same bulb on olf-nest, on Brian2 in two forms, and on NESTML's stock code (make bench).

Every side runs in a process of its own, and the sides take turns, so that a slow spell of the
machine hits them all. docs/performance.md has the method and the results.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sides.olf import bulb_and_odor

SIDES = Path(__file__).parent / "sides"


def write_network(path: Path, radius_um: float) -> None:
    """Wiring, cells and input for the sides that cannot import olf-nest."""
    bulb, odor = bulb_and_odor(radius_um)
    up, down = bulb.synapses("mitral_to_granule"), bulb.synapses("granule_to_mitral")
    arrays = {"m": up.source, "g": up.target, "w_up": up.weight, "w_down": down.weight}
    arrays |= {"lfp_up": up.lfp_weight, "lfp_down": down.lfp_weight}
    for name, cells in bulb.populations.items():
        values = {**cells.parameters, **odor.parameters.get(name, {})}
        arrays |= {f"{name}.{key}": np.broadcast_to(v, cells.size) for key, v in values.items()}
    np.savez(path, **arrays)
    print(bulb, file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--brian-python", required=True, help="a Python that has Brian2")
    parser.add_argument("--radius-um", type=float, default=600)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--slow-repeats", type=int, default=1, help="for sides far behind")
    parser.add_argument("--duration-ms", type=float, default=1000)
    parser.add_argument("--slow-ms", type=float, default=50, help="for the two slow sides")
    parser.add_argument("--only", nargs="*", help="run only the sides whose names have these words")
    parser.add_argument("--work", type=Path, default=Path("build/bench"))
    given = parser.parse_args()
    given.work.mkdir(parents=True, exist_ok=True)
    write_network(given.work / "network.npz", given.radius_um)

    ours, brian = [sys.executable, SIDES / "olf.py"], [given.brian_python, SIDES / "brian.py"]
    stock = [sys.executable, SIDES / "stock.py"]
    events, tuned = {"form": "events"}, {"tuned": True}
    sides = {
        "olf-nest": (ours, given.threads, given.duration_ms, {}),
        "olf-nest, 1 thread": (ours, 1, given.duration_ms, {}),
        "Brian2, events, tuned": (brian, given.threads, given.duration_ms, events | tuned),
        "Brian2, events": (brian, given.threads, given.duration_ms, events | {"tuned": False}),
        "Brian2, direct, tuned": (brian, given.threads, given.slow_ms, {"form": "direct"} | tuned),
        "stock NESTML, bare": (stock, given.threads, given.slow_ms, {}),
    }
    rows = []
    close = list(sides)[:3]
    for turn in range(given.repeats):
        for side, (command, threads, duration_ms, more) in sides.items():
            if given.only and side != "olf-nest" and not any(word in side for word in given.only):
                continue
            if side not in close and turn >= given.slow_repeats:
                continue
            job = {"work": str(given.work), "radius_um": given.radius_um, "threads": threads}
            job |= {"duration_ms": duration_ms, "early_ms": given.slow_ms, **more}
            printed = subprocess.check_output([*command, json.dumps(job)], text=True)
            row = {"side": side, **json.loads(printed.splitlines()[-1])}
            row["s_per_model_s"] = row.pop("simulate_s") * 1000 / duration_ms
            print(row, file=sys.stderr)
            rows.append(row)
    runs = pd.DataFrame(rows).groupby("side", sort=False)
    table = runs.median().assign(runs=runs.size())
    table["fastest"], table["slowest"] = runs.s_per_model_s.min(), runs.s_per_model_s.max()
    table["times_olf_nest"] = table.s_per_model_s / table.s_per_model_s["olf-nest"]
    print(table.T.to_string(float_format="{:.2f}".format, na_rep=""))


if __name__ == "__main__":
    main()
