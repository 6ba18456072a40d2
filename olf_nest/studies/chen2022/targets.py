"""What the calibration aims at. The paper's text gives these as orderings; the margins are ours."""

from collections.abc import Mapping

import numpy as np

DELAY_MS, DELAY_TOLERANCE_MS = 16.0, 3.0
_FLOOR_HZ = 0.05  # keeps ratios of near-silent populations from counting
_WORST = 2.0
# effect: the measure, the measure it is set against, the least ratio of the two, and a weight
_RATIOS = {
    "burst": ("peak_hz_off", "baseline_hz_off", 5.0, 1.0),
    "single_burst": ("peak_hz_off", "late_peak_hz_off", 4.0, 1.0),
    "suppression": ("baseline_hz_off", "late_rate_hz_off", 1.25, 1.0),
    "lower_peak": ("peak_hz_off", "peak_hz_on", 1.5, 1.0),
    "more_late_firing": ("late_rate_hz_on", "late_rate_hz_off", 2.0, 1.0),
    "late_above_baseline": ("late_rate_hz_on", "baseline_hz_on", 1.5, 1.0),
    "persistence": ("late_rate_hz_on", "peak_hz_on", 0.25, 1.0),
    "driven_enhanced": ("driven_mitral_rate_hz_on", "driven_mitral_rate_hz_off", 1.15, 3.0),
    "others_suppressed": ("other_mitral_rate_hz_off", "other_mitral_rate_hz_on", 1.5, 1.0),
}
EFFECTS = ("delay", *_RATIOS)


def shortfalls(measures: Mapping[str, float]) -> dict[str, float]:
    """By how much each effect misses its target, in weighted log units; 0 where it is met."""
    miss = abs(measures["delay_ms_off"] - DELAY_MS) - DELAY_TOLERANCE_MS
    found = {"delay": miss / 10}
    for effect, (larger, smaller, ratio, weight) in _RATIOS.items():
        actual = (measures[larger] + _FLOOR_HZ) / (measures[smaller] + _FLOOR_HZ)
        found[effect] = weight * np.log(ratio / actual)
    return {k: float(np.clip(np.nan_to_num(v, nan=_WORST), 0, _WORST)) for k, v in found.items()}


def diverged() -> dict[str, float]:
    return dict.fromkeys(EFFECTS, _WORST)
