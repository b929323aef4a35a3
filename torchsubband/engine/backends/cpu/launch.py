"""The three operations on tensors."""

import ctypes
import functools
import math
import mmap
import threading
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ....lattice.integer import Vector
from ...geometry.plan import Plans
from ..interface import Bands, Taps, count_axes, empty_bands
from . import loops, native, program, threads
from .program import Compiled, Operation
from .records import SPACING

# Fewer samples than this are not worth waking another thread for.
_SAMPLES_PER_CHUNK = 2**15
_MOST_CHUNKS = 16
_SMALL_ITEM = 2048
# NumPy asks for huge pages from the same size on.
_HUGE_BYTES = 2**22
# Each thread of a call holds one item of woven bands, and a caller keeps its scratch memory.
_MOST_KEPT_BYTES = 2**23

_local = threading.local()


def analysis(plans: Plans, x: Tensor, taps: Taps, cut: bool) -> Bands:
    bands = empty_bands(plans, x, taps, cut)
    _run("analysis", plans, _dense(x), tuple([_huge(part) for part in bands]), taps)
    return bands


def synthesis(plans: Plans, bands: Bands, taps: Taps, size: Vector) -> Tensor:
    batch, _, *shape = bands[0].shape
    x = _huge(bands[0].new_empty((batch, *size, *shape[len(size) :])))
    _run("synthesis", plans, x, _readable(plans, bands), taps)
    return x


def tap_gradient(plans: Plans, x: Tensor, bands: Bands, taps: Taps) -> Taps:
    shares = _run("tap_gradient", plans, _dense(x), _readable(plans, bands), taps)
    counts = [factor.shape[-2] * factor.shape[-1] for factor in taps]
    total = np.frombuffer(shares).reshape(-1, math.prod(taps[0].shape[:-2]), sum(counts)).sum(0)
    gradients = []
    for factor, count in zip(taps, counts, strict=True):
        own, total = total[:, :count], total[:, count:]
        gradients.append(torch.tensor(own.reshape(factor.shape), dtype=x.dtype, device=x.device))
    return tuple(gradients)


def _run(operation: Operation, plans: Plans, x: Tensor, bands: Bands, taps: Taps) -> "array[float]":
    """Run an operation. For the taps' gradient, return each chunk's share, `(groups, taps)`.

    The records are the standard library's arrays, which cost a fraction of NumPy's to make.
    """
    (batch, *shape), shapes = x.shape, tuple([tuple(factor.shape[-2:]) for factor in taps])
    woven = not bands[0].is_contiguous()
    taps, groups = tuple([_dense(factor) for factor in taps]), math.prod(taps[0].shape[:-2])
    # Small items go through the stages several at a time.
    several = batch if math.prod(shape) <= _SMALL_ITEM and groups == 1 and not woven else 0
    code = program.build(operation, plans, shapes, tuple(shape), several, woven, x.itemsize)
    _check(code, x, bands, taps)
    count = sum([math.prod(pair) for pair in shapes]) if operation == "tap_gradient" else 0
    parts, chunks = _shares(x.numel(), groups * count)
    gradients = array("d", bytes(8 * parts * chunks * groups * count))
    counters = array("q", bytes(8 * SPACING * (1 + parts)))
    scratch = _scratch(parts * code.scratch_bytes)
    low, item = bands[0].data_ptr(), bands[0].numel() // batch
    if len(bands) == 1:
        details, details_item = low + item // bands[0].shape[1] * x.itemsize, item
    else:
        details, details_item = bands[1].data_ptr(), bands[1].numel() // batch
    places = (code.address, x.data_ptr(), low, details, x.numel() // batch, item, details_item)
    tasks = (groups, (1 if several else batch) * code.strips, parts, chunks)
    working = (counters.buffer_info()[0], scratch.data_ptr(), gradients.buffer_info()[0])
    work = array("q", (*places, *tasks, *working, *[factor.data_ptr() for factor in taps]))
    threads.run(_kernel(x.itemsize)[0], work.buffer_info()[0], parts)
    return gradients


def _check(code: Compiled, x: Tensor, bands: Bands, taps: Taps) -> None:
    """Check all that the kernel takes on trust."""
    count, rest = math.prod([factor.shape[-2] for factor in taps]), x.shape[1 + len(code.grid) :]
    counts = (count,) if len(bands) == 1 else (1, count - 1)
    shapes = [(x.shape[0], k, *code.grid, *rest) for k in counts]
    if [part.shape for part in bands] != shapes:
        raise ValueError(
            f"a signal of shape {tuple(x.shape)} has bands of shapes {shapes}, "
            f"got {[tuple(part.shape) for part in bands]}"
        )
    if x.dtype not in (torch.float32, torch.float64) or any(
        [tensor.dtype != x.dtype or not tensor.is_cpu for tensor in (*bands, *taps)]
    ):
        raise TypeError(f"the bands and the taps must all be {x.dtype}, and on the CPU")
    if any([factor.shape[:-2] != taps[0].shape[:-2] for factor in taps]):
        raise ValueError("the taps of all factors must have the same number of groups")


def _shares(samples: int, least: int) -> tuple[int, int]:
    """Return how many threads to use, and into how many chunks to cut each one's part."""
    pieces = samples // max(_SAMPLES_PER_CHUNK, least)
    parts = max(1, min(threads.available(), pieces))
    return parts, max(1, min(_MOST_CHUNKS, pieces // parts))


@functools.cache
def _kernel(itemsize: int) -> tuple[Any, Any]:
    """Return the kernel as a function of an address, and the object that owns its code."""
    owner = native.kernel(loops.run, f"float{8 * itemsize}")
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(owner.address), owner


def _scratch(count: int) -> Tensor:
    """Return at least `count` bytes. PyTorch starts them on a cache line."""
    memory: Tensor | None = getattr(_local, "scratch", None)
    if memory is None or memory.numel() < count:
        memory = torch.empty(count, dtype=torch.uint8, device="cpu")
        if count <= _MOST_KEPT_BYTES:
            _local.scratch = memory
    return memory


def _dense(tensor: Tensor) -> Tensor:
    """Return a tensor whose memory holds its values, in order and aligned."""
    if tensor.is_neg() or tensor.data_ptr() % tensor.itemsize:
        return tensor.clone(memory_format=torch.contiguous_format)
    return tensor.contiguous()


def _readable(plans: Plans, bands: Sequence[Tensor]) -> Bands:
    """Return dense bands, or whole ones that are woven as `empty_bands` makes them."""
    y = bands[0]
    woven = len(bands) == 1 and y.ndim > 2 + count_axes(plans) and y.stride(1) == 1
    if woven and y.nbytes <= _MOST_KEPT_BYTES * y.shape[0]:
        return (_dense(y.movedim(1, -1)).movedim(-1, 1),)
    return tuple([_dense(part) for part in bands])


def _huge(tensor: Tensor) -> Tensor:
    """Ask for huge pages for a large result, which spare most of its page faults."""
    if tensor.nbytes >= _HUGE_BYTES and hasattr(mmap, "MADV_HUGEPAGE"):
        start = tensor.data_ptr() + -tensor.data_ptr() % mmap.PAGESIZE
        length = ctypes.c_size_t(tensor.nbytes - mmap.PAGESIZE)
        _libc().madvise(ctypes.c_void_p(start), length, mmap.MADV_HUGEPAGE)
    return tensor


@functools.cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)
