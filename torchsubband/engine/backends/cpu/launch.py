"""The three operations on tensors, without autograd."""

import ctypes
import functools
import math
import mmap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ...geometry.plan import Plan
from . import loops, program, threads
from .copies import QUEUE_HEADER, Data
from .program import Operator, Program

# Fewer samples than this are not worth waking another thread for.
_SAMPLES_PER_CHUNK = 2**15
_MOST_CHUNKS = 16
# NumPy asks for huge pages from the same size on.
_HUGE_BYTES = 2**22


def analysis(plans: tuple[Plan, ...], x: Tensor, taps: Sequence[Tensor], cut: bool) -> list[Tensor]:
    count, grid = _band_shape(plans, taps)
    bands = [_empty(x, k, *grid) for k in ((1, count - 1) if cut else (count,))]
    code = program.transform(_operator(plans, x, bands, taps), False)
    work = (_data([x]), _data(bands), _joined(taps), *code.tables)
    _run(loops.transform, work, code, x, _shares(x))
    return bands


def synthesis(plans: tuple[Plan, ...], bands: Sequence[Tensor], taps: Sequence[Tensor]) -> Tensor:
    x = _empty(bands[0], *_signal_size(plans))
    code = program.transform(_operator(plans, x, bands, taps), True)
    work = (_data(bands), _data([x]), _joined(taps), *code.tables)
    _run(loops.transform, work, code, x, _shares(x))
    return x


def tap_gradient(
    plans: tuple[Plan, ...], x: Tensor, bands: Sequence[Tensor], taps: Sequence[Tensor]
) -> list[Tensor]:
    code, joined = program.tap_gradient(_operator(plans, x, bands, taps)), _joined(taps)
    # Each chunk has sums of its own, so the result does not depend on which thread took it.
    shares = _shares(x, len(joined))
    sums = np.zeros((math.prod(shares), len(joined) + threads.SPACING))
    work = (_data([x]), _data(bands), joined, *code.tables, sums)
    _run(loops.tap_gradient, work, code, x, shares)
    total, gradients = sums.sum(0), []
    for factor in taps:
        own, total = total[: factor.numel()], total[factor.numel() :]
        gradients.append(torch.from_numpy(own.astype(joined.dtype).reshape(factor.shape)))
    return gradients


def _run(
    kernel: Callable[..., None],
    work: tuple[Any, ...],
    code: Program,
    like: Tensor,
    shares: tuple[int, int],
) -> None:
    parts, chunks = shares
    scratch = like.new_empty(parts, code.scratch).numpy()
    memory = (scratch, np.empty((parts, QUEUE_HEADER + code.stretches), np.int64))
    threads.run(functools.partial(kernel, work, memory), like.shape[0] * code.tiles, parts, chunks)


def _shares(signal: Tensor, least: int = 0) -> tuple[int, int]:
    """Return how many threads to use, and into how many chunks to cut each one's part."""
    pieces = signal.numel() // max(_SAMPLES_PER_CHUNK, least)
    parts = max(1, min(threads.available(), pieces))
    return parts, max(1, min(_MOST_CHUNKS, pieces // parts))


def _empty(like: Tensor, *shape: int) -> Tensor:
    """Allocate a batch. A large one asks for huge pages, which spare most of its page faults."""
    tensor = like.new_empty(like.shape[0], *shape)
    if tensor.nbytes >= _HUGE_BYTES and hasattr(mmap, "MADV_HUGEPAGE"):
        start = tensor.data_ptr() + -tensor.data_ptr() % mmap.PAGESIZE
        length = ctypes.c_size_t(tensor.nbytes - mmap.PAGESIZE)
        _libc().madvise(ctypes.c_void_p(start), length, mmap.MADV_HUGEPAGE)
    return tensor


@functools.cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def _signal_size(plans: tuple[Plan, ...]) -> tuple[int, ...]:
    return tuple([by.size for plan in plans for by in plan.extensions])


def _band_shape(plans: tuple[Plan, ...], taps: Sequence[Tensor]) -> tuple[int, tuple[int, ...]]:
    grid = tuple([n for plan in plans for n in plan.stencil.grid])
    return math.prod([factor.shape[0] for factor in taps]), grid


def _operator(
    plans: tuple[Plan, ...], x: Tensor, bands: Sequence[Tensor], taps: Sequence[Tensor]
) -> Operator:
    """Describe a call, after checking all that the loops take on trust."""
    count, grid = _band_shape(plans, taps)
    shapes = [(x.shape[0], k, *grid) for k in ((count,) if len(bands) == 1 else (1, count - 1))]
    if x.shape[1:] != _signal_size(plans) or [part.shape for part in bands] != shapes:
        raise ValueError(
            f"expected a signal of size {_signal_size(plans)} and bands of shapes {shapes}, "
            f"got {tuple(x.shape[1:])} and {[tuple(part.shape) for part in bands]}"
        )
    if any(tensor.dtype != x.dtype for tensor in (*bands, *taps)):
        raise TypeError(f"the bands and the taps must all be {x.dtype}")
    return Operator(plans, tuple([tuple(factor.shape) for factor in taps]), x.itemsize)


def _array(tensor: Tensor) -> NDArray[Any]:
    return tensor.numpy(force=tensor.requires_grad or tensor.is_neg())


def _flat(tensor: Tensor) -> NDArray[Any]:
    return _array(tensor.contiguous()).reshape(-1)


def _joined(taps: Sequence[Tensor]) -> NDArray[Any]:
    return np.concatenate([_array(factor) for factor in taps], axis=None)


def _data(tensors: Sequence[Tensor]) -> Data:
    batch = tensors[0].shape[0]
    first = (_flat(tensors[0]), tensors[0].numel() // batch, 0)
    if len(tensors) == 1:
        return first, first
    return first, (_flat(tensors[1]), tensors[1].numel() // batch, first[1])
