"""`Filters`: taps with their origin, and the algebra that needs nothing else."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from . import _checks
from ._static import constant, fixed, sizes, static, table
from .lattice import Lattice, LatticeLike, integer, layout
from .lattice.integer import Matrix, Vector

Symmetry = tuple[tuple[tuple[int, int], ...], ...]


class Filters:
    """A set of FIR filters on one box: `taps[k, i, j]` is `h_k[origin + (i, j)]`.

    Args:
        taps: Real values of shape `(bands, *shape)`. Anything but a float tensor becomes float64.
        origin: The position of the first tap, one integer per axis.
        support: The flat indices into the box at which a tap can be non-zero, if not all.
            Transforms skip the others.
        symmetry: For each band and axis a pair `(s, sign)`, which promises that
            `h[s − n] = sign · h[n]` along that axis. `mode="mirror"` needs it.

    >>> haar = tsb.Filters([[1, 1], [-1, 1]], origin=-1)
    >>> haar.response([0.0, 1.0]).abs().round().tolist()
    [[2.0, 0.0], [0.0, 2.0]]
    """

    # For a bank's synthesis filters, if known: whether its analysis box is not their reverse.
    _lopsided: bool | None = None

    def __init__(
        self,
        taps: Tensor | NDArray[Any] | Sequence[Any],
        origin: int | Sequence[int],
        *,
        support: Sequence[int] | None = None,
        symmetry: Symmetry | None = None,
    ) -> None:
        self.taps = taps = _real_tensor(taps)
        self.origin: Vector = _origin(origin)
        if taps.ndim != len(self.origin) + 1 or not self.origin or 0 in sizes(taps.shape):
            raise ValueError(
                f"taps must have shape (bands, *shape), with one axis for each entry of "
                f"origin={self.origin} and none empty, got {tuple(self.taps.shape)}"
            )
        self.support = None if support is None else tuple(support)
        self.symmetry = symmetry

    @property
    def bands(self) -> int:
        """The number of filters."""
        return sizes(self.taps.shape[:1])[0]

    @property
    def ndim(self) -> int:
        """The number of axes of each filter."""
        return len(self.origin)

    @property
    def shape(self) -> Vector:
        """The size of the box."""
        return sizes(self.taps.shape[1:])

    @property
    def positions(self) -> Tensor:
        """The position n of every tap, as int64 `(*shape, ndim)`."""
        return table(
            box_positions, (self.shape, self.origin), torch.int64, self.taps.device
        ).clone()

    def response(self, frequencies: Tensor | NDArray[Any] | Sequence[Any]) -> Tensor:
        """Return `H_k(ω) = Σ h_k[n] exp(−jω·n)` as complex `(bands, ...)`.

        `frequencies` holds fractions of π, with shape `(..., ndim)`; in 1-D `(...)` will do.
        """
        omega = torch.as_tensor(frequencies, dtype=self.taps.dtype, device=self.taps.device)
        if self.ndim == 1 and (omega.ndim < 2 or omega.shape[-1] != 1):
            omega = omega.unsqueeze(-1)
        if omega.shape[-1:] != (self.ndim,):
            raise ValueError(
                f"frequencies must have shape (..., {self.ndim}), got {tuple(omega.shape)}"
            )
        phase = math.pi * omega @ self.positions.flatten(0, -2).T.to(omega.dtype)
        taps = self.taps.flatten(1).T
        return torch.complex(phase.cos() @ taps, -phase.sin() @ taps).movedim(-1, 0)

    def spectrum(self, size: Sequence[int]) -> Tensor:
        """Return the response at the DFT bins of `size`, as complex `(bands, *size)`."""
        spectrum: Tensor = torch.fft.fftn(self.periodize(size), dim=tuple(range(1, self.ndim + 1)))
        return spectrum

    def periodize(self, size: Sequence[int]) -> Tensor:
        """Return the taps wrapped onto a torus, `(bands, *size)`, with n = 0 at index 0."""
        return self._scatter(integer.identity(self.ndim), (0,) * self.ndim, sizes(size))

    def reversed(self) -> "Filters":
        """Return `h_k[−n]`: the synthesis filters of an orthogonal bank."""
        (_, origin, support), symmetry = reversed_structure(self._structure(), fixed(self.symmetry))
        taps = self.taps.flip(tuple(range(1, self.ndim + 1)))
        return Filters(taps, origin, support=support, symmetry=symmetry)

    def upsample(self, lattice: LatticeLike) -> "Filters":
        """Return `H_k(z^D)`, whose tap at D·n is `h_k[n]`."""
        return self._stretch(Lattice(lattice).rows)

    def convolve(self, other: "Filters") -> "Filters":
        """Return every product `H_j(z)·G_k(z)` with the filters of `other`, k running fastest."""
        shape = tuple([a + b - 1 for a, b in zip(self.shape, other.shape, strict=True)])
        origin = tuple([a + b for a, b in zip(self.origin, other.origin, strict=True)])
        _checks.tap_count("the product filters", self.bands * other.bands * math.prod(shape))
        first, second = self._structure(), other._structure()
        index = table(_sum_index, (first, second), torch.int64, self.taps.device)
        products = self._live_taps()[:, None, :, None] * other._live_taps()[None, :, None, :]
        taps = products.new_zeros(self.bands * other.bands, math.prod(shape))
        taps = taps.index_add(1, index, products.flatten(2).flatten(0, 1))
        return Filters(taps.unflatten(1, shape), origin, support=_sum_support(first, second))

    def outer(self, other: "Filters") -> "Filters":
        """Return the separable products, over this set's axes and then those of `other`."""
        count = self.bands * other.bands * math.prod(self.shape + other.shape)
        _checks.tap_count("the product filters", count)
        taps = self.taps.flatten(1)[:, None, :, None] * other.taps.flatten(1)[None, :, None, :]
        support, symmetry = _outer(
            self._structure(), other._structure(), self.symmetry, other.symmetry
        )
        taps = taps.reshape(-1, *self.shape, *other.shape)
        product = Filters(taps, self.origin + other.origin, support=support, symmetry=symmetry)
        product._lopsided = other._lopsided if self._lopsided is False else self._lopsided
        return product

    def polyphase(self, lattice: LatticeLike) -> "Filters":
        """Return the polyphase matrix: filter `k·M + j` is `e_kj[m] = h_k[D m + cosets[j]]`."""
        matrix = Lattice(lattice).rows
        if len(matrix) != self.ndim:
            raise ValueError(f"these filters are {self.ndim}-D, but the lattice is {len(matrix)}-D")
        index, shape, origin = _polyphase_index(self.shape, fixed(self.origin), matrix)
        taps = self.taps.new_zeros(self.bands, integer.index(matrix) * math.prod(shape))
        where = constant(index, torch.int64, taps.device)
        return Filters(taps.index_add(1, where, self.taps.flatten(1)).view(-1, *shape), origin)

    def __getitem__(self, bands: int | slice) -> "Filters":
        """Return some of the filters; one band keeps its band axis."""
        if isinstance(bands, int):
            start = range(self.bands)[bands]
            bands = slice(start, start + 1)
        symmetry = None if self.symmetry is None else self.symmetry[bands]
        return Filters(self.taps[bands], self.origin, support=self.support, symmetry=symmetry)

    def __repr__(self) -> str:
        return f"Filters(bands={self.bands}, shape={self.shape}, origin={self.origin})"

    def _structure(self) -> "Structure":
        return self.shape, *fixed((self.origin, self.support))

    def _live_taps(self) -> Tensor:
        """Return the taps on the support, as `(bands, count)`."""
        taps = self.taps if self.taps.ndim == 2 else self.taps.flatten(1)
        if self.support is None:
            return taps
        return taps.index_select(
            1, table(_live_index, (self._structure(),), torch.int64, taps.device)
        )

    def _stretch(self, matrix: Matrix) -> "Filters":
        shape, origin, support = _stretched(self._structure(), matrix)
        return Filters(self._scatter(matrix, origin, shape), origin, support=support)

    def _scatter(self, matrix: Matrix, origin: Vector, size: Vector) -> Tensor:
        """Add each tap `h[n]` at `(matrix·n − origin) mod size`."""
        arguments = (self._structure(), matrix, origin, size)
        index = table(_scatter_index, arguments, torch.int64, self.taps.device)
        flat = self.taps.new_zeros(self.bands, math.prod(size))
        return torch.unflatten(flat.index_add(1, index, self._live_taps()), 1, size)


