"""The time course of an odor that arrives through the nostrils or through the throat.

Craft et al. (2023) draw both in Fig 4B and give no formula. These are those of their released code.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from olf_nest.errors import unknown

Modality = Literal["ortho", "retro"]
MODALITIES: tuple[Modality, Modality] = ("ortho", "retro")
RESTING_LEVEL = 0.14
# What multiplies the level in the rate model's excitatory and inhibitory input.
DRIVE_HZ = {"ortho": (80.0, 95.0), "retro": (50.0, 15.0)}
_RETRO_PARTS_MS = 202.2


def orthonasal_level(time_ms: ArrayLike) -> NDArray[np.float64]:
    """Receptor input, without unit, at times from the odor's onset. It is 0.14 before, peaks at
    0.43 near 195 ms, and has fallen most of the way back by 700 ms."""
    time_ms = np.asarray(time_ms, dtype=float)
    t = np.maximum(time_ms, 0)
    level = 0.15 + 0.1035 * t * (np.exp(-t / 100) - np.exp(-t / 95))
    return np.where(time_ms < 0, RESTING_LEVEL, level)


def retronasal_level(time_ms: ArrayLike) -> NDArray[np.float64]:
    """As `orthonasal_level` for the first 202.2 ms; then it stays high for about a second."""
    time_ms = np.asarray(time_ms, dtype=float)
    s = np.maximum(time_ms, 0) + 200
    level = 0.25 + 0.001 * s * (np.exp(-s / 500) - np.exp(-s / 5))
    return np.where(time_ms <= _RETRO_PARTS_MS, orthonasal_level(time_ms), level)


def modality_level(modality: str, time_ms: ArrayLike) -> NDArray[np.float64]:
    """The level of "ortho" or "retro"."""
    if modality not in MODALITIES:
        raise unknown("modality", modality, MODALITIES)
    return (orthonasal_level if modality == "ortho" else retronasal_level)(time_ms)
