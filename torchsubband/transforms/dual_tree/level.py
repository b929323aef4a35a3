"""One level of the dual tree, as a linear-phase bank of four bands followed by a block transform.

Along each axis the two trees are interleaved in one array: even samples are real parts and odd
ones imaginary. A tree's filter is the other's reversed, so their half sum and half difference are
symmetric and antisymmetric. The engine can therefore mirror them with no expansion. A constant
matrix then turns the bands of each site into complex numbers.
"""

import itertools
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from ... import functional
from ..._static import as_tensor, static, surely, table
from ..._tracing import is_eager, is_exported, is_traced
from ...engine.splits import levels
from ...engine.splits.base import Call, Split
from ...engine.splits.direct import FilterSplit
from ...engine.splits.product import ProductSplit
from ...filters import Filters, Symmetry
from ...lattice.integer import Vector


def orientations(ndim: int) -> int:
    """Return the number of complex bands of a level."""
    return (1 << (ndim - 1)) * ((1 << ndim) - 1)


class TreeLevel:
    """Maps `(batch, *size)` to a lowpass `(batch, *2·grid)` and pairs `(batch, bands, *grid, 2)`.

    The size must be a multiple of `factor`: see `extend`.

    Args:
        taps: A lowpass and a highpass filter, `(2, length)`. At the first level they are
            symmetric and of odd length, and at the others they are h and g of the q-shift scheme.
            A third filter replaces the highpass in the band that is high along every axis.
    """

    def __init__(self, taps: Tensor, first: bool, ndim: int, call: Call) -> None:
        self.factor, self.ndim = 2 if first else 4, ndim
        self._kinds = int(taps.shape[0])
        if first:
            real = pad(taps, (1, 0))
        else:
            spread = torch.stack([taps, torch.zeros_like(taps)], 2).flatten(1)
            real = torch.cat([spread[:1].flip(1), spread[1:]])
        both = torch.stack([real + real.flip(1), real - real.flip(1)], 1).flatten(0, 1) / 2
        origin = 1 - (int(both.shape[1]) + self.factor) // 2
        filters = Filters(both, origin, symmetry=_symmetry(self.factor, self._kinds))
        self._bands = _separable(filters, self.factor, ndim, call)
        # The first level's trees are the two phases of one filter, which needs no interleaving.
        self._low = (
            _separable(Filters(taps[:1], origin + 1, symmetry=(((0, 1),),)), 1, ndim, call)
            if first
            else _separable(filters[:2], self.factor, ndim, call)
        )

    def grid(self, size: Vector) -> Vector:
        """Return the size of the bands of an input of any size."""
        return tuple([(n + self.factor - 1) // self.factor for n in size])

    def extend(self, x: Tensor) -> Tensor:
        """Repeat the end samples up to a multiple of `factor`."""
        margins = [self._margins(n) for n in x.shape[1:]]
        if all([surely(after == 0) for _, after in margins]):
            return x
        if not is_traced():
            flat = [n for pair in margins[::-1] for n in pair]
            return pad(x.unsqueeze(1), flat, mode="replicate").squeeze(1)
        for axis in range(1, x.ndim):
            x = x.index_select(axis, self._sources(x.shape[axis], x.device))
        return x

    def restrict(self, x: Tensor, size: Vector, *, fold: bool) -> Tensor:
        """Undo `extend`, or with `fold` apply its transpose."""
        for axis, n in enumerate(size, 1):
            before, after = self._margins(n)
            if surely(after == 0):
                continue
            if fold:
                zeros = x.new_zeros(*x.shape[:axis], n, *x.shape[axis + 1 :])
                x = zeros.index_add(axis, self._sources(n, x.device), x)
            elif is_traced():
                x = x.index_select(axis, torch.arange(n, device=x.device) + before)
            else:
                x = x.narrow(axis, before, n)
        return x

    def lowpass(self, x: Tensor) -> Tensor:
        """Return the lowpass alone."""
        y = _analyze(self._low, x)
        return y.squeeze(1) if self.factor == 2 else self._interleave(y)

    def analyze(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the lowpass and the details."""
        y, count = _analyze(self._bands, x), orientations(self.ndim)
        # Synthesis by blocks is a matrix product that also writes each pair side by side.
        pairs = functional.synthesize(y.flatten(2).unsqueeze(2), self._mixing(x), (count, 2))
        pairs = pairs.reshape(x.shape[0], count, *y.shape[2:], 2)
        if self.factor == 2:
            return _analyze(self._low, x).squeeze(1), pairs
        return self._interleave(self._low_bands(y).flatten(1, self.ndim)), pairs

    def merge(self, low: Tensor, pairs: Tensor | None) -> Tensor:
        """Apply the transpose of `analyze`; None stands for zeros."""
        size = tuple([n * self.factor // 2 for n in low.shape[1:]])
        if self.factor == 2:
            low = low.unsqueeze(1)
        else:
            low = functional.analyze(low, self._interleaving(low).reversed(), (2,) * self.ndim)
        if pairs is None:
            return _transposed(self._low, low, size)
        y = self._unmix(pairs)
        if not is_eager():
            return _transposed(self._bands, y, size) + _transposed(self._low, low, size)
        if self.factor == 2:
            return _transposed(self._bands, y, size).add_(_transposed(self._low, low, size))
        self._low_bands(y).copy_(low.unflatten(1, (2,) * self.ndim))
        return _transposed(self._bands, y, size)

    def _unmix(self, pairs: Tensor) -> Tensor:
        """Apply the transpose of the mixing, by reshapes that put no guard on symbolic sizes."""
        filters, block = self._mixing(pairs).reversed(), (orientations(self.ndim), 2)
        if self.ndim == 1 and is_exported():
            return functional.analyze(pairs[:, 0], filters, block)[..., 0]
        y = functional.analyze(pairs.flatten(2), filters, block)[:, :, 0]
        return y.reshape(*y.shape[:2], *pairs.shape[2:-1])

    def _low_bands(self, y: Tensor) -> Tensor:
        """Return a view of the bands that are low along every axis, `(batch, 2, …, 2, *grid)`."""
        y = y.unflatten(1, (2 * self._kinds,) * self.ndim)
        for axis in range(1, self.ndim + 1):
            y = y.narrow(axis, 0, 2)
        return y

    def _interleave(self, y: Tensor) -> Tensor:
        return functional.synthesize(y, self._interleaving(y), (2,) * self.ndim)

    def _margins(self, size: int) -> tuple[int, int]:
        extra = self.grid((size,))[0] * self.factor - size
        return extra // 2, extra - extra // 2

    def _sources(self, size: int, device: torch.device) -> Tensor:
        """Return the sample that stands at each place of an extended axis."""
        places = torch.arange(self.grid((size,))[0] * self.factor, device=device)
        return (places - self._margins(size)[0]).clamp(min=0).minimum(as_tensor(size - 1, device))

    def _interleaving(self, like: Tensor) -> Filters:
        return Filters(table(_butterflies, (self.ndim,), like.dtype, like.device), (0,) * self.ndim)

    def _mixing(self, like: Tensor) -> Filters:
        return Filters(table(_weights, (self.ndim, self._kinds), like.dtype, like.device), (0, 0))


def _separable(filters: Filters, factor: int, ndim: int, call: Call) -> Split:
    split = FilterSplit(((factor,),), filters, None, call, "the dual tree")
    return split if ndim == 1 else ProductSplit([split] * ndim, _never_dense)


def _never_dense() -> Split:
    raise AssertionError("a rectangular lattice does not mix its axes")


def _analyze(split: Split, x: Tensor) -> Tensor:
    return split.analyze(x, levels.chain([split], tuple(x.shape[1:]))[0])[0]


def _transposed(split: Split, y: Tensor, size: Vector) -> Tensor:
    return split.adjoint((y,), levels.chain([split], size)[0])


@static
def _symmetry(factor: int, kinds: int) -> Symmetry:
    return (((1 - factor, 1),), ((1 - factor, -1),)) * kinds


def _butterflies(ndim: int) -> NDArray[np.float64]:
    """Return what each half sum or half difference adds to each tree, `(2^ndim, 2, …, 2)`."""
    matrix: NDArray[Any] = np.ones((1, 1))
    for _ in range(ndim):
        matrix = np.kron(matrix, [[1, 1], [1, -1]])
    return matrix.reshape(-1, *[2] * ndim)


def _weights(ndim: int, kinds: int) -> NDArray[np.float64]:
    """Return what each real band adds to each complex one, `((2·kinds)^ndim, orientations, 2)`.

    A complex band is the product over the axes of `real ± i·imaginary`, with + on the last axis.
    """
    signs = [(*others, 1) for others in itertools.product((1, -1), repeat=ndim - 1)]
    highs = list(itertools.product((0, 1), repeat=ndim))[1:]
    bands = [(high, sign) for sign in signs for high in highs]
    if ndim == 2:
        # By the angle of their stripes, from 15° to 165°.
        bands = [bands[k] for k in (1, 2, 0, 3, 5, 4)]
    columns = []
    for high, sign in bands:
        column: NDArray[Any] = np.full(1, 2 ** ((1 - ndim) / 2), dtype=np.complex128)
        for kind, turn in zip((kinds - 1,) * ndim if all(high) else high, sign, strict=True):
            column = np.kron(column, np.kron(np.eye(kinds)[kind], [1 + turn * 1j, 1 - turn * 1j]))
        columns.append(np.stack([column.real, column.imag], -1))
    return np.stack(columns, 1)
