"""Adams's rule for which granule cells live: those that the odor environment keeps active."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from olf_nest.errors import InputError


def survival_probability(
    activity: ArrayLike,
    *,
    activity_threshold: float = 3.0,
    survival_threshold: float = 3.0,
    slope: float = 5.0,
) -> NDArray[np.float64]:
    """Each granule cell's chance to survive one step (Adams et al. 2019, Eqs 6 and 7).

    `activity` has one row a stimulus and one column a cell. A cell's resilience is its activity
    above `activity_threshold` (G_th), summed over the stimuli. Half the cells survive at a
    resilience of `survival_threshold` (R_0), and 88% at 1 / `slope` (gamma_R) above it. The
    defaults are the paper's, for its unitless rates: give all three for activity in other units.
    """
    values = np.asarray(activity, dtype=float)
    if values.ndim != 2 or not np.isfinite(values).all():
        raise InputError("activity must be finite numbers, one row a stimulus, one column a cell.")
    resilience = np.maximum(values - activity_threshold, 0).sum(axis=0)
    return expit(2 * slope * (resilience - survival_threshold))  # (tanh + 1) / 2, but faster
