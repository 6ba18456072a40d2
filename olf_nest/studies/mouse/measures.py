"""What is measured in a session, by the analysis that `olf-nest responses` gives recordings."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from olf_nest.analysis.responses.measures import measure_group
from olf_nest.analysis.responses.windows import Windows
from olf_nest.analysis.spectrum import lfp_spectrum, prominences
from olf_nest.analysis.spikes import select
from olf_nest.io.readers.recording import Recording, recording_from_result
from olf_nest.result import Result, Tables, join_tables
from olf_nest.seeds import generator
from olf_nest.studies.mouse.session import SETTLING_MS

_MOST_CELLS = {"granule": 500}  # a sample of these is enough
_OTHER_CELLS = 10_000
_BANDS_HZ = {"theta": (2, 12), "gamma": (20, 150)}  # where each peak is sought
_SPECTRUM_WINDOW_MS = 1000
_FIRST_SNIFF_MS = 1000 / 3.5


def quotient(above: float, below: float) -> float:
    return above / below if below else np.nan


def part_of(result: Result, **labels: Any) -> Result:
    """The trials with these labels."""
    names = result.tables.keys() & {"trials", "spikes", "events", "lfp"}
    tables = {n: select(result.tables[n], **labels).drop(columns=list(labels)) for n in names}
    return Result(tables, {}, result.run)


def recorded(result: Result, population: str) -> Recording:
    """Of a large population, a random sample."""
    whole = recording_from_result(result, population)
    most = _MOST_CELLS.get(population, _OTHER_CELLS)
    if len(whole.cells) <= most:
        return whole
    return whole.part(np.sort(generator(0, "sample").choice(len(whole.cells), most, False)))


def windows_of(result: Result, window_ms: float) -> Windows:
    """The baseline begins 2 s before the odor, as for the recordings, or else with the air."""
    air_ms = result.run["onset_ms"] - SETTLING_MS
    start = -min(air_ms, max(2000, window_ms))
    whole = (-air_ms, result.run["duration_ms"] - result.run["onset_ms"])
    return Windows((0, window_ms), (start, start + window_ms), (-air_ms, 0), whole)


def measured(result: Result, populations: Iterable[str], window_ms: float) -> Tables:
    """The tables of `olf.responses`, with each population as a group, and a few more measures."""
    parts, windows = [], windows_of(result, window_ms)
    for name in populations:
        tables, _ = measure_group([recorded(result, name)], windows, resamples=0, seed=1)
        further = pd.DataFrame(_further(tables).items(), columns=["measure", "value"])
        tables["measures"] = pd.concat([tables["measures"][list(further)], further])
        for table in tables.values():
            table.insert(0, "group", name)
        parts.append(tables)
    return join_tables(parts)


def _further(tables: Tables) -> dict[str, float]:
    known = tables["measures"].set_index("measure").value
    pairs, psth, rest_hz = tables["responses"], tables["psth"], known["baseline_rate_hz"]
    peak_hz = psth.rate_hz[psth.time_ms.between(0, _FIRST_SNIFF_MS)].max()
    changes = pairs.assign(change=pairs.rate_hz - pairs.baseline_rate_hz)
    between = changes.pivot(index="cell", columns="odor", values="change").corr().to_numpy()
    responding = known["activated_share"] + known["suppressed_share"]
    return {
        "odor_over_rest": quotient(known["evoked_rate_hz"], rest_hz),
        "response_hz": known["evoked_rate_hz"] - rest_hz,
        "first_sniff_peak_over_rest": quotient(peak_hz, rest_hz),
        "responding_share": responding,
        "responding_over_chance": quotient(responding, 2 * known["shuffled_share"]),
        "spontaneous_sd_hz": tables["cells"].spontaneous_rate_hz.std(),
        "odor_correlation": pd.Series(between[np.triu_indices(len(between), 1)]).mean(),
    }


def as_summary(measures: pd.DataFrame) -> dict[str, float]:
    return dict(zip(measures["group"] + "_" + measures["measure"], measures["value"], strict=True))


def mean_spectrum(result: Result) -> pd.DataFrame:
    """Over air and odor, and over all trials."""
    each = lfp_spectrum(result.lfp, start_ms=SETTLING_MS, window_ms=_SPECTRUM_WINDOW_MS)
    return each.groupby("frequency_hz", as_index=False).power_uv2_per_hz.mean()


def rhythms(spectrum: pd.DataFrame) -> dict[str, float]:
    """Each band's most prominent peak, and the factor by which it stands out (1 for none)."""
    peaks, found = prominences(spectrum), {}
    for name, (low, high) in _BANDS_HZ.items():
        band = peaks[(peaks.index > low) & (peaks.index <= high)]
        found[f"lfp_{name}_hz"] = float(band.idxmax()) if len(band) else np.nan
        found[f"lfp_{name}_prominence"] = float(band.max()) if len(band) else 1.0
    gamma = spectrum[spectrum.frequency_hz.between(40, 100)]
    return found | {"lfp_gamma_power": float(gamma.power_uv2_per_hz.mean())}