# The shape, origin and support of a set of filters: all that is known without its values.
Structure = tuple[Vector, Vector, Vector | None]


def box_positions(shape: Vector, origin: Vector) -> NDArray[np.int64]:
    return layout.box(shape) + np.array(origin, dtype=np.int64)


def live_positions(structure: Structure) -> NDArray[np.int64]:
    """Return the position of each tap on the support, as `(count, ndim)`."""
    shape, origin, _ = structure
    return box_positions(shape, origin).reshape(-1, len(shape))[_live_index(structure)]


def enclose(points: NDArray[np.int64]) -> Structure:
    """Return the least box around `points`, with those points as its support."""
    low = points.min(axis=0)
    shape = tuple((points.max(axis=0) - low + 1).tolist())
    _checks.tap_count("a filter", math.prod(shape))
    flat = np.unique(np.ravel_multi_index(tuple((points - low).T), shape))
    return (
        shape,
        tuple(low.tolist()),
        None if len(flat) == math.prod(shape) else tuple(flat.tolist()),
    )


def _origin(origin: Any) -> Vector:
    most = _checks.MAX_TAPS
    entries = origin.tolist() if hasattr(origin, "tolist") else origin
    entries = entries if isinstance(entries, (list, tuple)) else [entries]
    return tuple([_checks.integer("origin", n, -most, most) for n in entries])


