"""The time course of a population's response to one odor (Fig 4D), and mitral rates."""

import numpy as np
import pandas as pd

from olf_nest.analysis.information import Windows, population_rates
from olf_nest.analysis.spikes import select, spike_counts
from olf_nest.circuits.chen import MITRAL
from olf_nest.circuits.chen_wiring import MITRAL_CELLS
from olf_nest.circuits.piriform import FEEDBACK, PYRAMIDAL
from olf_nest.stimuli.chen import SNIFF_MS, ChenOdor

WINDOWS = Windows(0, SNIFF_MS)
PEAK_WITHIN_MS = 40  # of the first glomerulus; ours, as the paper says only "the first peak"
LATE_MS = (35, 135)  # after the first glomerulus


def response_shape(time_ms: np.ndarray, rate_hz: np.ndarray, onset_ms: float) -> dict[str, float]:
    """The slope is fitted from the peak to where the rate is first back at its baseline."""
    since = time_ms - onset_ms
    baseline = rate_hz[since <= -WINDOWS.width_ms].mean()
    early = np.flatnonzero((since > 0) & (since <= PEAK_WITHIN_MS))
    peak = early[rate_hz[early].argmax()]
    below = np.flatnonzero(rate_hz[peak + 1 :] <= baseline)
    fall = slice(peak, peak + 2 + below[0] if len(below) else None)
    late = rate_hz[(since > LATE_MS[0]) & (since <= LATE_MS[1])]
    return {
        "baseline_hz": baseline,
        "peak_hz": rate_hz[peak],
        "delay_ms": since[peak] if rate_hz[peak] else np.nan,
        "slope_hz_per_ms": np.polyfit(time_ms[fall], rate_hz[fall], 1)[0],
        "late_rate_hz": late.mean(),
        "late_peak_hz": late.max(),
    }


def measure(
    spikes: pd.DataFrame, odor: ChenOdor, sizes: dict[str, int], trials: int
) -> dict[str, float]:
    """Of the mean over the `trials` in `spikes`. Other rates run from the first glomerulus on."""

    def shape(name: str) -> dict[str, float]:
        rate = population_rates(select(spikes, population=name), sizes[name] * trials, WINDOWS)
        return response_shape(WINDOWS.times_ms, rate, odor.onset_ms)

    def rates(name: str) -> np.ndarray:
        window = (odor.onset_ms, SNIFF_MS)
        counts = spike_counts(select(spikes, population=name), sizes[name], window)
        return 1000 * counts / (trials * (SNIFF_MS - odor.onset_ms))

    mitral, driven = rates(MITRAL), np.isin(np.arange(MITRAL_CELLS), odor.driven_cells())
    return shape(PYRAMIDAL) | {
        "mitral_delay_ms": shape(MITRAL)["delay_ms"],
        "driven_mitral_rate_hz": mitral[driven].mean(),
        "other_mitral_rate_hz": mitral[~driven].mean(),
        "feedback_inhibitory_rate_hz": rates(FEEDBACK).mean(),
    }


def state(feedback: object) -> str:
    return "on" if feedback else "off"


def mean_by_state(table: pd.DataFrame) -> dict[str, float]:
    """The mean of each measure, as `<measure>_off` and `<measure>_on`."""
    means = table.groupby("feedback")[list(table.select_dtypes("float"))].mean()
    return {f"{name}_{state(on)}": row[name] for name in means for on, row in means.iterrows()}
