"""Sixteen floats as one value inside a numba kernel.

The assignment and tree bounds work on rows of ten to thirty numbers, too short for the loop
vectoriser to pay. These operations name LLVM's portable vector type directly, and LLVM maps it to
the registers of whatever processor it runs on. `+`, `-`, `*` and `/` work lane by lane, and a plain
number on either side stands for itself in every lane. They cannot be called from Python.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)

WIDTH = 16
_ALIGNMENT = 64
_INT32 = ir.VectorType(ir.IntType(32), WIDTH)
_INT64 = ir.VectorType(ir.IntType(64), WIDTH)
# For each precision: the bits of mantissa in a float's leading 32, and the exponent's bias.
_LAYOUT = {32: (23, 127), 64: (20, 1023)}

lean = register_jitable(error_model="numpy", _nrt=False)
"""Marks a part of a kernel that allocates nothing, and so need not count references to arrays."""


class Lanes(types.Type):
    """The numba type of `WIDTH` floats."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, WIDTH))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    ]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, context.get_value_type(Lanes(array_type.dtype)).as_pointer())


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if isinstance(kind, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    number = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(empty, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_INT32, None))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The `WIDTH` entries of a C-contiguous array that start at the tuple `index`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return Lanes(array.dtype)(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes, or one number in every lane, where `load` would read them."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _spread(context, builder, arguments[2], value, Lanes(array.dtype))
        builder.store(lanes, _address(context, builder, signature, arguments), align=4)

    if isinstance(value, Lanes) and value.dtype != array.dtype:
        return None
    return types.none(array, index, value), emit


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """A float in every lane, at its own precision."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(context, builder, arguments[0], number, signature.return_type)

    return Lanes(number)(number), emit


@intrinsic
def widen(_: Any, lanes: Any) -> Any:
    """Single-precision lanes in double precision."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fpext(arguments[0], context.get_value_type(signature.return_type))

    return Lanes(types.float64)(lanes), emit


def _lanewise(function: Any, combine: Callable[[Any, Any, Any], Any]) -> None:
    """Give a function of two arguments its meaning where either is lanes."""

    @type_callable(function)
    def _(_context: Any) -> Any:
        return lambda left, right: next((k for k in (left, right) if isinstance(k, Lanes)), None)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = (
            _spread(context, builder, value, kind, signature.return_type)
            for value, kind in zip(arguments, signature.args, strict=True)
        )
        return combine(builder, left, right)

    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *kinds)(emit)


def lesser(left: Any, right: Any) -> Any:
    """The minimum in each lane."""
    raise TypeError("lanes exist only inside kernels")


def greater(left: Any, right: Any) -> Any:
    """The maximum in each lane."""
    raise TypeError("lanes exist only inside kernels")


_lanewise(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_lanewise(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_lanewise(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_lanewise(operator.truediv, lambda builder, a, b: builder.fdiv(a, b, flags=["contract"]))
_lanewise(lesser, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_lanewise(greater, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def total_of(_: Any, lanes: Any) -> Any:
    """The sum of the lanes, added in a fixed order."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, half = arguments[0], WIDTH // 2
        while half:
            partner = ir.Constant(_INT32, [lane ^ half for lane in range(WIDTH)])
            value = builder.fadd(value, builder.shuffle_vector(value, value, partner))
            half //= 2
        return builder.extract_element(value, ir.IntType(32)(0))

    return lanes.dtype(lanes), emit


@intrinsic
def rough_exp2(_: Any, lanes: Any) -> Any:
    """2**x, linear between whole x (Schraudolph 1999). The caller keeps it in the normal range."""
    mantissa, bias = _LAYOUT[lanes.dtype.bitwidth]

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        scaled = builder.fmul(arguments[0], ir.Constant(kind, [2.0**mantissa] * WIDTH))
        bits = builder.fptosi(scaled, _INT32)
        bits = builder.add(bits, ir.Constant(_INT32, [bias << mantissa] * WIDTH))
        if lanes.dtype.bitwidth == 64:
            bits = builder.shl(builder.zext(bits, _INT64), ir.Constant(_INT64, [32] * WIDTH))
        return builder.bitcast(bits, kind)

    return lanes(lanes), emit


@intrinsic
def rough_log2(_: Any, lanes: Any) -> Any:
    """The inverse of `rough_exp2`. It is finite at zero."""
    mantissa, bias = _LAYOUT[lanes.dtype.bitwidth]

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        if lanes.dtype.bitwidth == 64:
            bits = builder.bitcast(arguments[0], _INT64)
            bits = builder.trunc(builder.lshr(bits, ir.Constant(_INT64, [32] * WIDTH)), _INT32)
        else:
            bits = builder.bitcast(arguments[0], _INT32)
        bits = builder.sub(bits, ir.Constant(_INT32, [bias << mantissa] * WIDTH))
        return builder.fmul(builder.sitofp(bits, kind), ir.Constant(kind, [2.0**-mantissa] * WIDTH))

    return lanes(lanes), emit


def padded(count: int) -> int:
    """`count`, rounded up to whole sets of lanes."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


class Workspace:
    """Arrays that one node after another uses. `layout` gives their shapes and types by size.

    Each starts on a cache line, so that no load straddles two.
    """

    def __init__(self, layout: Callable[..., Sequence[tuple[tuple[int, ...], Any]]]) -> None:
        self._layout = layout
        self._memory = np.zeros(0, np.uint8)
        self._known: dict[tuple[int, ...], tuple[np.ndarray, list[np.ndarray]]] = {}

    def zeros(self, *sizes: int) -> list[np.ndarray]:
        """They take the place of the last call's."""
        if sizes in self._known:
            used, arrays = self._known[sizes]
            used.fill(0)
            return arrays
        places, end = [], 0
        for shape, dtype in self._layout(*sizes):
            places.append((shape, dtype, end))
            end += -(-math.prod(shape) * np.dtype(dtype).itemsize // _ALIGNMENT) * _ALIGNMENT
        if end > len(self._memory):
            block = np.zeros(end + _ALIGNMENT, np.uint8)
            self._memory, self._known = block[-block.ctypes.data % _ALIGNMENT :], {}
        else:
            self._memory[:end] = 0
        arrays = [np.ndarray(shape, dtype, self._memory, at) for shape, dtype, at in places]
        self._known[sizes] = self._memory[:end], arrays
        return arrays
