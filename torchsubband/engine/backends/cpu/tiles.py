"""Cutting each axis into tiles, and linking a tile's scratch positions to stored samples.

Along an axis, a block is `stride` samples of the signal or `phases` samples of a band. A position
counts samples through a tile's blocks.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...geometry.borders import Extension
from ...geometry.plan import Plan

Integers = NDArray[np.int64]


class Axis(NamedTuple):
    """One axis of a plan, whose block `a` reads `halo + 1` blocks from `stride·a + origin`."""

    extension: Extension
    wrap: bool
    grid: int
    stride: int
    phases: int
    origin: int
    halo: int
    scales: tuple[tuple[int, int, float], ...]

    def blocks(self, synthesis: bool) -> int:
        """Return the number of blocks in the result."""
        return -(-self.extension.size // self.stride) if synthesis else -(-self.grid // self.phases)


class Links(NamedTuple):
    """A sparse matrix between positions in a tile and indices of a stored axis."""

    positions: Integers
    indices: Integers
    weights: NDArray[np.float64]


class Tile(NamedTuple):
    """The links of one tile on both sides, and how many blocks of scratch it needs."""

    signal: Links
    bands: Links
    length: int


class Tiling(NamedTuple):
    """An axis's distinct tiles; for every tile, which of them it is, moved by how many blocks."""

    patterns: list[Tile]
    which: Integers
    shifts: Integers


def plan_axes(plan: Plan) -> list[Axis]:
    stencil, axes = plan.stencil, []
    offsets = np.array([offset for group in stencil.terms for _, offset in group])
    for i, (low, high) in enumerate(
        zip(offsets.min(0).tolist(), offsets.max(0).tolist(), strict=True)
    ):
        sizes = (stencil.grid[i], stencil.stride[i], stencil.phases[i])
        scales = tuple((band, at, weight) for band, axis, at, weight in plan.scales if axis == i)
        halo = (high - low) // stencil.stride[i]
        axes.append(Axis(plan.extensions[i], stencil.wrap, *sizes, low, halo, scales))
    return axes


def tile_shape(axes: list[Axis], synthesis: bool, block_bytes: int) -> list[int]:
    """Return the blocks per tile along each axis: few for the cache, many against the halo."""
    blocks = [axis.blocks(synthesis) for axis in axes]

    def shape(counts: list[int]) -> list[int]:
        return [-(-n // count) for n, count in zip(blocks, counts, strict=True)]

    def cost(counts: list[int]) -> float:
        lengths = [n + axis.halo for n, axis in zip(shape(counts), axes, strict=True)]
        size = math.prod(lengths)
        work = size * (1 + _ROW_COST / lengths[-1]) + _TILE_COST
        return math.prod(counts) * work * math.sqrt(1 + size * block_bytes / _CACHE_BYTES)

    counts = best = [1] * len(axes)
    while splittable := [i for i, n in enumerate(shape(counts)) if n > 1]:
        counts = min(([*counts[:i], 2 * counts[i], *counts[i + 1 :]] for i in splittable), key=cost)
        best = min(best, counts, key=cost)
    return shape(best)


# Starting a row, or a tile, takes about as long as this many blocks.
_ROW_COST = 32
_TILE_COST = 128
_CACHE_BYTES = 2**18


def tiling(axis: Axis, count: int, synthesis: bool) -> Tiling:
    """Cut an axis into tiles of `count` blocks. Those clear of the borders share one pattern."""
    build: Callable[[Axis, int, int], Tile] = _synthesis_tile if synthesis else _analysis_tile
    starts, zone = np.arange(0, axis.blocks(synthesis), count), _border_zone(axis)
    stop = min(axis.blocks(False), axis.blocks(True)) - zone
    inner = (starts >= zone) & (starts + count <= stop)
    models, which = np.unique(np.where(inner, starts[inner.argmax()], starts), return_inverse=True)
    return Tiling(
        [build(axis, start, count) for start in models.tolist()], which, starts - models[which]
    )


def scaled(links: Links, axis: Axis, band: int) -> Links:
    """Return a band's own links, where the plan scales some of its samples."""
    weights = links.weights
    for owner, index, weight in axis.scales:
        if owner == band:
            weights = np.where(links.indices == index, weights * weight, weights)
    return links._replace(weights=weights)


def filled(links: Links, count: int) -> Links:
    """Add links of weight zero for those of `count` positions that have none."""
    missing = np.flatnonzero(np.bincount(links.positions, minlength=count) == 0)
    extra = (missing, np.zeros_like(missing), np.zeros(len(missing)))
    return Links(*(np.concatenate(pair) for pair in zip(links, extra, strict=True)))


def _border_zone(axis: Axis) -> int:
    """Return a number of blocks from either end beyond which no tile notices the borders."""
    by = axis.extension
    depth = max((min(source, by.size - source) for source in by.sources), default=0)
    scales = max((min(index, axis.grid - index) for _, index, _ in axis.scales), default=0)
    return axis.halo + 3 + scales + (abs(axis.origin - by.before) + depth) // axis.stride


def _analysis_tile(axis: Axis, start: int, count: int) -> Tile:
    by, length = axis.extension, count + axis.halo
    reads = axis.stride * start + axis.origin + np.arange(length * axis.stride)
    if axis.wrap:
        reads %= by.before + by.size + by.after
    [own] = np.nonzero((reads >= by.before) & (reads < by.before + by.size))
    positions, sources, weights = _border_terms(by)
    borrowed, terms = np.nonzero(reads[:, None] == positions)
    signal = Links(
        np.concatenate([own, borrowed]),
        np.concatenate([reads[own] - by.before, sources[terms]]),
        np.concatenate([np.ones(len(own)), weights[terms]]),
    )
    return Tile(signal, _band_links(axis, start + np.arange(count), wrap=False), length)


def _synthesis_tile(axis: Axis, start: int, count: int) -> Tile:
    """The tile owns a range of the signal, and computes every border sample that folds into it."""
    by = axis.extension
    own = np.arange(axis.stride * start, min(axis.stride * (start + count), by.size))
    positions, sources, weights = _border_terms(by)
    folded = (sources >= own[0]) & (sources <= own[-1])
    writes = np.concatenate([own + by.before, positions[folded]]) - axis.origin
    blocks, phases = np.divmod(writes, axis.stride)
    distinct = np.unique(blocks)
    stretches = np.split(distinct, np.flatnonzero(np.diff(distinct) > axis.halo + 1) + 1)
    needed = np.concatenate([np.arange(part[0] - axis.halo, part[-1] + 1) for part in stretches])
    signal = Links(
        np.searchsorted(needed, blocks - axis.halo) * axis.stride + phases,
        np.concatenate([own, sources[folded]]),
        np.concatenate([np.ones(len(own)), weights[folded]]),
    )
    return Tile(signal, _band_links(axis, needed, axis.wrap), len(needed))


def _border_terms(by: Extension) -> tuple[Integers, Integers, NDArray[np.float64]]:
    return np.array(by.positions, np.int64), np.array(by.sources, np.int64), np.array(by.weights)


def _band_links(axis: Axis, blocks: Integers, wrap: bool) -> Links:
    indices = (axis.phases * blocks[:, None] + np.arange(axis.phases)).ravel()
    if wrap:
        indices %= axis.grid
    [inside] = np.nonzero((indices >= 0) & (indices < axis.grid))
    return Links(inside, indices[inside], np.ones(len(inside)))
