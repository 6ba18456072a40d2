"""What the fit may change, and what it aims at. Nothing else enters it."""

import math
from typing import NamedTuple


class Free(NamedTuple):
    """A value starts at `start`. `step` is how far the fit looks around: a share, if `relative`."""

    start: float
    step: float
    relative: bool = True

    def at(self, steps: float) -> float:
        if self.relative:
            return self.start * math.exp(self.step * steps)
        return self.start + self.step * steps


class Target(NamedTuple):
    """A miss counts in units of `slack`, the logarithm of a factor."""

    value: float
    slack: float
    source: str


_IURILLI, _CHAE, _OURS = "Iurilli and Datta 2017", "Chae 2019", "ours"
CONCENTRATIONS = (0.1, 1.0, 3.0)

FREE = {
    "bulb": {
        "air_hz": Free(120, 0.15),
        "odor_hz": Free(1400, 0.2),
        "odor_spread": Free(0.6, 0.2),
        "receptor_wander": Free(0.4, 0.15),
        "receptor_to_mitral_ns": Free(0.93, 0.1),
        "receptor_to_periglomerular_mv": Free(11.5, 0.1),
        "periglomerular_to_receptor": Free(4, 0.2),
        "receptor_to_short_axon_mv": Free(0.61, 0.08),
        "short_axon_to_receptor": Free(3, 0.25),
        "background_to_mitral_ns": Free(2.35, 0.08),
        "mitral_bias_pa": Free(56, 6, False),
        "mitral_bias_sd_pa": Free(72, 0.15),
        "granule_to_mitral_ns": Free(310, 0.1),
        "mitral_to_granule_ns": Free(3.2, 0.1),
    },
    "cortex": {
        "rest_mv": Free(-58.4, 0.3, False),
        "rest_sd_mv": Free(0.87, 0.2),
        "reset_mv": Free(-55.5, 0.6, False),
        "fast_noise_mv": Free(5.1, 0.06),
        "slow_noise_mv": Free(1.8, 0.12),
        "common_noise_mv": Free(0.87, 0.2),
        "mitral_to_pyramidal_mv": Free(61, 0.1),
        "tufted_to_pyramidal_mv": Free(11, 0.25),
        "afferent_spread": Free(0.85, 0.08),
        "offset_hz": Free(6.25, 0.2, False),
        "feedforward_to_pyramidal_mv": Free(2.7, 0.2),
        "pyramidal_to_pyramidal_mv": Free(18, 0.1),
        "pyramidal_to_feedback_mv": Free(310, 0.1),
        "feedback_to_pyramidal_mv": Free(18, 0.1),
    },
}

TARGETS = {
    "bulb": {
        "mitral_baseline_rate_hz": Target(6.6, 0.12, "Bolding 2020"),
        "mitral_spontaneous_sd_hz": Target(6.5, 0.3, "Bolding 2020"),
        "mitral_odor_over_rest": Target(1, 0.04, "Bolding and Franks 2017"),
        "mitral_activated_share": Target(0.115, 0.12, _CHAE),
        "mitral_suppressed_share": Target(0.058, 0.15, _CHAE),
        "mitral_vector_strength": Target(0.25, 0.2, f"{_OURS}: most cells are then locked"),
        "mitral_rate_highest_over_lowest": Target(1, 0.08, "Bolding and Franks 2017"),
        "mitral_activated_range": Target(1.5, 0.08, f"{_OURS}: well within a factor of 2"),
        "granule_responding_share": Target(0.15, 0.3, f"{_OURS}: a minority"),
        "lfp_gamma_prominence": Target(7, 0.6, f"{_OURS}: a clear peak"),
        "lfp_gamma_hz": Target(63, 0.15, f"{_OURS}: the middle of 40 to 100 Hz"),
    },
    "cortex": {
        "pyramidal_baseline_rate_hz": Target(2.77, 0.12, _IURILLI),
        "pyramidal_spontaneous_median_hz": Target(1.2, 0.15, f"{_IURILLI}: 0.95; Bolding: 1.68"),
        "pyramidal_odor_over_rest": Target(1.17, 0.15, _IURILLI),
        "pyramidal_activated_share": Target(0.079, 0.1, _IURILLI),
        "pyramidal_suppressed_share": Target(0.055, 0.15, _IURILLI),
        "pyramidal_never_activated_share": Target(0.67, 0.4, _IURILLI),
        "pyramidal_activated_rise_hz": Target(8.3, 0.15, _IURILLI),
        "pyramidal_first_sniff_peak_over_rest": Target(1.56, 0.3, _IURILLI),
        "pyramidal_fano_factor": Target(2.17, 0.1, _IURILLI),
        "pyramidal_interval_cv": Target(1.5, 0.25, _IURILLI),
        "pyramidal_noise_correlation": Target(0.018, 0.2, f"{_IURILLI}: its interval's low end"),
        "pyramidal_decoding_accuracy_100_cells": Target(0.49, 0.07, _IURILLI),
        "feedback_inhibitory_activated_share": Target(0.8, 0.12, f"{_OURS}: most, at any size"),
    },
}
