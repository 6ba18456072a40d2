"""What awake mice show. scripts/mouse_reference.py makes reference.json from the public data."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

QUANTILES = np.linspace(0.05, 0.95, 19)
_IMAGED = {
    "activated_share": "Activated",
    "suppressed_share": "Suppressed",
    "odor_correlation": "Odor\ncorrelation",
}
SHOWN = {
    "pyramidal": {
        "baseline_rate_hz": "Rest (Hz)",
        "spontaneous_median_hz": "Median (Hz)",
        "evoked_rate_hz": "Odor (Hz)",
        "activated_share": "Activated",
        "suppressed_share": "Suppressed",
        "activated_rise_hz": "Rise (Hz)",
        "fano_factor": "Fano factor",
        "noise_correlation": "Noise\ncorrelation",
        "lifetime_sparseness": "Lifetime\nsparseness",
    },
    "mitral": {"baseline_rate_hz": "Rest (Hz)"} | _IMAGED,
    "tufted": _IMAGED,
}
_MITRAL_RATE = (
    "mitral",
    "baseline_rate_hz",
    6.6,
    np.nan,
    np.nan,
    "Bolding et al. 2020 (eLife 53125)",
)


def recordings() -> dict[str, Any]:
    return json.loads(Path(__file__).with_name("reference.json").read_text(encoding="utf-8"))


def reference_table() -> pd.DataFrame:
    """As the table `measures`, with each value's `source`."""
    rows = [
        (group, measure, *values, own["source"])
        for group, own in recordings().items()
        for measure, values in own["measures"].items()
    ]
    columns = ["group", "measure", "value", "low", "high", "source"]
    return pd.DataFrame([*rows, _MITRAL_RATE], columns=columns)
