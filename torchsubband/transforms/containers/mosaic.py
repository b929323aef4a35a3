"""All coefficients side by side in one array, as in `pywt.coeffs_to_array`."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ... import _checks
from ..._static import constant
from ...lattice import integer, layout
from ...lattice.integer import Matrix, Vector
from . import common
from .common import Part


class Tiling(NamedTuple):
    """The size of a mosaic, and for each part the corner of each of its bands."""

    size: Vector
    corners: list[Matrix]


def pyramid_tiling(parts: Sequence[Part], matrices: tuple[Matrix, ...] | None) -> Tiling:
    """Put each level's details around all that is coarser. `parts` begins with the lowpass."""
    size = parts[0].box()
    ndim = len(size)
    corners: list[Matrix] = [((0,) * ndim,)]
    if matrices is None:
        counts = [(part.box()[0] + 1,) if ndim == 1 else (2,) * ndim for part in parts[1:]]
    else:
        counts = _tile_counts(matrices)[::-1]
    for part, count in zip(parts[1:], counts, strict=True):
        bands, *grid = part.box()
        tiles = _tiles(count, bands + 1)[1:]
        inner = [max(size[a], grid[a]) for a in range(ndim)]
        starts = [[0, *[inner[a] + k * grid[a] for k in range(count[a])]] for a in range(ndim)]
        corners.append(tuple([tuple([starts[a][k] for a, k in enumerate(t)]) for t in tiles]))
        size = tuple([starts[a][-1] for a in range(ndim)])
    return Tiling(size, corners)


def packet_tiling(
    parts: Sequence[Part], keys: Sequence[Sequence[Vector]], matrices: tuple[Matrix, ...]
) -> Tiling:
    """Divide each node's cell among its children. `keys` has the paths of each part."""
    grids = {len(paths[0]): part.box()[1:] for part, paths in zip(parts, keys, strict=True)}
    counts = _tile_counts(matrices)[: max(grids)]
    cells = [grids[max(grids)]]
    for depth in range(len(counts) - 1, -1, -1):
        children = [n * k for n, k in zip(cells[0], counts[depth], strict=True)]
        cells.insert(0, tuple(map(max, children, grids.get(depth, children))))
    bands = [1 + max(p[j] for ps in keys for p in ps if len(p) > j) for j in range(len(counts))]
    tiles = [_tiles(*pair) for pair in zip(counts, bands, strict=True)]

    def corner(path: Vector) -> Vector:
        steps = [(tiles[j][band], cells[j + 1]) for j, band in enumerate(path)]
        return tuple([sum([t[a] * cell[a] for t, cell in steps]) for a in range(len(cells[0]))])

    return Tiling(cells[0], [tuple([corner(path) for path in paths]) for paths in keys])


def paste(parts: Sequence[Part], tiling: Tiling, dims: Vector) -> Tensor:
    """Return the mosaic, with its axes at `dims` and zeros where no band lies."""
    flat = common.pack(parts)
    zeros = flat.new_zeros(*flat.shape[:-1], math.prod(tiling.size))
    array = zeros.scatter_add(-1, _positions(parts, tiling).expand_as(flat), flat)
    return torch.unflatten(array, -1, tiling.size).movedim(tuple(range(-len(dims), 0)), dims)


def cut(array: Tensor, parts: Sequence[Part], tiling: Tiling, dims: Vector) -> Tensor:
    """Return the coefficients in a mosaic, in the order of `pack`."""
    _checks.tensor(array)
    if array.ndim < -min(dims) or tuple([array.shape[axis] for axis in dims]) != tiling.size:
        raise ValueError(
            f"the mosaic must have size {tiling.size} along the axes {dims}, got shape "
            f"{tuple(array.shape)}"
        )
    flat = array.movedim(dims, tuple(range(-len(dims), 0))).flatten(-len(dims))
    return flat.index_select(-1, _positions(parts, tiling))


def _positions(parts: Sequence[Part], tiling: Tiling) -> Tensor:
    """Return the place in the flattened mosaic of each packed coefficient."""
    ndim, device, places = len(tiling.size), parts[0].tensor.device, []
    strides = [math.prod(tiling.size[a + 1 :]) for a in range(ndim)]
    for part, corners in zip(parts, tiling.corners, strict=True):
        starts = tuple([sum([at[a] * strides[a] for a in range(ndim)]) for at in corners])
        index = constant(starts, torch.int64, device)
        for n, stride in zip(part.box()[-ndim:], strides, strict=True):
            index = index.unsqueeze(-1) + stride * torch.arange(n, device=device)
        axes = tuple(range(-len(part.axes), 0))
        places.append(Part(index.view(part.box()), axes, part.padding))
    return common.pack(places)


def _tile_counts(matrices: tuple[Matrix, ...]) -> list[Vector]:
    """Return by what factor each level shrinks each stored axis."""
    basis, counts = integer.identity(len(matrices[0])) if matrices else (), []
    for matrix in matrices:
        pairs = zip(
            layout.spacing(integer.multiply(basis, matrix)), layout.spacing(basis), strict=True
        )
        counts.append(tuple([coarse // fine for coarse, fine in pairs]))
        basis = layout.next_basis(basis, matrix)
    return counts


def _tiles(counts: Vector, bands: int) -> list[Vector]:
    if bands != math.prod(counts):
        raise ValueError(
            f"a mosaic has room for {math.prod(counts)} bands at this level, got {bands}; "
            "use pack()"
        )
    return list(itertools.product(*[range(n) for n in counts]))