def _real_tensor(taps: Any) -> Tensor:
    tensor = taps if isinstance(taps, Tensor) else torch.from_numpy(np.array(taps))
    if tensor.is_complex():
        raise ValueError(f"taps must be real, got {tensor.dtype}")
    return tensor if tensor.is_floating_point() else tensor.double()


def _live_index(structure: Structure) -> NDArray[np.int64]:
    shape, _, support = structure
    return np.arange(math.prod(shape)) if support is None else np.array(support, dtype=np.int64)


@static
def reversed_structure(
    structure: Structure, symmetry: Symmetry | None
) -> tuple[Structure, Symmetry | None]:
    shape, origin, support = structure
    origin = tuple(1 - start - n for start, n in zip(origin, shape, strict=True))
    return (
        (shape, origin, support and tuple(math.prod(shape) - 1 - i for i in support[::-1])),
        symmetry and tuple(tuple((-s, sign) for s, sign in band) for band in symmetry),
    )


@static
def _outer(
    first: Structure, second: Structure, left: Symmetry | None, right: Symmetry | None
) -> tuple[Vector | None, Symmetry | None]:
    symmetry = tuple(a + b for a in left for b in right) if left and right else None
    if first[2] is None and second[2] is None:
        return None, symmetry
    flat = _live_index(first)[:, None] * math.prod(second[0]) + _live_index(second)
    return tuple(flat.ravel().tolist()), symmetry


@static
def _stretched(structure: Structure, matrix: Matrix) -> Structure:
    return enclose(live_positions(structure) @ np.array(matrix).T)


def _scatter_index(
    structure: Structure, matrix: Matrix, origin: Vector, size: Vector
) -> NDArray[np.intp]:
    points = live_positions(structure) @ np.array(matrix).T - np.array(origin)
    return np.asarray(np.ravel_multi_index(tuple(points.T), size, mode="wrap"))


def _sum_index(first: Structure, second: Structure) -> NDArray[np.intp]:
    shape = tuple(a + b - 1 for a, b in zip(first[0], second[0], strict=True))
    left, right = (
        np.ravel_multi_index(tuple((live_positions(side) - np.array(side[1])).T), shape)
        for side in (first, second)
    )
    return np.ravel(left[:, None] + right)


@static
def _sum_support(first: Structure, second: Structure) -> Vector | None:
    if first[2] is None and second[2] is None:
        return None
    return tuple(np.unique(_sum_index(first, second)).tolist())


@static
def _polyphase_index(
    shape: Vector, origin: Vector, matrix: Matrix
) -> tuple[Vector, Vector, Vector]:
    points = live_positions((shape, origin, None))
    steps = points @ np.array(integer.scaled_inverse(matrix)).T // integer.index(matrix)
    number = {coset: j for j, coset in enumerate(layout.cosets(matrix))}
    cosets = [number[tuple(point)] for point in (points - steps @ np.array(matrix).T).tolist()]
    box, low, _ = enclose(steps)
    flat = np.ravel_multi_index((cosets, *(steps - np.array(low)).T), (len(number), *box))
    return tuple(flat.tolist()), box, low
