"""The choice between the plain path and the CPU kernels."""

import contextlib
import contextvars
import functools
import importlib
import os
import warnings
from collections.abc import Iterator
from typing import Literal

import torch
from torch import Tensor

from ... import _checks
from ..._static import is_eager

# Below this many samples the kernels gain too little to be worth loading or compiling.
_LARGE = 2**15

_forced = contextvars.ContextVar("torchsubband_backend", default="auto")
_process = os.getpid()


@contextlib.contextmanager
def backend(name: Literal["auto", "torch", "numba"]) -> Iterator[None]:
    """Force the plain PyTorch path or the CPU kernels within a block, in this thread.

    By default the kernels serve large CPU tensors. Compilers, exporters, `torch.func` and other
    devices always get the plain path.

    >>> with tsb.backend("torch"):
    ...     tsb.load("haar")(torch.ones(4)).shape
    torch.Size([2, 2])
    """
    _checks.choice("backend", name, ("auto", "torch", "numba"))
    if name == "numba" and (problem := _numba_problem()):
        raise RuntimeError(f'backend("numba") needs Numba, which failed to import: {problem}')
    token = _forced.set(name)
    try:
        yield
    finally:
        _forced.reset(token)


def wants_kernels(x: Tensor, samples: int) -> bool:
    """Whether a call on `samples` values like those of `x` should use the kernels."""
    if not is_eager() or x.device.type != "cpu":
        return False
    forced = _forced.get()
    if forced != "auto":
        return forced == "numba"
    return samples >= _LARGE and _kernels_load()


def has_memory(*tensors: Tensor) -> bool:
    """Whether the kernels can read these tensors' memory and nothing is watching."""
    return is_eager() and all(
        type(tensor) in (Tensor, torch.nn.Parameter)
        and torch._C._has_storage(tensor)
        and tensor.numel() > 0
        for tensor in tensors
    )


def is_forked() -> bool:
    """Whether this process was forked from the one that imported the package."""
    return os.getpid() != _process


@functools.cache
def _numba_problem() -> str | None:
    try:
        importlib.import_module("numba")
    except ImportError as error:
        return str(error)
    return None


@functools.cache
def _kernels_load() -> bool:
    if problem := _numba_problem():
        warnings.warn(
            f"Numba failed to import ({problem}), so torchsubband uses its slower plain PyTorch "
            "path; install numba to get the CPU kernels",
            stacklevel=2,
        )
    return not problem
