"""Which back end serves a call."""

import contextlib
import contextvars
import functools
import importlib
import os
import warnings
from collections.abc import Iterator
from typing import Literal, get_args

import torch
from torch import Tensor

from ... import _checks
from ..._tracing import is_eager, is_exported, is_plain, is_transformed, opaque
from . import portable, tiny
from .interface import HALF, Backend, ChannelsInBatch, Widened
from .triton import checked, runtime

Name = Literal["auto", "torch", "numba", "triton"]
NAMES: tuple[str, ...] = get_args(Name)
# The process that imported the package.
PROCESS = os.getpid()

# Below this many samples the kernels gain too little to be worth loading or compiling.
_LARGE = 2**15

_forced: contextvars.ContextVar[str] = contextvars.ContextVar("torchsubband_backend", default="")


@contextlib.contextmanager
def backend(name: Name) -> Iterator[None]:
    """Force a back end within a block, in this thread.

    `"torch"` is the portable one, made of convolutions, and `"numba"` is the CPU kernels. By
    default those serve large CPU tensors, and other devices get the portable one. `"triton"` gives
    CUDA and ROCm tensors one fused kernel a level; it has never run on a GPU, so it checks itself,
    and stands down with a warning if it fails. Exporters and `torch.func` always get the portable
    one. The variable `TORCHSUBBAND_BACKEND` sets the default for a process.

    >>> with tsb.backend("torch"):
    ...     tsb.load("haar")(torch.ones(4)).shape
    torch.Size([2, 2])
    """
    token = _forced.set(_checked("backend", name))
    try:
        yield
    finally:
        _forced.reset(token)


def choose(like: Tensor, scale: int = 1) -> str:
    """Name the back end for a call on `scale` times as many samples as `like` has.

    A compiled graph serves every size, so it says `"auto"` and leaves the choice to `find`.
    """
    if torch.compiler.is_dynamo_compiling():
        return "torch" if is_exported() or is_transformed() else "auto"
    if not is_eager():
        return "torch"
    name = _wanted()
    if name == "triton" and not checked.BACKEND.serves(like):
        name = "auto"
    if name == "auto" and like.numel() * scale < _LARGE:
        return "tiny" if like.is_cpu else "torch"
    return _resolve(name, like)


def is_portable(name: str, like: Tensor) -> bool:
    """Whether a call that `choose` gave this name is to get its taps as a convolution would."""
    return name in ("torch", "tiny") or (name == "auto" and not like.is_cpu and not _wants_triton())


def find(name: str, like: Tensor, channels: bool) -> Backend:
    """Return a back end for a tensor, which may have `channels` as a last axis."""
    if name == "tiny" and not channels:
        return tiny
    name = _resolve(_wanted(), like) if name == "auto" else name
    if name == "triton" and is_eager() and is_plain(like):
        return checked.BACKEND
    found = _without_triton(name, like, channels)
    return Widened(found) if like.dtype in HALF else found


def problem(name: str) -> str | None:
    """Say why a back end cannot be loaded, if it cannot."""
    if name == "triton":
        return runtime.problem()
    return _numba_problem() if name == "numba" else None


def _without_triton(name: str, like: Tensor, channels: bool) -> Backend:
    if name == "numba" and like.numel() and is_eager() and is_plain(like):
        return _kernels()
    return ChannelsInBatch(portable) if channels else portable


def _wanted() -> str:
    return _forced.get() or _checked("TORCHSUBBAND_BACKEND", _variable())


@opaque
def _wants_triton() -> bool:
    """A graph keeps this answer. That is safe, since any back end takes taps in either form."""
    return _wanted() == "triton"


def _variable() -> str:
    return os.environ.get("TORCHSUBBAND_BACKEND") or "auto"


@functools.cache
def _checked(source: str, name: str) -> str:
    _checks.choice(source, name, NAMES)
    if reason := problem(name):
        raise RuntimeError(f'{source} is "{name}", but {reason}')
    return name


def _resolve(name: str, like: Tensor) -> str:
    if name == "triton" and checked.BACKEND.serves(like):
        return "triton"
    return "numba" if name != "torch" and like.is_cpu and _kernels_load() else "torch"


@functools.cache
def _kernels() -> Backend:
    from .cpu import launch

    return launch


@functools.cache
def _numba_problem() -> str | None:
    try:
        numba = importlib.import_module("numba")
    except ImportError as error:
        return f"Numba failed to import ({error})"
    return "NUMBA_DISABLE_JIT is set" if numba.config.DISABLE_JIT else None


@functools.cache
def _kernels_load() -> bool:
    reason = _numba_problem()
    if reason and reason.startswith("Numba"):
        warnings.warn(
            f"{reason}, so torchsubband uses its slower portable back end; install numba to get "
            "the CPU kernels",
            stacklevel=2,
        )
    return not reason
