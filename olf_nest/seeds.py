"""Random streams keyed by what they are for, so that none depends on another's use."""

import hashlib
from numbers import Integral

import numpy as np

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
