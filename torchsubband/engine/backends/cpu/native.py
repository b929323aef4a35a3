"""How the kernels are compiled, and what they need of the machine that Numba does not offer."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, config, types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_INT = ir.IntType(32)

# Without Numba's runtime, passing an array costs no reference counting.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inline(function: Function) -> Function:
    """Compile a part of a kernel."""
    return cast(
        Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    )


def kernel(function: Function) -> Function:
    """Compile a kernel that releases the GIL, and keep it on disk if any folder can be written."""
    # Numba's cache would notice a change in the kernel's own file, but not in one that it calls.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    function.__qualname__ += f"_{zlib.crc32(sources):08x}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    # Numba's cache does not tell checked code from unchecked.
    if not config.BOUNDSCHECK:
        try:
            compiled.enable_caching()
        except RuntimeError:
            return cast(Function, compiled)
    return cast(Function, compiled)


def primitive(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make an operation of a function that returns its type and the generator of its code."""
    return cast(Callable[..., Any], intrinsic(function))


def call(builder: Any, name: str, result: Any, *args: Any, **options: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, args, **options)


@primitive
def prefetch(_: Any, address: Any) -> Any:
    """Start loading the cache line at an address into the second-level cache. Any is safe."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        pointer = builder.inttoptr(args[0], cgutils.voidptr_t)
        call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, _INT(0), _INT(2), _INT(1))

    return types.void(types.int64), generate


@primitive
def take(_: Any, counters: Any, at: Any) -> Any:
    """Add one to `counters[at]` atomically, and return what it held."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = context.make_array(counters)(context, builder, args[0]).data
        one = context.get_constant(counters.dtype, 1)
        return builder.atomic_rmw("add", builder.gep(data, [args[1]]), one, "monotonic")

    return counters.dtype(counters, types.intp), generate


@primitive
def fork_join(_: Any, runtime: Any, size: Any) -> Any:
    """Run the calling kernel again, with its own arguments, on each of `size` threads.

    `runtime` is the address of OpenMP's `GOMP_parallel`. No thread enters Python, where it would
    wait for the interpreter's lock.
    """

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        caller, succeeded = builder.function, _INT(0)
        # The threads share a status, which any that fails overwrites, and the arguments.
        fields = cgutils.make_anonymous_struct(builder, [succeeded, *caller.args])
        shared = cgutils.alloca_once_value(builder, fields)
        kind = ir.FunctionType(ir.VoidType(), [shared.type])
        entry = ir.Function(builder.module, kind, builder.module.get_unique_name("member"))
        entry.linkage = "internal"
        inner = ir.IRBuilder(entry.append_basic_block())
        places = [cgutils.gep_inbounds(inner, *entry.args, 0, i) for i in range(len(fields.type))]
        status = inner.call(caller, [inner.load(place) for place in places[1:]])
        with inner.if_then(cgutils.is_not_null(inner, status)):
            inner.store(status, places[0])
        inner.ret_void()

        given = [entry, shared, args[1], _INT(0)]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), given)
        status = builder.load(cgutils.gep_inbounds(builder, shared, 0, 0))
        with builder.if_then(cgutils.is_not_null(builder, status)):
            builder.ret(status)

    return types.void(types.intp, types.int32), generate
