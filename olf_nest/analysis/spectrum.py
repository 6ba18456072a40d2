"""The power spectrum of a field potential, as in Kersen 2022."""

import numpy as np
import pandas as pd
from scipy import signal

from olf_nest.errors import InputError

_CUTOFF_HZ = 200.0


def lfp_spectrum(
    lfp: pd.DataFrame, *, start_ms: float = 200.0, stop_ms: float = np.inf, window_ms: float = 400.0
) -> pd.DataFrame:
    """`frequency_hz` and `power_uv2_per_hz` of each trial and condition in an `lfp` table.

    The signal is low-passed at 200 Hz (sixth-order Butterworth), cut to the span and detrended;
    then Welch's windows overlap by half. A span shorter than `window_ms` is one window.
    """
    keys = [column for column in lfp.columns if column not in ("time_ms", "lfp_uv")]
    spectra = []
    for key, trace in lfp.groupby(keys, observed=True, sort=False) if keys else [((), lfp)]:
        times = trace.time_ms.to_numpy()
        inside = (times > start_ms) & (times <= stop_ms)
        if inside.sum() < 32:
            raise InputError(f"A spectrum needs 32 samples after {start_ms:g} ms. Simulate longer.")
        rate_hz = 1000 / np.median(np.diff(times))
        values = trace.lfp_uv.to_numpy()
        if rate_hz > 2 * _CUTOFF_HZ:
            lowpass = signal.butter(6, _CUTOFF_HZ, fs=rate_hz, output="sos")
            values = signal.sosfiltfilt(lowpass, values)
        values = signal.detrend(values[inside])
        samples = min(len(values), round(window_ms * rate_hz / 1000))
        frequency, power = signal.welch(values, rate_hz, "hamming", nperseg=samples)
        columns = {"frequency_hz": frequency, "power_uv2_per_hz": power}
        spectra.append(pd.DataFrame(dict(zip(keys, key, strict=True)) | columns))
    return pd.concat(spectra, ignore_index=True)


def peak_frequency(spectrum: pd.DataFrame, low_hz: float = 0.0, high_hz: float = np.inf) -> float:
    """Where the mean of the table's spectra is highest, above `low_hz` and up to `high_hz`."""
    mean = spectrum.groupby("frequency_hz").power_uv2_per_hz.mean()
    band = mean[(mean.index > low_hz) & (mean.index <= high_hz)]
    return float(band.idxmax()) if band.max() > 0 else np.nan


def prominent_frequency(spectrum: pd.DataFrame, low_hz: float, high_hz: float = np.inf) -> float:
    """The local maximum of the mean spectrum that stands out by the largest factor; NaN if none.

    Unlike `peak_frequency`, this cannot be the band's edge on the flank of a slower rhythm.
    """
    peaks = prominences(spectrum)
    band = peaks[(peaks.index > low_hz) & (peaks.index <= high_hz)]
    return float(band.idxmax()) if len(band) else np.nan


def prominences(spectrum: pd.DataFrame) -> pd.Series:
    """By frequency, the factor by which each local maximum of the mean spectrum stands out."""
    mean = spectrum.groupby("frequency_hz").power_uv2_per_hz.mean()
    mean = mean[mean > 0]
    places, found = signal.find_peaks(np.log(mean.to_numpy()), prominence=0)
    return pd.Series(np.exp(found["prominences"]), mean.index[places])
