"""Gauss-Newton steps for noisy misses, with slopes from a regression over all candidates so far."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

Floats = NDArray[np.float64]

_KEPT = 0.8  # a round's weight, over that of the next
_RIDGE = 1.0  # on the slopes
_DAMPING, _PULL = 1.0, 0.15  # on the step, and on the distance from the start
_LONGEST_STEP = 1.5


class Batch(NamedTuple):
    """Candidates on one network: their `places` and `misses`, one row each."""

    round: int
    places: Floats
    misses: Floats


def next_place(batches: Sequence[Batch], place: Floats) -> Floats:
    """Slopes come from differences within a batch, which its network and odors do not enter."""
    weights = _KEPT ** (batches[-1].round - np.array([batch.round for batch in batches]))
    moves, changes = (
        np.vstack([np.sqrt(w) * (t - t.mean(axis=0)) for w, t in zip(weights, own, strict=True)])
        for own in ([b.places for b in batches], [b.misses for b in batches])
    )
    unit = np.eye(len(place))
    slopes = np.linalg.solve(moves.T @ moves + _RIDGE * unit, moves.T @ changes)
    here = [(batch.misses + (place - batch.places) @ slopes).mean(axis=0) for batch in batches]
    wanted = np.concatenate([-np.average(here, 0, weights), np.zeros(len(place)), -_PULL * place])
    system = np.vstack([slopes.T, _DAMPING * unit, _PULL * unit])
    return place + lsq_linear(system, wanted, (-_LONGEST_STEP, _LONGEST_STEP)).x
