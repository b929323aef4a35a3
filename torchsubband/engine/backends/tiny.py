"""The back end for small tensors on a CPU, where only the time to make a call counts.

It writes the portable back end's convolution as one gather and one matrix product, and hands over
to that back end whatever does not suit.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._tracing import rounds, unwatched
from ...lattice import layout
from ...lattice.integer import Vector
from ..geometry import plan as geometry
from ..geometry.plan import Plan, Plans
from ..geometry.stencil import reach
from . import portable
from .interface import Bands, Taps, cut_at_once, join
from .portable import factors, windows

_MOST_READS = 2**16
_UNWEIGHTED = ("periodization", "periodic", "zero", "constant", "symmetric", "reflect")


class _Reads(NamedTuple):
    """The sample that each tap reads for each output, as `(batch, count·outputs)`.

    With `pads`, one past the last sample is zero.
    """

    samples: Tensor
    grid: Vector
    pads: bool


def analysis(plans: Plans, x: Tensor, taps: Taps, cut: bool) -> Bands:
    batch, *size = x.shape
    if (reads := _find(plans, taps, batch, tuple(size))) is None:
        return portable.analysis(plans, x, taps, cut)
    count = taps[0].shape[0]
    y = _product(taps[0].expand(batch, -1, -1), _gather(x, reads)).view(batch, count, *reads.grid)
    return cut_at_once(y) if cut else (y,)


def synthesis(plans: Plans, bands: Bands, taps: Taps, size: Vector) -> Tensor:
    batch = bands[0].shape[0]
    if (reads := _find(plans, taps, batch, size)) is None:
        return portable.synthesis(plans, bands, taps, size)
    terms = _product(taps[0].expand(batch, -1, -1).mT, join(bands).flatten(2))
    x = terms.new_zeros(batch, math.prod(size) + reads.pads)
    x.scatter_add_(1, reads.samples, terms.view(batch, -1))
    return (x[:, :-1] if reads.pads else x).view(batch, *size)


def tap_gradient(plans: Plans, x: Tensor, bands: Bands, taps: Taps) -> Taps:
    if (reads := _find(plans, taps, x.shape[0], tuple(x.shape[1:]))) is None:
        return portable.tap_gradient(plans, x, bands, taps)
    return (_product(join(bands).flatten(2), _gather(x, reads).mT).sum(0),)


def _product(left: Tensor, right: Tensor) -> Tensor:
    if not torch.is_autocast_enabled("cpu"):
        return torch.bmm(left, right)
    with torch.autocast("cpu", enabled=False):
        return torch.bmm(left, right)


def _gather(x: Tensor, reads: _Reads) -> Tensor:
    """Return `(batch, count, outputs)`."""
    flat = torch.nn.functional.pad(x.flatten(1), (0, 1)) if reads.pads else x.flatten(1)
    return flat.gather(1, reads.samples).view(x.shape[0], -1, math.prod(reads.grid))


def _find(plans: Plans, taps: Taps, batch: int, size: Vector) -> _Reads | None:
    if len(plans) > 1 or taps[0].ndim > 2:
        return None
    if taps[0].dtype == torch.float32 and rounds("matmul", "cpu"):
        return None
    return _reads(plans[0], size, batch) if batch else None


@functools.lru_cache(maxsize=256)
def _reads(plan: Plan, size: Vector, batch: int) -> _Reads | None:
    """Extend the samples' own numbers, and see which one each tap meets."""
    plan, grid = geometry.fitted(plan, size), geometry.grid((plan,), size)
    (stride, phases, terms), seen = plan.stencil, factors.read_windows(plan, size)
    weighted = any(border.symmetry or border.rule not in _UNWEIGHTED for border in plan.borders)
    counts = (batch * math.prod(grid) * len(terms[0]), math.prod(window.length for window in seen))
    if weighted or max(counts) > _MOST_READS:
        return None
    outputs = layout.box(grid).reshape(-1, len(grid))
    offsets = (
        np.array([[offset for _, offset in group] for group in terms]) - reach(plan.stencil)[0]
    )
    phase = np.ravel_multi_index(tuple((outputs % phases).T), phases)
    with unwatched():
        numbers = torch.arange(1, math.prod(size) + 1, device="cpu").view(1, *size)
        extended = windows.extend(numbers, seen)[0].contiguous().numpy()
        steps = np.array(extended.strides) // extended.itemsize
        found = extended.ravel()[(offsets @ steps)[phase].T + (outputs // phases * stride) @ steps]
        index = torch.from_numpy((found.ravel() - 1) % (math.prod(size) + 1)).expand(batch, -1)
    return _Reads(index, grid, not found.all())
