"""Moving samples between a full grid and the dense storage of a lattice."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .. import _checks
from .._static import sizes, table
from . import integer, layout
from .integer import Matrix, Vector
from .lattice import Lattice, LatticeLike


def downsample(x: Tensor, lattice: LatticeLike) -> Tensor:
    """Keep the samples on the lattice: `y[m] = x[D m]`, from `(..., *size)` to `(..., *grid)`.

    A size that does not fit is padded by repeating the last sample.

    >>> tsb.functional.downsample(torch.arange(8).view(2, 4), "quincunx").tolist()
    [[0, 2], [5, 7]]
    """
    matrix = Lattice(lattice).rows
    return read_cosets(x, matrix, 1).squeeze(-len(matrix) - 1)


def to_polyphase(x: Tensor, lattice: LatticeLike) -> Tensor:
    """Split into cosets: `y[k, m] = x[D m − cosets[k]]`, periodically, as `(..., M, *grid)`.

    >>> tsb.functional.to_polyphase(torch.arange(6), 2).tolist()
    [[0, 2, 4], [5, 1, 3]]
    """
    matrix = Lattice(lattice).rows
    return read_cosets(x, matrix, integer.index(matrix))


def upsample(y: Tensor, lattice: LatticeLike, shape: Sequence[int] | None = None) -> Tensor:
    """Put `(..., *grid)` back on the lattice with zeros between; `shape` undoes any padding.

    >>> tsb.functional.upsample(torch.tensor([[1, 2], [3, 4]]), "quincunx").tolist()
    [[1, 0, 2, 0], [0, 3, 0, 4]]
    """
    matrix = Lattice(lattice).rows
    _trailing(y, len(matrix))
    return write_cosets(y.unsqueeze(-len(matrix) - 1), matrix, 1, shape)


def from_polyphase(y: Tensor, lattice: LatticeLike, shape: Sequence[int] | None = None) -> Tensor:
    """Invert `to_polyphase`, from `(..., M, *grid)`; `shape` undoes any padding.

    >>> tsb.functional.from_polyphase(torch.tensor([[0, 2, 4], [5, 1, 3]]), 2).tolist()
    [0, 1, 2, 3, 4, 5]
    """
    matrix = Lattice(lattice).rows
    count, found = integer.index(matrix), _trailing(y, len(matrix) + 1)[0]
    if found != count:
        raise ValueError(f"the lattice has {count} cosets, but y holds {found} components")
    return write_cosets(y, matrix, count, shape)


def _trailing(x: Tensor, count: int) -> Vector:
    _checks.tensor(x)
    if x.ndim < count or 0 in x.shape[-count:]:
        raise ValueError(
            f"the lattice needs a tensor that ends in {count} non-empty axes, "
            f"got shape {tuple(x.shape)}"
        )
    return sizes(x.shape[-count:])


def read_cosets(x: Tensor, matrix: Matrix, count: int) -> Tensor:
    """Return the first `count` polyphase components, as `(..., count, *grid)`."""
    size = _trailing(x, len(matrix))
    index = table(_read_index, (matrix, size, count), torch.int64, x.device)
    flat = x.flatten(-len(size)).index_select(-1, index)
    return torch.unflatten(flat, -1, (count, *layout.grid(matrix, size)))


def write_cosets(y: Tensor, matrix: Matrix, count: int, shape: Sequence[int] | None) -> Tensor:
    """Invert `read_cosets`, with zeros on the other cosets."""
    ndim = len(matrix)
    grid = sizes(y.shape[-ndim:])
    full = tuple([n * step for n, step in zip(grid, layout.spacing(matrix), strict=True)])
    size = full if shape is None else sizes((shape,) if isinstance(shape, int) else shape[-ndim:])
    if len(size) != ndim or layout.grid(matrix, size) != grid:
        raise ValueError(f"sampling an input of size {size} on this lattice cannot give {grid}")
    index = table(_write_index, (matrix, size, count), torch.int64, y.device)
    # The appended zero fills the positions that belong to no stored coset.
    flat = torch.nn.functional.pad(y.flatten(-ndim - 1), (0, 1))
    return torch.unflatten(flat.index_select(-1, index), -1, size)


def _positions(matrix: Matrix, size: Vector, count: int) -> NDArray[np.int64]:
    """Return the padded input's position of every stored sample, as `(samples, ndim)`."""
    sites = layout.sites(matrix, layout.grid(matrix, size)).reshape(-1, len(size))
    shifted = sites - np.array(layout.cosets(matrix)[:count])[:, None]
    padded = layout.round_up(size, integer.period(matrix))
    return np.asarray(shifted.reshape(-1, len(size)) % padded)


def _read_index(matrix: Matrix, size: Vector, count: int) -> NDArray[np.intp]:
    positions = _positions(matrix, size, count)
    return np.asarray(np.ravel_multi_index(tuple(positions.T), size, mode="clip"))


def _write_index(matrix: Matrix, size: Vector, count: int) -> NDArray[np.int64]:
    positions = _positions(matrix, size, count)
    inside = np.flatnonzero((positions < size).all(axis=1))
    index = np.full(math.prod(size), len(positions))
    index[np.ravel_multi_index(tuple(positions[inside].T), size)] = inside
    return index
