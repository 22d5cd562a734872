"""A vector type for Numba, with which the kernel steps several members at once.

A vector holds WIDTH floats or unsigned integers, one in each *lane*, and has the usual operators.
Explicit vectors do not depend on LLVM choosing to vectorise a short loop, and each lane's
arithmetic is the same whichever members share the vector.

The functions here can be called only from compiled code. An `intrinsic` is given the *types* of
its arguments. It returns its signature, and a function `build` that writes its LLVM instructions.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic  # Numba supplies the first argument of each.

WIDTH = 8
"""The number of lanes in a vector."""


class _Vector(types.Type):
    """Numba's type for WIDTH values of `dtype`, which is float64 or uint64."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")

    @property
    def llvm_type(self) -> Any:
        lane = ir.DoubleType() if self.dtype == types.float64 else ir.IntType(64)
        return ir.VectorType(lane, WIDTH)


_FLOATS = _Vector(types.float64)
_INTEGERS = _Vector(types.uint64)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    """Tell Numba to hold a vector as one LLVM value."""

    def __init__(self, manager: Any, frontend_type: Any) -> None:
        super().__init__(manager, frontend_type, frontend_type.llvm_type)


def _broadcast(context: Any, builder: Any, value: Any, value_type: Any, vector: _Vector) -> Any:
    """Return a vector as it is, or a number copied to every lane."""
    if value_type == vector:
        return value
    number = context.cast(builder, value, value_type, vector.dtype)
    in_first_lane = builder.insert_element(vector.llvm_type(None), number, ir.IntType(32)(0))
    all_from_first = ir.VectorType(ir.IntType(32), WIDTH)(None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first)


def _define_operator(function: Callable[..., Any], vector: _Vector, instruction: str) -> None:
    """Give vectors a binary operator as one LLVM instruction. One operand may be a number."""
    flags = ["contract"] if vector == _FLOATS else []  # A product and a sum may be fused.

    @extending.type_callable(function)
    def result_type(context: Any) -> Any:
        return lambda left, right: vector if vector in (left, right) else None

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left = _broadcast(context, builder, args[0], signature.args[0], vector)
        right = _broadcast(context, builder, args[1], signature.args[1], vector)
        return getattr(builder, instruction)(left, right, flags=flags)

    for operand_types in ((vector, vector), (vector, types.Number), (types.Number, vector)):
        extending.lower_builtin(function, *operand_types)(build)


_define_operator(operator.add, _FLOATS, "fadd")
_define_operator(operator.sub, _FLOATS, "fsub")
_define_operator(operator.mul, _FLOATS, "fmul")
_define_operator(operator.truediv, _FLOATS, "fdiv")
_define_operator(operator.add, _INTEGERS, "add")
_define_operator(operator.sub, _INTEGERS, "sub")
_define_operator(operator.mul, _INTEGERS, "mul")
_define_operator(operator.and_, _INTEGERS, "and_")
_define_operator(operator.or_, _INTEGERS, "or_")
_define_operator(operator.xor, _INTEGERS, "xor")
_define_operator(operator.lshift, _INTEGERS, "shl")
_define_operator(operator.rshift, _INTEGERS, "lshr")


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Return the address of row args[1] of the array args[0], without checking its bounds."""
    array_type = signature.args[0]
    data = context.make_array(array_type)(context, builder, args[0]).data
    pointer_type = _Vector(array_type.dtype).llvm_type.as_pointer()
    return builder.gep(builder.bitcast(data, pointer_type), [args[1]])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Read one row of a contiguous (rows, WIDTH) array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, args), align=8)

    return _Vector(array.dtype)(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write one row of a contiguous (rows, WIDTH) array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _row_pointer(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _Vector(array.dtype)), build


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return a vector that has one float64 or uint64 in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(context, builder, args[0], value, signature.return_type)

    return _Vector(value)(value), build


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """Return the square root of each lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function_type = ir.FunctionType(_FLOATS.llvm_type, [_FLOATS.llvm_type])
        name = f"llvm.sqrt.v{WIDTH}f64"
        function = cgutils.get_or_insert_function(builder.module, function_type, name)
        return builder.call(function, args)

    return _FLOATS(_FLOATS), build


@intrinsic
def clip(_: Any, values: Any, limits: Any) -> Any:
    """Return each lane's value, kept within ± its limit. NaN stays NaN."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, highest = args
        lowest = builder.fneg(highest)
        value = builder.select(builder.fcmp_ordered(">", value, highest), highest, value)
        return builder.select(builder.fcmp_ordered("<", value, lowest), lowest, value)

    return _FLOATS(_FLOATS, _FLOATS), build


@intrinsic
def any_above(_: Any, values: Any, limits: Any) -> Any:
    """Return whether the value exceeds the limit in any lane. NaN does not."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", mask, ir.IntType(WIDTH)(0))

    return types.boolean(_FLOATS, _FLOATS), build


def _reinterpret(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], signature.return_type.llvm_type)


@intrinsic
def as_float(_: Any, bits: Any) -> Any:
    """Return the floats that have these bits."""
    return _FLOATS(_INTEGERS), _reinterpret


@intrinsic
def as_bits(_: Any, value: Any) -> Any:
    """Return the bits of these floats, as integers."""
    return _INTEGERS(_FLOATS), _reinterpret
