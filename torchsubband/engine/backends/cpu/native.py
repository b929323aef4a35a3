"""How the kernels are compiled, and what they need of the machine that Numba does not offer."""

import contextlib
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import caching, cgutils, errors, types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record")
# A pointer to samples, integers or weights.
Pointer = Any

_INT = ir.IntType(32)
# Nothing is allocated and nothing raises, so Numba's runtime is not needed.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_UNWRAPPED = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True, **_OPTIONS}

# Given a literal, Numba would compile the callee once more.
YES: Any = np.True_
NO: Any = np.False_
ZERO: Any = np.int64(0)
ONE: Any = np.int64(1)


def compiled(function: Function) -> Function:
    """Compile a part of a kernel."""
    return cast(Function, numba.njit(forceinline=False, **_UNWRAPPED)(function))


def inline(function: Function) -> Function:
    """Compile a small part of a kernel into its callers."""
    return cast(Function, numba.njit(forceinline=True, **_UNWRAPPED)(function))


def kernel(function: Callable[[Pointer], None], dtype: str) -> Any:
    """Compile a C function of one pointer, and keep it on disk if any folder can be written."""
    # Numba's cache would notice a change in the kernel's own file, but not in one that it calls.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    function.__qualname__ = f"{function.__name__}_{zlib.crc32(sources):08x}"
    signature = types.void(types.misc.CPointer(getattr(types, dtype)))
    try:
        cache = caching.FunctionCache(function)
    except RuntimeError:
        return numba.cfunc(signature, **_OPTIONS)(function)
    for _ in range(2):
        try:
            return numba.cfunc(signature, cache=True, **_OPTIONS)(function)
        except errors.NumbaError:
            raise
        except Exception:
            # A damaged file can raise nearly anything when it is unpickled.
            with contextlib.suppress(OSError):
                cache.flush()
    return numba.cfunc(signature, **_OPTIONS)(function)


def primitive(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make an operation of a function that returns its type and the generator of its code."""
    return cast(Callable[..., Any], intrinsic(function))


def call(builder: Any, name: str, result: Any, *args: Any, **options: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, args, **options)


def reader(kind: type[Record]) -> Callable[[int, int], Record]:
    """Return the operation that finds record i of an array of `kind` at an address."""
    fields = [
        (name, "f8" if hint is float else "i8") for name, hint in kind.__annotations__.items()
    ]
    record = numba.from_dtype(np.dtype(fields))

    def read(_: Any, address: Any, i: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            place = builder.add(args[0], builder.mul(args[1], args[1].type(record.size)))
            return builder.inttoptr(place, context.get_value_type(record))

        return record(types.int64, types.int64), generate

    return primitive(read)


def _pointer_to(dtype: Any) -> Callable[[int], Pointer]:
    pointer = types.misc.CPointer(dtype)

    def point(_: Any, address: Any) -> Any:
        return pointer(types.int64), lambda context, builder, _, args: builder.inttoptr(
            args[0], context.get_value_type(pointer)
        )

    return primitive(point)


integers, doubles = _pointer_to(types.int64), _pointer_to(types.float64)


@primitive
def address(_: Any, pointer: Any) -> Any:
    """The address that a pointer holds."""
    return types.int64(pointer), lambda _, builder, __, args: builder.ptrtoint(
        args[0], ir.IntType(64)
    )


@primitive
def samples(_: Any, like: Any, at: Any) -> Any:
    """A pointer of the type of `like` to an address."""
    return like(like, types.int64), lambda _, builder, __, args: builder.inttoptr(
        args[1], args[0].type
    )


@primitive
def moved(_: Any, pointer: Any, count: Any) -> Any:
    """The pointer `count` values further on."""
    return pointer(pointer, types.int64), lambda _, builder, __, args: builder.gep(
        args[0], [args[1]]
    )


@primitive
def index_of(_: Any, pointer: Any, at: Any) -> Any:
    """How many values an address lies beyond a pointer."""
    shift = (pointer.dtype.bitwidth // 8).bit_length() - 1

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        distance = builder.sub(args[1], builder.ptrtoint(args[0], args[1].type))
        return builder.ashr(distance, distance.type(shift))

    return types.int64(pointer, types.int64), generate


@primitive
def prefetch(_: Any, at: Any) -> Any:
    """Start loading the cache line at an address into the second-level cache. Any is safe."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        place = builder.inttoptr(args[0], cgutils.voidptr_t)
        call(builder, "llvm.prefetch.p0", ir.VoidType(), place, _INT(0), _INT(2), _INT(1))

    return types.void(types.int64), generate


@primitive
def take(_: Any, counters: Any, at: Any) -> Any:
    """Add one to `counters[at]` atomically, and return what it held."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        place = builder.gep(args[0], [args[1]])
        return builder.atomic_rmw("add", place, args[1].type(1), "monotonic")

    return types.int64(counters, types.int64), generate


@inline
def quotient(n: int, step: int) -> int:
    """Return `n // step`, without a division for the usual steps."""
    if step == 1:
        return n
    return n >> 1 if step == 2 else n // step
