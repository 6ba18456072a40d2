"""NumPy's PCG64 inside compiled loops: the numbers of `rng.random()`, without a call for each."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from olf_nest.machine.jit import compiled

Stream = tuple[Any, Any, Any, Any]  # the high and low words of the state, then of the increment

_FACTOR_HIGH, _FACTOR_LOW = np.uint64(0x2360ED051FC65DA4), np.uint64(0x4385DF649FCCF645)


@contextmanager
def borrowed(rng: np.random.Generator) -> Iterator[NDArray[np.uint64]]:
    """The words of a `Stream`. `rng` goes on from the state that the block leaves in them."""
    whole = dict(rng.bit_generator.state)
    if whole["bit_generator"] != "PCG64":
        raise TypeError(f"Expected a PCG64 generator, not {whole['bit_generator']}.")
    own = whole["state"]
    words = np.array([*divmod(own["state"], 2**64), *divmod(own["inc"], 2**64)], np.uint64)
    yield words
    own["state"] = int(words[0]) << 64 | int(words[1])
    rng.bit_generator.state = whole


def _wide_product(_: Any, a: Any, b: Any, c: Any) -> Any:
    """The high and low words of a × b + c."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, wide = ir.IntType(64), ir.IntType(128)
        a, b, c = (builder.zext(argument, wide) for argument in arguments)
        whole = builder.add(builder.mul(a, b), c)
        halves = [builder.trunc(half, word) for half in (builder.lshr(whole, wide(64)), whole)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64, types.uint64), generate


_multiply_add: Any = intrinsic(_wide_product)


@compiled()
def draw(stream: Stream) -> tuple[float, Stream]:
    """A uniform number in [0, 1), and the stream after it."""
    high, low, step_high, step_low = stream
    carry, new_low = _multiply_add(low, _FACTOR_LOW, step_low)
    new_high = high * _FACTOR_LOW + (low * _FACTOR_HIGH + step_high + carry)
    word, turn = new_high ^ new_low, new_high >> np.uint64(58)
    word = word >> turn | word << (np.uint64(64) - turn & np.uint64(63))
    return np.int64(word >> np.uint64(11)) * 2.0**-53, (new_high, new_low, step_high, step_low)
