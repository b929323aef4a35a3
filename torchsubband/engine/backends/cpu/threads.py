"""Running a kernel on PyTorch's own threads.

After any PyTorch operation its OpenMP workers spin for a while, and would compete with a second
pool for the cores. So a kernel runs on those workers where their runtime can be reached.
"""

import contextlib
import ctypes
import functools
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import torch

from ...._tracing import native_library
from .. import choice


def available() -> int:
    """Return how many threads to use. A forked child inherits a pool without its threads."""
    return torch.get_num_threads() if os.getpid() == choice.PROCESS else 1


def run(kernel: Any, work: int, parts: int) -> None:
    """Call a C function with the address `work` on up to `parts` threads, which share its tasks."""
    if parts == 1:
        kernel(work)
    elif parallel := _openmp():
        parallel(kernel, work, parts, 0)
    else:
        others = []
        # The pool refuses work once the main thread has ended. This thread then does it all.
        with contextlib.suppress(RuntimeError):
            for _ in range(parts - 1):
                others.append(_pool().submit(kernel, work))
        try:
            kernel(work)
        finally:
            for other in others:
                other.result()


@functools.cache
def _openmp() -> Any:
    """Return `GOMP_parallel` from PyTorch's runtime, or None."""
    try:
        parallel = native_library().GOMP_parallel
    except (OSError, AttributeError):
        return None
    parallel.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint]
    parallel.restype = None
    return parallel


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="torchsubband")
