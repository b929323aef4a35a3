"""The subbands of a signal, side by side."""

import itertools
import math
import os
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from numpy.typing import NDArray
from torch import Tensor

from .. import _checks
from .._tracing import pytree
from ..banks.parts.names import loaded
from ..engine.frame import resolve_dim
from ..transforms import Subbands
from . import canvas
from .canvas import Source

# Left, top, width and height, as shares of the picture.
Box = tuple[float, float, float, float]

_MOST_BANDS = 2048
_MOST_TRACES = 64
_WIDEST_ROW = 8


@torch.no_grad()
def subbands(transform: Source, x: Tensor, *, ax: Axes | None = None) -> Figure:
    """Draw the subbands of `x` under a bank or a transform, each with its own contrast.

    A critically sampled transform tiles the image, with the lowpass band at the top left. A dual
    tree or a steerable pyramid has a row for each level, coarsest first. Signals are drawn as
    traces, and volumes by their middle slices. Other axes, such as colour, are averaged.

    >>> figure = tsb.plot.subbands(tsb.Pyramid("db2", 2, ndim=2), torch.rand(3, 32, 32))
    >>> len(figure.axes[0].images)
    7
    """
    module: Any = loaded(transform)
    is_transform = isinstance(module, torch.nn.Module) and hasattr(module, "ndim")
    ndim = module.ndim if is_transform else canvas.first_bank(module).lattice.ndim
    _checks.tensor(x)
    if isinstance(transform, (str, os.PathLike)) and ndim == 1 and x.ndim > 1:
        raise ValueError(
            f"{str(transform)!r} is a 1-D bank and x has {x.ndim} axes, so say how many to "
            f"transform: torchsubband.load({str(transform)!r}, ndim=2) for an image"
        )
    dims = sorted(resolve_dim(getattr(module, "dim", None), ndim, x.ndim))
    others = [axis for axis in range(-x.ndim, 0) if axis not in dims]
    x = x if x.is_floating_point() or x.is_complex() else x.float()
    c = module(x.mean(others, keepdim=True) if others else x)
    stacks = [
        (stack.abs() if stack.is_complex() else stack)
        .double()
        .reshape(-1, *[stack.shape[axis] for axis in dims])
        .numpy(force=True)
        for stack in (
            [c.low, *c.details[::-1]] if isinstance(c, Subbands) else pytree.tree_leaves(c)
        )
    ]
    bands = [band for stack in stacks for band in stack]
    most = _MOST_TRACES if ndim == 1 else _MOST_BANDS
    if len(bands) > most:
        raise ValueError(f"{len(bands)} bands are too many to draw; the limit is {most}")
    size = [x.shape[axis] for axis in dims]
    if ndim == 1:
        figure, ax = canvas.prepare(ax, (8, 1.2 + 0.5 * min(len(bands), 12)))
        positions = [np.arange(len(band)) * size[0] / len(band) for band in bands]
        canvas.traces(ax, positions, bands, _names(c, stacks))
        canvas.label(ax, "Subbands", "n")
        return figure
    boxes = _tiling(stacks, size, isinstance(c, Subbands)) if ndim == 2 else None
    places = _places([len(stack) for stack in stacks])
    rows, columns = (max(axis) + 1 for axis in zip(*places, strict=True))
    aspect = size[-2] / size[-1] * (1 if boxes else rows / columns)
    figure, ax = canvas.prepare(ax, (7.5, 0.5 + 7.3 * min(max(aspect, 0.2), 1.3)))
    cells = _cells((0, 0, 1, 1), rows, columns)
    for band, box in zip(bands, boxes or [cells[i * columns + j] for i, j in places], strict=False):
        _draw_band(ax, band[tuple(n // 2 for n in band.shape[:-2])], box)
    ax.set(xlim=(0, 1), ylim=(1, 0), aspect=aspect)
    canvas.bare(ax)
    canvas.label(ax, "Subbands")
    return figure


def _tiling(stacks: list[NDArray[Any]], size: list[int], nested: bool) -> list[Box] | None:
    """Return a box for each band if each level fills the lowpass box of the level before."""
    if not nested and len(stacks) > 1:
        return None
    region: Box = (0, 0, 1, 1)
    boxes: list[Box] = []
    for stack in stacks[:0:-1] if nested else stacks:
        count = len(stack) + nested
        # Borders may add samples, so take the split that is nearest, if any is near.
        ratios = np.divide(size, stack.shape[1:])
        splits = [(n, count // n) for n in range(1, count + 1) if count % n == 0]
        rows, columns = min(splits, key=lambda split: abs(np.log(ratios / split)).sum())
        stretch = ratios[0] * columns / (ratios[1] * rows)
        if (ratios.prod() <= 1 and not boxes) or not 1 / 4 < stretch < 4:
            return None
        region, *cells = _cells(region, rows, columns)
        boxes, size = cells + boxes, list(stack.shape[1:])
    return [region, *boxes]


def _places(counts: list[int]) -> list[tuple[int, int]]:
    """Return each band's row and column: a row for each level if they are alike, or a square.

    The stacks of one band, such as the lowpass, share the first row.
    """
    alone, width = counts.count(1), max(counts)
    if not (0 < alone <= width <= _WIDEST_ROW and set(counts) == {1, width} and width > 2):
        return [divmod(k, math.ceil(sum(counts) ** 0.5)) for k in range(sum(counts))]
    singles, rows = iter(range(alone)), itertools.count(1)
    starts = [(0, next(singles)) if count == 1 else (next(rows), 0) for count in counts]
    return [(i, j + k) for (i, j), count in zip(starts, counts, strict=True) for k in range(count)]


def _cells(box: Box, rows: int, columns: int) -> list[Box]:
    left, top, width, height = box[0], box[1], box[2] / columns, box[3] / rows
    return [
        (left + j * width, top + i * height, width, height) for i, j in np.ndindex(rows, columns)
    ]


def _draw_band(ax: Axes, band: NDArray[Any], box: Box) -> None:
    left, top, width, height = box
    # A band with a mean is a picture. Any other is centred on grey, and its outliers are clipped.
    is_picture = abs(band.mean()) > 0.25 * band.std()
    limit = np.quantile(abs(band), 0.99) or abs(band).max() or 1
    low, high = (band.min(), band.max()) if is_picture else (-limit, limit)
    extent = (left, left + width, top + height, top)
    ax.imshow(band, cmap="gray", vmin=float(low), vmax=float(high), extent=extent)
    ax.add_patch(Rectangle((left, top), width, height, fill=False, color="white", linewidth=0.8))


def _names(c: Any, stacks: list[NDArray[Any]]) -> list[str]:
    if not isinstance(c, Subbands):
        return [f"band {k}" for k in range(sum(map(len, stacks)))]
    return ["low"] + [
        f"level {len(stacks) - j}" + f", band {k + 1}" * (len(stack) > 1)
        for j, stack in enumerate(stacks[1:], 1)
        for k in range(len(stack))
    ]
