"""Parameters of Kersen's mitral and granule cells, with their variability."""

from collections.abc import Callable, Mapping
from itertools import count

import numpy as np
from numpy.typing import NDArray

from olf_nest.anatomy.placement import ParameterSet, redraw_until_accepted
from olf_nest.seeds import derive_seed, keyed_normal

Values = dict[str, NDArray[np.float64]]

# Table 1. The .nestml files have the same values as their defaults.
MITRAL = {"k": 2.5, "a": 0.02, "b": 12.0, "c": -70.0, "d": 13.0, "V_r": -58.0, "V_t": -49.0}
MITRAL |= {"C_m": 191.0}
GRANULE = {"k": 0.067, "a": 0.01, "b": -0.133, "c": -75.0, "d": 2.0, "V_r": -71.0, "V_t": -39.0}
GRANULE |= {"C_m": 48.0}
_AUTHORS_MITRAL = {"c": -65.0}
_AUTHORS_GRANULE = {"d": 1.2}
_PUBLISHED_VARIABILITY = 0.1


def mitral_parameters(
    ids: NDArray[np.integer], parameters: ParameterSet, variability: float, seed: int
) -> Values:
    means = MITRAL | (_AUTHORS_MITRAL if parameters == "authors" else {})
    spreads = {name: variability * abs(mean) for name, mean in means.items()}
    return _draw(ids, means, spreads, _is_excitable, derive_seed(seed, "mitral cells"))


def granule_parameters(
    ids: NDArray[np.integer], parameters: ParameterSet, variability: float, seed: int
) -> Values:
    authors = parameters == "authors"
    means = GRANULE | (_AUTHORS_GRANULE if authors else {})
    spreads = {name: variability * abs(mean) for name, mean in means.items()}
    wide = {"b": 0.2, "k": 0.1} if authors else {n: abs(means[n]) * 2 / 3 for n in ("b", "k")}
    spreads |= {name: sd * variability / _PUBLISHED_VARIABILITY for name, sd in wide.items()}

    def is_like_a_granule_cell(cell: Values) -> NDArray[np.bool_]:
        gap = cell["V_t"] - cell["V_r"]
        conductance = cell["b"] + cell["k"] * gap  # nS, the inverse of the input resistance
        rheobase = conductance**2 / (4 * cell["k"])
        return (
            _is_excitable(cell)
            & (cell["b"] < 0)
            & (gap >= (20 if authors else 0))
            & (rheobase >= 10)
            & (rheobase <= 70)
            & (conductance >= 1 / 1.5)
            & (conductance <= 1 / 0.25)
        )

    return _draw(ids, means, spreads, is_like_a_granule_cell, derive_seed(seed, "granule cells"))


def _is_excitable(cell: Values) -> NDArray[np.bool_]:
    positive = (cell["k"] > 0) & (cell["a"] > 0) & (cell["C_m"] > 0)
    return positive & (cell["V_r"] < cell["V_t"]) & (cell["c"] < cell["V_t"])


def _draw(
    ids: NDArray[np.integer],
    means: Mapping[str, float],
    spreads: Mapping[str, float],
    accept: Callable[[Values], NDArray[np.bool_]],
    seed: int,
) -> Values:
    """Redraws a whole cell until it is accepted. A cell's values depend on its id alone."""
    attempts = count()

    def draw(cells: NDArray[np.intp]) -> tuple:
        attempt = next(attempts)
        drawn = {
            name: mean + spreads[name] * keyed_normal(derive_seed(seed, name, attempt), ids[cells])
            for name, mean in means.items()
        }
        return accept(drawn), *drawn.values()

    return dict(zip(means, redraw_until_accepted(len(ids), draw), strict=True))
