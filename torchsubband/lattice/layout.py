"""Where the samples of a lattice sit in a dense tensor.

Sites are stored in raster order. With B the lower-triangular basis of the lattice, the site
p is stored at index p // diag(B), so an input of a given size gives a grid of size / diag(B).
"""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from .._static import static
from . import integer
from .integer import Matrix, Vector


@static
def spacing(matrix: Matrix) -> Vector:
    """Return how many input samples one stored sample stands for along each axis."""
    return integer.diagonal(integer.lower_hermite(matrix))


def round_up(size: Vector, multiple: Vector) -> Vector:
    return tuple([(n + step - 1) // step * step for n, step in zip(size, multiple, strict=True)])


def grid(matrix: Matrix, size: Vector) -> Vector:
    """Return the stored shape for an input of `size`, once padded to the lattice's period."""
    padded = round_up(size, integer.period(matrix))
    return tuple([n // step for n, step in zip(padded, spacing(matrix), strict=True)])


def box(shape: Vector) -> NDArray[np.int64]:
    """Return every index of an array of `shape`, as `(*shape, ndim)`."""
    return np.moveaxis(np.indices(shape, dtype=np.int64), 0, -1)


def sites(matrix: Matrix, shape: Vector) -> NDArray[np.int64]:
    """Return the position of each sample of a stored array of `shape`, as `(*shape, ndim)`."""
    basis = np.array(integer.lower_hermite(matrix), dtype=np.int64)
    steps = box(shape).copy()
    for axis in range(1, len(shape)):
        steps[..., axis] -= steps[..., :axis] @ basis[axis, :axis] // basis[axis, axis]
    return steps @ basis.T


@static
def cosets(matrix: Matrix) -> Matrix:
    """Return the integer points of the cell D·[0, 1)^d: zero, then the others in raster order."""
    count, inverse = integer.index(matrix), integer.scaled_inverse(matrix)
    points = []
    for point in itertools.product(*map(range, spacing(matrix))):
        fraction = tuple(value % count for value in integer.apply(inverse, point))
        points.append(tuple(value // count for value in integer.apply(matrix, fraction)))
    return tuple(sorted(points, key=lambda point: (any(point), point)))


@static
def alias_numerators(matrix: Matrix) -> Matrix:
    """Return the alias frequencies in units of 2π / |det|, within (−π, π], zero first."""
    count, dual = integer.index(matrix), integer.transpose(integer.scaled_inverse(matrix))
    points = sorted(
        tuple(value % count for value in integer.apply(dual, point))
        for point in cosets(integer.transpose(matrix))
    )
    return tuple(tuple(v - count * (2 * v > count) for v in point) for point in points)


@static
def next_basis(basis: Matrix, matrix: Matrix) -> Matrix:
    """Return the product `basis · matrix`, with each axis rescaled as far as integers allow.

    Rescaling an axis changes neither the storage order nor which samples a tap joins, and it
    brings a rectangular lattice back to the identity at every level.
    """
    rows = integer.multiply(basis, matrix)
    return tuple(tuple(value // math.gcd(*row) for value in row) for row in rows)
