"""The levels of a wavelet transform on bare tensors, whose inverse does not know the size."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .._static import sizes
from ..engine.frame import Dim, Frame
from ..engine.splits import levels
from ..engine.splits.direct import Split, make_call
from ..lattice.integer import Vector
from ..transforms.base import promoted
from ._wavelets import Wave, build_split


def decompose(
    x: Tensor, waves: Sequence[Wave], ndim: int, count: int, mode: str, dim: Dim = None
) -> tuple[Tensor, list[Tensor]]:
    """Return the lowpass band and the details of `count` levels, laid out as in `Subbands`."""
    frame = Frame(x, dim, ndim)
    if not count:
        return x, []
    split = build_split(waves, make_call(frame, x, mode))
    low, details = frame.enter(x), []
    for level in levels.chain([split] * count, frame.size, lowpass=True):
        low, detail = split.analyze(low, level, cut=True)
        low = low.squeeze(1)
        details.append(frame.leave(detail, banded=True))
    return frame.leave(low), details


def reconstruct(
    low: Tensor,
    details: Sequence[Tensor | None],
    waves: Sequence[Wave],
    ndim: int,
    mode: str,
    dim: Dim = None,
) -> Tensor:
    """Invert `decompose`, to the largest size that fits. None stands for a level of zeros."""
    given = [detail for detail in details if detail is not None]
    frame = Frame(promoted(low, given), dim, ndim)
    if not details:
        return low
    split = build_split(waves, make_call(frame, low, mode, scale=2 ** (ndim * len(details))))
    bands = [None if d is None else frame.enter(d, banded=True) for d in details]
    size = _signal_size(split, bands, frame.size)
    chain = levels.chain([split] * len(bands), size, lowpass=True)
    x = _without_excess(frame.enter(low), split.grid(chain[-1]))
    levels.check_bands(split, chain[-1], (1, *sizes(x.shape[1:])), 1, "the approximation")
    for j in range(len(bands) - 1, -1, -1):
        detail = bands[j]
        if detail is None:
            detail = torch.zeros_like(x).unsqueeze(1).expand(-1, split.bands - 1, *x.shape[1:])
        shape = sizes(detail.shape[1:])
        levels.check_bands(split, chain[j], shape, split.bands - 1, f"level {j + 1}")
        x = split.synthesize((x.unsqueeze(1), detail), chain[j])
    return frame.leave(x).contiguous()


def _signal_size(split: Split, details: Sequence[Tensor | None], coarsest: Vector) -> Vector:
    """Work back from the finest level that is given."""
    size, steps = coarsest, len(details)
    for j in range(len(details) - 1, -1, -1):
        if (detail := details[j]) is not None:
            size, steps = sizes(detail.shape[2:]), j + 1
    for _ in range(steps):
        size = levels.largest_input(split, size)
    return size


def _without_excess(low: Tensor, grid: Vector) -> Tensor:
    """Drop the extra sample of an approximation that an earlier inverse has returned."""
    for axis, n in enumerate(grid, 1):
        if low.shape[axis] == n + 1:
            low = low.narrow(axis, 0, n)
    return low
