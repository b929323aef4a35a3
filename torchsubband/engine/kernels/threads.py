"""Running the parts of a kernel on PyTorch's own threads.

After any PyTorch operation its OpenMP workers spin for a while, and would compete with a second
pool for the cores. So the parts run on those workers where their runtime can be reached.
"""

import ctypes
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import torch

from .. import dispatch

_Callback = ctypes.CFUNCTYPE(None, ctypes.py_object)


def available() -> int:
    """Return how many threads to use. A forked child inherits a pool without its threads."""
    return 1 if dispatch.is_forked() else torch.get_num_threads()


def run(task: Callable[[int], None], parts: int) -> None:
    """Call `task` with each number below `parts`, in parallel, and raise what any call raises."""
    if parts == 1:
        return task(0)
    remaining, errors = iter(range(parts)), []

    def work() -> None:
        try:
            for part in remaining:
                task(part)
        except BaseException as error:
            errors.append(error)

    if parallel := _openmp():
        parallel(_enter, work, parts, 0)
    else:
        others = [_pool().submit(work) for _ in range(parts - 1)]
        work()
        for other in others:
            other.result()
    if errors:
        raise errors[0]


_enter = _Callback(lambda work: work())


@functools.cache
def _openmp() -> Any:
    try:
        parallel = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return None
    parallel.argtypes = [_Callback, ctypes.py_object, ctypes.c_uint, ctypes.c_uint]
    parallel.restype = None
    return parallel


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="torchsubband")
