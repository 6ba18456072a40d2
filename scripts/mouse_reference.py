"""Measure the recordings that mouse.odors shows beside the model, and write their summary.

olf-nest data fetch iurilli2017 && olf-nest data fetch chae2019
python scripts/mouse_reference.py olf-data > olf_nest/studies/mouse/reference.json
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

import olf_nest as olf
from olf_nest.studies.mouse.reference import QUANTILES, SHOWN

_CHAE = "Chae et al. 2019 (doi:10.1038/s41593-019-0442-z): {} cells, imaged at a dilution of 1:100"


def piriform(data: Path) -> dict[str, Any]:
    found = olf.responses(data / "iurilli2017" / "aPCx_15.mat", window_s=(0, 1))
    measures = found.measures.set_index("measure")[["value", "low", "high"]]
    psth = found.psth[found.psth.time_ms.between(-1000, 1000)]
    return {
        "source": f"Iurilli and Datta 2017 (doi:10.1016/j.neuron.2017.02.010): {len(found.cells)} "
        "units of the anterior piriform cortex",
        "measures": {name: _rounded(measures.loc[name]) for name in SHOWN["pyramidal"]},
        "rate_quantiles_hz": _rounded(found.cells.spontaneous_rate_hz.quantile(QUANTILES)),
        "psth": {name: _rounded(psth[name]) for name in ("time_ms", "rate_hz")},
        "decoding": {name: _rounded(found.decoding[name]) for name in ("cells", "accuracy")},
    }


def imaged(data: Path, cells: str) -> dict[str, Any]:
    """With 95% intervals from resampling the fields of view."""
    fields = [loadmat(path) for path in sorted((data / "chae2019" / cells).glob("?h_*.mat"))]

    def measure(chosen: Any) -> list[float]:
        size, p = (np.hstack([fields[n][name] for n in chosen]) for name in "RP")
        between = np.corrcoef(size * (p < 0.1) * (size > 0))[np.triu_indices(len(size), 1)]
        shares = [np.mean((p < 0.05) & (sign * size > 0)) for sign in (1, -1)]
        return [*shares, np.nanmean(between)]

    count = len(fields)
    samples = [measure(own) for own in np.random.default_rng(1).integers(count, size=(500, count))]
    columns = np.vstack([measure(range(count)), np.quantile(samples, [0.025, 0.975], axis=0)]).T
    names = ("activated_share", "suppressed_share", "odor_correlation")
    return {
        "source": _CHAE.format(f"{sum(field['R'].shape[1] for field in fields)} {cells}"),
        "measures": {name: _rounded(own) for name, own in zip(names, columns, strict=True)},
    }


def reference(data: Path) -> dict[str, Any]:
    return {"pyramidal": piriform(data)} | {n: imaged(data, n) for n in ("mitral", "tufted")}


def _rounded(values: Any) -> list[float]:
    return [float(f"{value:.3g}") for value in values]


if __name__ == "__main__":
    groups = reference(Path(sys.argv[1])).items()
    print("{\n" + ",\n".join(f'"{name}": {json.dumps(own)}' for name, own in groups) + "\n}")
