"""The summary of stern2018.concentration."""

from itertools import product

import pandas as pd

from olf_nest.analysis.intervals import with_intervals
from olf_nest.analysis.spikes import select
from olf_nest.result import Tables
from olf_nest.studies.stern2018.conditions import (
    BULB_ONLY,
    FULL,
    NO_FFI,
    NO_RECURRENCE,
    SERIES,
    SHARES,
    WEAK_FBI,
)
from olf_nest.studies.stern2018.measures import WINDOWS_MS


def summarise(tables: Tables) -> tuple[dict[str, float], pd.DataFrame]:
    """Means over networks, with 95% intervals as `_low` and `_high`, then the read-out; and each
    network's values.

    A key is of the whole circuit and of f = 0.1, unless it names a control, or f03 or f30.
    """
    measures = _responses(tables["responses"]) | _correlations(tables["correlations"])
    each = pd.DataFrame({key: values.to_numpy() for key, values in measures.items()})
    return with_intervals(measures) | _readout(tables["readout"]), each


def _responses(table: pd.DataFrame) -> dict[str, pd.Series]:
    low, reference, high = SHARES.values()

    def mean(column: str, condition: str, share: float = reference) -> pd.Series:
        return select(table, condition=condition, share=share).groupby("network")[column].mean()

    found = {"rest_active_percent": mean("active_percent", FULL, 0)}
    for condition in SERIES:
        prefix = "" if condition == FULL else f"{condition}_"
        for column in ("active_percent", "peak_ms", "glomeruli_at_peak"):
            found[prefix + column] = mean(column, condition)
        for tag, share in (("f03", low), ("f30", high)):
            found[f"{prefix}{tag}_active_percent"] = mean("active_percent", condition, share)
        for name, column in (
            ("cells", "active_percent"),
            ("spikes", "spikes"),
            ("peak", "peak_hz"),
        ):
            growth = mean(column, condition, high) / mean(column, condition, low)
            found[f"{prefix}{name}_growth"] = growth
        rise = found[f"{prefix}f30_active_percent"] - found[f"{prefix}f03_active_percent"]
        found[f"{prefix}rise_percent"] = rise
    for condition in (NO_FFI, NO_RECURRENCE):
        found[f"{condition}_slope_ratio"] = (
            found[f"{condition}_rise_percent"] / found["rise_percent"]
        )
    return found | {
        "f03_peak_ms": mean("peak_ms", FULL, low),
        "f30_peak_ms": mean("peak_ms", FULL, high),
        "bulb_only_peak_ms": mean("peak_ms", BULB_ONLY),
        "weak_fbi_active_percent": mean("active_percent", WEAK_FBI),
    }


def _correlations(table: pd.DataFrame) -> dict[str, pd.Series]:
    found = {}
    for window in WINDOWS_MS:
        own = select(table, window=window)
        found[f"{window}_same_correlation"] = own.same
        found[f"{window}_other_correlation"] = own.other
        found[f"{window}_correlation_ratio"] = own.same / own.other
    whole = select(table, window="whole")
    return found | {"correlation_gap": whole.same - whole.other, "shuffled_gap": whole.shuffled_gap}


def _readout(table: pd.DataFrame) -> dict[str, float]:
    found = {}
    true, shuffled = select(table, labels="true"), select(table, labels="shuffled", window="early")
    for window, (tag, share) in product(
        WINDOWS_MS, zip(("f03", "f10", "f30"), SHARES.values(), strict=True)
    ):
        found[f"{window}_{tag}_hits"] = select(true, window=window, share=share).hits.item()
    found["worst_rejections"] = true.rejections.min()
    found["early_worst_hits"] = select(true, window="early").hits.min()
    found["shuffled_worst_hits"] = shuffled.hits.min()
    return {key: float(value) for key, value in found.items()}
