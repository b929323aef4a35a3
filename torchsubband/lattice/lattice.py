"""The `Lattice` class."""

import numbers
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .. import _checks
from .._static import fixed
from . import integer, layout
from .integer import Matrix

NAMED: dict[str, Matrix] = {
    "quincunx": ((1, 1), (1, -1)),
    "hexagonal": ((2, 1), (0, -2)),
    "fco": ((1, 0, 1), (-1, -1, 1), (0, -1, 0)),
    "bcc": ((1, 0, 1), (-1, 0, 1), (1, -2, -1)),
}

LatticeLike: TypeAlias = (
    "Lattice | str | int | Sequence[int] | Sequence[Sequence[int]] | NDArray[Any] | Tensor"
)


class Lattice:
    """The points D·m of a non-singular integer matrix D, for all integer vectors m.

    Args:
        lattice: A name (`"quincunx"`, `"hexagonal"`, `"fco"`, `"bcc"`), a decimation factor,
            one factor per axis, or the matrix by rows.

    >>> lattice = tsb.Lattice("quincunx")
    >>> lattice.bands, lattice.cosets.tolist()
    (2, [[0, 0], [1, 0]])
    >>> lattice.sites((2, 4)).tolist()
    [[[0, 0], [0, 2]], [[1, 1], [1, 3]]]
    """

    def __init__(self, lattice: LatticeLike) -> None:
        rows = fixed(lattice._rows) if isinstance(lattice, Lattice) else _parse(lattice)
        self._rows: Matrix = rows

    @property
    def rows(self) -> Matrix:
        """D as a tuple of rows of Python ints."""
        return self._rows

    @property
    def matrix(self) -> Tensor:
        """D as an int64 tensor `(ndim, ndim)`."""
        return torch.tensor(self.rows, device="cpu")

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.rows)

    @property
    def bands(self) -> int:
        """|det D|: the number of cosets, and of bands in a critically sampled bank."""
        return integer.index(self.rows)

    @property
    def cosets(self) -> Tensor:
        """One point of each coset, `(bands, ndim)`: those of the cell D·[0, 1)^d, zero first."""
        return torch.tensor(layout.cosets(self.rows), device="cpu")

    @property
    def alias_frequencies(self) -> Tensor:
        """The frequencies that sampling folds onto DC, `(bands, ndim)`, with DC itself first.

        They are fractions of π in (−1, 1].
        """
        numerators = layout.alias_numerators(self.rows)
        return torch.tensor(numerators, dtype=torch.float64, device="cpu") * 2 / self.bands

    @property
    def is_dilation(self) -> bool:
        """Whether every eigenvalue exceeds 1 in modulus, so that a pyramid shrinks every axis."""
        return integer.is_dilation(self.rows)

    @property
    def is_isotropic(self) -> bool:
        """Whether all eigenvalues have the same modulus."""
        import sympy

        polynomial = sympy.Poly(integer.characteristic_polynomial(self.rows), sympy.Symbol("z"))
        # Repeated roots are removed first: no root finder gets them to full precision.
        moduli = [abs(root) for root in polynomial.sqf_part().nroots(n=40, maxsteps=500)]
        return bool(max(moduli) - min(moduli) < 1e-25)

    def hermite(self) -> Tensor:
        """Return the upper-triangular matrix K of the same lattice, with 0 ≤ K[i, j] < K[i, i]."""
        return torch.tensor(integer.upper_hermite(self.rows), device="cpu")

    def sites(self, size: int | Sequence[int], level: int = 1) -> Tensor:
        """Return the input position of each sample stored at `level`, as `(*grid, ndim)`.

        A size that does not fit is first padded, as periodization pads it.
        """
        entries = size if isinstance(size, Sequence) else [size]
        shape = tuple(_checks.integer("size", n, 1) for n in entries)
        if len(shape) != self.ndim:
            raise ValueError(f"size must have {self.ndim} entries for {self}, got {size!r}")
        matrix = integer.power(self.rows, _checks.integer("level", level, 0, _checks.MAX_LEVELS))
        return torch.from_numpy(layout.sites(matrix, layout.grid(matrix, shape)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lattice) and self.rows == other.rows

    def __hash__(self) -> int:
        return hash(self.rows)

    def __repr__(self) -> str:
        for name, rows in NAMED.items():
            if rows == self.rows:
                return f"Lattice({name!r})"
        if integer.is_rectangular(self.rows):
            factors = integer.diagonal(self.rows)
            return f"Lattice({factors[0] if self.ndim == 1 else factors})"
        return f"Lattice({[list(row) for row in self.rows]})"


def _parse(lattice: Any) -> Matrix:
    if isinstance(lattice, str):
        _checks.choice("lattice", lattice, NAMED)
        return NAMED[lattice]
    value = lattice.tolist() if isinstance(lattice, (Tensor, np.ndarray)) else lattice
    entries = value if isinstance(value, (list, tuple)) else [value]
    _checks.integer("a lattice's number of axes", len(entries), 1, _checks.MAX_NDIM)
    if not any(isinstance(row, (list, tuple)) for row in entries):
        rows = integer.diagonal_matrix(tuple([_whole(entry) for entry in entries]))
    elif all(isinstance(row, (list, tuple)) and len(row) == len(entries) for row in entries):
        rows = tuple([tuple([_whole(entry) for entry in row]) for row in entries])
    else:
        raise ValueError(f"a lattice's matrix must be square, got {lattice!r}")
    if integer.index(rows) == 0:
        raise ValueError(
            f"the lattice {value!r} is singular; use a matrix with a non-zero determinant"
        )
    _checks.integer("a lattice's |determinant|", integer.index(rows), high=_checks.MAX_BANDS)
    return rows


def _whole(entry: Any) -> int:
    if isinstance(entry, bool) or not isinstance(entry, (int, float, numbers.Real)):
        raise ValueError(f"a lattice is a name, an integer or a matrix of integers, got {entry!r}")
    value: Any = entry
    if not -(2**62) < value < 2**62 or value != int(value):
        raise ValueError(f"a lattice's entries must be integers below 2**62, got {entry!r}")
    return fixed(int(value))
