"""Mirror borders for lifting: which samples of a coset lie inside the extent, and their images.

Nothing here branches on a size.
"""

import itertools
import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..._static import as_tensor, at_least, constant, static, surely, table
from ...lattice import integer, layout
from ...lattice.integer import Vector
from .borders import RULES
from .cosets import Cosets, Margins, first_block

# A band, and a (start, stop, step) for each axis of the grid.
Region = tuple[int, tuple[tuple[int, int, int], ...]]


def next_extent(cosets: Cosets, extent: Vector) -> Vector:
    """Return the extent in the coordinates of the next level, whose basis is rescaled."""
    return tuple([(n + step - 1) // step for n, step in zip(extent, _scales(cosets), strict=True)])


@static
def _scales(cosets: Cosets) -> Vector:
    return tuple(math.gcd(*row) for row in cosets.coarse)


def padding(
    cosets: Cosets, band: int, relocated: bool, grid: Vector, extent: Vector
) -> tuple[Region, ...]:
    """Return the regions of a band whose positions lie outside the extent.

    For symbolic sizes that includes regions which are empty at some of them.
    """
    regions: list[Region] = []
    for slot, start in first_block(cosets, band, relocated):
        whole = tuple([(slot[i], grid[i], cosets.phases[i]) for i in range(len(grid))])
        for axis, (first, n, step) in enumerate(whole):
            period, blocks = cosets.period[axis], n // step
            ahead = start[axis] // period
            inside = (extent[axis] - start[axis] % period + period - 1) // period
            # A band whose first block lies `ahead` is rolled, and so is its padding.
            for turn in range(min(ahead, 0), max(ahead, 0) + 1):
                low = at_least(inside - ahead + turn * blocks, 0)
                high = blocks - at_least(ahead - turn * blocks, 0)
                high = at_least(high, 0) if ahead else high
                if surely(low >= high):
                    continue
                limits = (first + step * low, first + step * high, step)
                if surely(high - low == 1):
                    limits = (limits[0], limits[0] + 1, 1)
                regions.append((band, (*whole[:axis], limits, *whole[axis + 1 :])))
    return tuple(regions)


def holds_data(
    cosets: Cosets, band: int, relocated: bool, extent: Vector, grid: Vector, device: torch.device
) -> Tensor:
    """Return the mask of a band's samples that lie inside the extent."""
    ndim, masks = len(cosets.phases), []
    starts = table(_starts, (cosets, band, relocated), torch.int64, device)
    for axis in range(ndim):
        period, blocks = cosets.period[axis], grid[axis] // cosets.phases[axis]
        steps = torch.arange(blocks, device=device).view(-1, *[1] * (2 * (ndim - axis) - 1))
        positions = (starts[axis] + period * steps) % as_tensor(period * blocks, device)
        masks.append(positions < extent[axis])
    mask = masks[0]
    for other in masks[1:]:
        mask = mask & other
    for axis in range(ndim):
        # Reshaping would put a guard on the size into an exported graph.
        mask = mask.squeeze(axis + 1) if cosets.phases[axis] == 1 else mask.flatten(axis, axis + 1)
    return mask


def has_highpass(cosets: Cosets, extent: Vector, device: torch.device) -> Tensor:
    """Return whether any sample of the second coset lies inside the extent."""
    starts = constant(_positions(cosets, 1), torch.int64, device)
    limits = torch.stack([as_tensor(n, device) for n in extent])
    return ((starts >= limits).long().sum(1) == 0).long().sum() > 0


def reflections(
    cosets: Cosets, band: int, margins: Margins, extent: Vector, grid: Vector, device: torch.device
) -> tuple[Tensor, Tensor, Tensor]:
    """Return flat indices near the borders of a band with margins, their sources, and which count.

    Reflection about the first and last samples keeps the cosets of the usual lattices apart.
    Where it does not, as on an axis of one sample, a neighbour in the right coset stands in. Any
    choice would do for PR, since the inverse step reads the same samples.
    """
    ndim = len(margins)
    widths = [n for pair in margins[::-1] for n in pair]
    inside = holds_data(cosets, band, False, extent, grid, device).to(torch.int32)
    inside = torch.nn.functional.pad(inside, widths).flatten()
    lengths = [grid[axis] + sum(margins[axis]) for axis in range(ndim)]
    *indices, is_new = _rim(cosets, margins, lengths, device)
    starts = constant(_positions(cosets, band), torch.int64, device)
    slot = torch.zeros_like(indices[0])
    for axis in range(ndim):
        slot = slot * cosets.phases[axis] + (indices[axis] - margins[axis][0]) % cosets.phases[axis]
    starts, moves = starts.index_select(0, slot), table(_moves, (ndim,), torch.int64, device)
    own = tried = torch.zeros_like(slot)
    for axis, spacing in enumerate(layout.spacing(cosets.coarse)):
        index, (before, _) = indices[axis], margins[axis]
        blocks = (index - before) - (index - before) % cosets.phases[axis]
        positions = starts[:, axis] + blocks * spacing
        [(image, _)] = RULES["reflect"](positions, as_tensor(extent[axis], device))
        near = (image // spacing + before + moves[axis]).clamp(min=0)
        near = torch.minimum(near, as_tensor(lengths[axis] - 1, device))
        own, tried = own * lengths[axis] + index, tried * lengths[axis] + near
    # The sample itself comes first, so it is also what remains if no candidate is inside.
    tried = torch.cat([own.unsqueeze(0), tried])
    found = inside.index_select(0, tried.flatten()).view_as(tried)
    sources = tried.gather(0, found.argmax(0, keepdim=True)).squeeze(0)
    return own, sources, (sources != own) & (is_new > 0)


def _rim(
    cosets: Cosets, margins: Margins, lengths: list[int], device: torch.device
) -> list[Tensor]:
    """Return the indices along each axis of all that can lie outside, and 1 for a first mention.

    Rounding the grid up at every level leaves less than two blocks of padding.
    """
    ranges, slabs = [torch.arange(n, device=device) for n in lengths], []
    marks: list[Tensor] = []
    for axis, (before, after) in enumerate(margins):
        depth, n = after + 2 * cosets.phases[axis], lengths[axis]
        last = n - 1 - torch.arange(depth, device=device)
        ends = torch.cat([torch.arange(before, device=device), last.clamp(min=0)])
        is_new = torch.cat(
            [torch.ones(before, dtype=last.dtype, device=device), (last >= before).long()]
        )
        later = [torch.ones_like(index) for index in ranges[axis + 1 :]]
        points = torch.meshgrid([*ranges[:axis], ends, *ranges[axis + 1 :]], indexing="ij")
        first, *others = torch.meshgrid([*marks, is_new, *later], indexing="ij")
        for other in others:
            first = first * other
        slabs.append([*points, first])
        marks.append(((ranges[axis] >= before) & (ranges[axis] < n - depth)).long())
    return [torch.cat([slab[i].flatten() for slab in slabs]) for i in range(len(margins) + 1)]


@static
def _positions(cosets: Cosets, band: int) -> integer.Matrix:
    return tuple(position for _, position in first_block(cosets, band, False))


def _starts(cosets: Cosets, band: int, relocated: bool) -> NDArray[np.int64]:
    """Return the first block's positions as `(ndim, 1, phases[0], 1, phases[1], ...)`."""
    starts = np.array([position for _, position in first_block(cosets, band, relocated)])
    return starts.T.reshape(-1, *[n for count in cosets.phases for n in (1, count)])


def _moves(ndim: int) -> NDArray[np.int64]:
    """Return the steps to an image's neighbours, nearest first, as `(ndim, count, 1)`."""
    units = [sign * unit for unit in np.eye(ndim, dtype=np.int64)[::-1] for sign in (-1, 1)]
    pairs = itertools.combinations_with_replacement([np.zeros(ndim, np.int64), *units], 2)
    return np.array([first + second for first, second in pairs]).T[..., None]
