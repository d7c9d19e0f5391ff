"""Eight numbers as one value in a kernel, with `+`, `-` and `*`.

Numba vectorises long loops only, and keeps no block of sums in registers. This gives short loops the processor's
vector unit. LLVM maps the lanes to whatever registers there are, so no instruction set is assumed. Eight singles fill
one of AVX2's sixteen registers and eight doubles fill two, which bounds how many values a loop should hold.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from aodflow.dsp.kernels.compiler import kernel
from aodflow.dsp.types import RealArray

LANES = 8
Lanes = Any

_CACHE_LINE = 64
_INDEX = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, number: Any) -> None:
        super().__init__(f"Lanes({number})")
        self.number = number


def _vector(number: Any) -> Any:
    return ir.VectorType(ir.FloatType() if number == types.float32 else ir.DoubleType(), LANES)


register_model(_LanesType)(lambda manager, type_: models.PrimitiveModel(manager, type_, _vector(type_.number)))


def _number_in(array: Any) -> Any:
    return getattr(array.dtype, "underlying_float", array.dtype)


def _place(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, values[0]).data
    number = context.get_value_type(_number_in(signature.args[0]))
    return builder.gep(builder.bitcast(start, number.as_pointer()), [values[1]])


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = _vector(_number_in(signature.args[0]))
    return builder.bitcast(_place(context, builder, signature, values), vector.as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def load(typing: Any, array: Any, first: Any) -> Any:
    """The lanes from number `first` of a contiguous array, taken as flat and real. Nothing checks the bounds."""
    return _LanesType(_number_in(array))(array, types.intp), lambda *given: given[1].load(_address(*given), align=4)


@intrinsic  # type: ignore[untyped-decorator]
def store(typing: Any, array: Any, first: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return types.void(array, types.intp, _LanesType(_number_in(array))), generate


@intrinsic  # type: ignore[untyped-decorator]
def everywhere(typing: Any, number: Any) -> Any:
    """One number in every lane, in its own precision."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_vector(number)(None), values[0], _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))

    return _LanesType(number)(number), generate


@intrinsic  # type: ignore[untyped-decorator]
def number_at(typing: Any, array: Any, place: Any) -> Any:
    """The first of the numbers that `load` would give."""
    return _number_in(array)(array, types.intp), lambda *given: given[1].load(_place(*given))


@intrinsic  # type: ignore[untyped-decorator]
def like(typing: Any, array: Any, value: Any) -> Any:
    """The lanes in the precision of `array`."""
    number = _number_in(array)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convert = builder.fptrunc if number == types.float32 else builder.fpext
        return convert(values[1], _vector(number))

    return _LanesType(number)(array, value), generate


@intrinsic  # type: ignore[untyped-decorator]
def is_single(typing: Any, array: Any) -> Any:
    """Whether `array` is in single precision. Unlike its `itemsize`, this is known while compiling."""
    return types.boolean(array), lambda *_: ir.IntType(1)(_number_in(array) == types.float32)


def _shuffle(*places: int) -> Any:
    """A function that picks these places from two values side by side."""

    @intrinsic  # type: ignore[untyped-decorator]
    def pick(typing: Any, left: Any, right: Any) -> Any:
        mask = ir.VectorType(_INDEX, LANES)(list(places))
        return left(left, left), lambda _, builder, __, pair: builder.shuffle_vector(*pair, mask)

    return pick


evens, odds = _shuffle(*range(0, 2 * LANES, 2)), _shuffle(*range(1, 2 * LANES, 2))


def _define(operation: Any, instruction: str) -> None:
    @intrinsic  # type: ignore[untyped-decorator]
    def apply(typing: Any, left: Any, right: Any) -> Any:
        return left(left, left), lambda _, builder, __, pair: getattr(builder, instruction)(*pair, flags=["contract"])

    def for_lanes(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if isinstance(left, _LanesType) and left == right else None

    overload(operation, strict=False)(for_lanes)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@kernel
def aligned_zeros(count: int, precision: type[np.floating[Any]]) -> RealArray:
    """Zeros that start on a cache line, so that no lanes straddle two."""
    spare = np.zeros(count + _CACHE_LINE, precision)
    return spare[-np.int64(spare.ctypes.data) % _CACHE_LINE // spare.itemsize :][:count]
