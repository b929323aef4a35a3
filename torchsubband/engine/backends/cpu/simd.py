"""Vectors for Numba, so that speed does not hang on the auto-vectoriser's mood."""

from typing import Any

from llvmlite import binding, ir
from numba.core import config, types
from numba.extending import models, register_model

from .native import call, primitive

_FEATURES = config.CPU_FEATURES
if _FEATURES is None:
    _FEATURES = binding.get_host_cpu_features().flatten()
BITS = 512 if "+avx512f" in _FEATURES else 256
_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.lanes = dtype, BITS // dtype.bitwidth
        self.llvm = ir.VectorType(
            ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType(), self.lanes
        )
        self.suffix = f"v{self.lanes}f{dtype.bitwidth}"
        super().__init__(name=f"Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(_INDEX, len(order)), order)
    )


def _repeat(builder: Any, value: Any, lanes: int) -> Any:
    vector = builder.insert_element(
        ir.Constant(ir.VectorType(value.type, lanes), None), value, _INDEX(0)
    )
    return _shuffle(builder, vector, vector, [0] * lanes)


def _address(builder: Any, vector: _Vector, pointer: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [at]), vector.llvm.as_pointer())


def _mask(builder: Any, count: Any, lanes: int) -> Any:
    order = ir.Constant(ir.VectorType(_INDEX, lanes), list(range(lanes)))
    return builder.icmp_signed("<", order, _repeat(builder, builder.trunc(count, _INDEX), lanes))


@primitive
def lanes(_: Any, array: Any) -> Any:
    """The number of this array's values in a vector."""
    count = _Vector(array.dtype).lanes
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


@primitive
def splat(_: Any, array: Any, value: Any) -> Any:
    """`value` in every lane, in the array's dtype."""
    vector = _Vector(array.dtype)
    return vector(array, array.dtype), lambda _, builder, __, args: _repeat(
        builder, args[1], vector.lanes
    )


@primitive
def load(_: Any, array: Any, at: Any) -> Any:
    """The vector that starts at `array[at]`."""
    vector = _Vector(array.dtype)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        address = _address(builder, vector, *args)
        return builder.load(address, align=1, typ=vector.llvm)

    return vector(array, types.intp), generate


@primitive
def store(_: Any, array: Any, at: Any, value: Any) -> Any:
    """Write a vector at `array[at]`."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        address = _address(builder, value, *args[:2])
        builder.store(args[2], address, align=1)

    return types.void(array, types.intp, value), generate


@primitive
def load_first(_: Any, array: Any, at: Any, count: Any) -> Any:
    """Like `load`, for fewer values than lanes. The other lanes are zero."""
    vector = _Vector(array.dtype)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        address, mask = _address(builder, vector, *args[:2]), _mask(builder, args[2], vector.lanes)
        name, zero = f"llvm.masked.load.{vector.suffix}.p0", ir.Constant(vector.llvm, None)
        return call(builder, name, vector.llvm, address, _INDEX(1), mask, zero)

    return vector(array, types.intp, types.intp), generate


@primitive
def store_first(_: Any, array: Any, at: Any, count: Any, value: Any) -> Any:
    """Like `store`, for fewer values than lanes."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        address, mask = _address(builder, value, *args[:2]), _mask(builder, args[2], value.lanes)
        name = f"llvm.masked.store.{value.suffix}.p0"
        call(builder, name, ir.VoidType(), args[3], address, _INDEX(1), mask)

    return types.void(array, types.intp, types.intp, value), generate


@primitive
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """`a·b + c`."""
    name = f"llvm.fmuladd.{a.suffix}"
    return a(a, a, a), lambda _, builder, __, args: call(builder, name, a.llvm, *args)


@primitive
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        name, scalar = f"llvm.vector.reduce.fadd.{vector.suffix}", vector.llvm.element
        return call(builder, name, scalar, scalar(0), args[0], fastmath=("reassoc",))

    return vector.dtype(vector), generate


def _permutation(vector: Any, order: list[int]) -> Any:
    """Type and generate a rearrangement of two vectors into two."""
    pair = types.containers.UniTuple(vector, 2)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        halves = (order[: vector.lanes], order[vector.lanes :])
        return context.make_tuple(
            builder, pair, [_shuffle(builder, args[0], args[1], half) for half in halves]
        )

    return pair(vector, vector), generate


@primitive
def unweave(_: Any, first: Any, second: Any) -> Any:
    """The even values and the odd values of two consecutive vectors."""
    return _permutation(first, [*range(0, 2 * first.lanes, 2), *range(1, 2 * first.lanes, 2)])


@primitive
def weave(_: Any, even: Any, odd: Any) -> Any:
    """The inverse of `unweave`."""
    return _permutation(even, [i // 2 + i % 2 * even.lanes for i in range(2 * even.lanes)])
