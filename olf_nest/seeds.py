"""Random streams keyed by what they are for, so that none depends on another's use."""

import hashlib
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray

from olf_nest.errors import InputError


def derive_seed(seed: int, *purpose: str | int) -> int:
    """A 52-bit seed (exact as a double) that depends only on `seed` and `purpose`."""
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed must be a whole number, 0 or more, not {seed!r}.")
    text = "\0".join(str(part) for part in (int(seed), *purpose))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big") >> 12


def generator(seed: int, *purpose: str | int) -> np.random.Generator:
    """A NumPy generator for one purpose, such as `generator(seed, "odor", 3)`."""
    return np.random.default_rng(derive_seed(seed, *purpose))


def keyed_uniform(seed: int, keys: ArrayLike) -> NDArray[np.float64]:
    """A number in (0, 1) for each integer key, whichever other keys are asked for.

    `seed` should come from `derive_seed`. The hash is SplitMix64 (Steele, Lea and Flood 2014).
    """
    word = (np.atleast_1d(keys).astype(np.uint64) + np.uint64(seed)) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    word = (word ^ (word >> np.uint64(31))) >> np.uint64(12)
    return (word.astype(np.float64) + 0.5) * 2.0**-52


def keyed_normal(seed: int, keys: ArrayLike) -> NDArray[np.float64]:
    """As `keyed_uniform`, but standard normal."""
    from scipy.special import ndtri

    return ndtri(keyed_uniform(seed, keys))
