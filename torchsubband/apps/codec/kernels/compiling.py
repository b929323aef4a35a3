"""How the codec's kernels are compiled and kept on disk.

They are plain Python on arrays, unlike the engine's, so they also run with Numba's JIT disabled.
"""

import contextlib
import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, config, errors

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime, passing an array costs no reference counting.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
_FOLDER = Path(__file__).parent
# Numba's cache would notice a change in a kernel's own file, but not in the constants it imports.
_SOURCES = [
    *sorted(_FOLDER.glob("*.py")),
    _FOLDER.parent / "model.py",
    _FOLDER.parent / "contexts.py",
]


def inline(function: Function) -> Function:
    """Compile a part of a kernel."""
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(forceinline=True, **unwrapped, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a kernel that releases the GIL, and keep it on disk if any folder can be written."""
    sources = b"".join(path.read_bytes() for path in _SOURCES if path.exists())
    function.__qualname__ += f"_{zlib.crc32(sources):08x}"
    fresh = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
    # Numba's cache does not tell checked code from unchecked.
    if config.DISABLE_JIT or config.BOUNDSCHECK:
        return cast(Function, fresh(function))
    compiled = fresh(function)
    with contextlib.suppress(RuntimeError):
        compiled.enable_caching()

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        nonlocal compiled
        try:
            return compiled(*arguments)
        except errors.NumbaError:
            raise
        except Exception:
            # Kernels raise nothing, but a damaged cache can raise anything when it is unpickled.
            with contextlib.suppress(OSError):
                caching.FunctionCache(function).flush()
            compiled = fresh(function)
            return compiled(*arguments)

    return cast(Function, run)
