"""Running a kernel on PyTorch's own threads.

After any PyTorch operation its OpenMP workers spin for a while, and would compete with a second
pool for the cores. So a kernel runs on those workers where their runtime can be reached.
"""

import ctypes
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from .. import choice

# The counters that fill a cache line.
SPACING = 8
CALLS, MEMBERS = 0, 1


class Team(NamedTuple):
    """How `tasks` tiles are shared: in `parts`, one for each member, of `chunks` chunks each.

    The kernel starts the members itself if there is a `runtime`. The first line of `counters` has
    the `CALLS` and the `MEMBERS` so far, and each further one the chunks taken from a part.
    """

    tasks: int
    parts: int
    chunks: int
    runtime: int
    counters: NDArray[np.int64]


def available() -> int:
    """Return how many threads to use. A forked child inherits a pool without its threads."""
    return 1 if choice.is_forked() else torch.get_num_threads()


def run(kernel: Callable[[Team], None], tasks: int, parts: int, chunks: int) -> None:
    """Run a kernel on `parts` threads."""
    runtime = _openmp() if parts > 1 else 0
    counters = np.zeros(SPACING * (1 + parts), np.int64)
    team = Team(tasks, parts, chunks, runtime, counters)
    others = [] if runtime else [_pool().submit(kernel, team) for _ in range(parts - 1)]
    kernel(team)
    for other in others:
        other.result()


@functools.cache
def _openmp() -> int:
    """Return the address of `GOMP_parallel` in PyTorch's runtime, or 0."""
    try:
        parallel = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return 0
    return ctypes.cast(parallel, ctypes.c_void_p).value or 0


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="torchsubband")
