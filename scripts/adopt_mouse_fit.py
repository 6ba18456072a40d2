"""Make a fit's values the defaults of olf.mouse, and keep each round's mean beside its settings.

olf-nest run mouse.fit --scale paper --precision single --workers 2 --out results/fit
python scripts/adopt_mouse_fit.py results/fit
"""

import sys

import tomli_w

import olf_nest as olf
from olf_nest.circuits.mouse.settings import FITTED_FILE
from olf_nest.resources import resource

if __name__ == "__main__":
    fit = olf.load(sys.argv[1])
    run = fit.run
    if run.get("experiment") != "mouse.fit":
        sys.exit(f"{sys.argv[1]} is no result of mouse.fit.")
    changed = "".join(f", {key} = {run['settings'][key]}" for key in run["changed_settings"])
    head = (
        f"# The outcome of mouse.fit: {run['scale']} scale, seed {run['seed']}, "
        f"{run['precision']} precision{changed}.\n# Written by scripts/adopt_mouse_fit.py.\n"
    )
    FITTED_FILE.write_text(head + tomli_w.dumps(dict(fit.summary)), encoding="utf-8")
    rounds = fit.tried.drop(columns="network").groupby(["round", "stage"]).mean()
    folder = resource("experiments") / "mouse" / "measured"
    folder.mkdir(exist_ok=True)
    rounds.T.to_csv(folder / "fit-rounds.csv", float_format="%.4g")
