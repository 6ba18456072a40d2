"""Four doubles in one vector register, for Numba: one lane a stimulus.

All stimuli pass through the same scattered wiring, so four cost as much as one. Numba does not
find this form by itself. Arrays are C-ordered with shape (rows, 4), and rows are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

LANES = 4
intrinsic: Any = extending.intrinsic  # its stubs do not know that callers omit the first argument
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ROWS = types.Array(types.float64, 2, "C")


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="olf_nest_lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _Lanes()


def _address(context: Any, builder: Any, array: Any, row: Any) -> Any:
    data = context.make_array(_ROWS)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, *values), align=8)

    return _lanes(_ROWS, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, *values[:2]), align=8)

    return types.void(_ROWS, types.intp, _lanes), emit


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """The same number in each lane."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector = _VECTOR(None)
        for lane in range(LANES):
            vector = builder.insert_element(vector, values[0], ir.IntType(32)(lane))
        return vector

    return _lanes(types.float64), emit


@intrinsic
def add(typing: Any, first: Any, second: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda _, builder, __, values: builder.fadd(*values)


@intrinsic
def times(typing: Any, first: Any, second: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda _, builder, __, values: builder.fmul(*values)


@intrinsic
def rectify(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        positive = builder.fcmp_ordered(">", values[0], _VECTOR(None))
        return builder.select(positive, values[0], _VECTOR(None))

    return _lanes(_lanes), emit
