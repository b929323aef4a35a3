"""One level of filtering without decimation, by filters spread out on a lattice."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from .. import _checks
from .._static import static
from ..banks import Bank, SeparableBank
from ..engine import borders, operators
from ..engine.borders import Extension
from ..engine.plan import Plan
from ..engine.split import Call
from ..engine.stencil import Stencil
from ..filters import Filters, Structure, live_positions
from ..lattice import integer
from ..lattice.integer import Matrix, Vector


class Factor(NamedTuple):
    """The analysis and reversed synthesis filters of the axes that begin at `start`."""

    start: int
    analysis: Filters
    dual: Filters


# Each factor's first axis, and the structures of its two sets of filters.
Shapes = tuple[tuple[int, Structure, Structure], ...]


def level_factors(banks: Sequence[Bank]) -> list[list[Factor]]:
    """Return the separable factors of each bank, building the taps of a repeated one once."""
    seen: list[Bank] = []
    sides: list[tuple[Filters, Filters]] = []
    levels = []
    for bank in banks:
        factors, start = [], 0
        for leaf in _leaves(bank):
            if not any([leaf is other for other in seen]):
                analysis, dual = leaf._analysis_and_dual()
                seen.append(leaf)
                sides.append((analysis, analysis if dual is None else dual))
            factors.append(Factor(start, *sides[[leaf is other for other in seen].index(True)]))
            start += leaf.lattice.ndim
        levels.append(factors)
    return levels


def _leaves(bank: Bank) -> list[Bank]:
    if not isinstance(bank, SeparableBank):
        return [bank]
    return [leaf for factor in bank._factors() for leaf in _leaves(factor)]


class DilatedLevel:
    """The map `y[k, p] = gain·Σ h_k[n]·x[p − basis·n]`, applied factor by factor.

    Periodization is circular. Any other mode keeps every position that the inverse reads, so
    each axis grows by `growth`.
    """

    def __init__(self, factors: list[Factor], basis: Matrix, gain: float, call: Call) -> None:
        self.bands = math.prod([factor.analysis.bands for factor in factors])
        self._factors, self._basis, self._gain, self._call = factors, basis, gain, call
        self._shapes = tuple(
            [(f.start, f.analysis._structure(), f.dual._structure()) for f in factors]
        )
        circular = call.mode == "periodization"
        self.growth = (0,) * len(basis) if circular else _growth(self._shapes, basis)

    def analyze(self, x: Tensor, size: Vector) -> Tensor:
        """Filter `(batch, *size)` into `(batch, bands, *grid)`."""
        batch = x.shape[0]
        for taps, plan in self._operands(size, inverse=False):
            x = operators.apply(x, taps, plan, kernels=self._call.kernels)[0].flatten(0, 1)
        return x.unflatten(0, (batch, self.bands))

    def merge(self, y: Tensor, size: Vector, *, inverse: bool) -> Tensor:
        """Apply the inverse of `analyze`, or else its transpose."""
        y = y.flatten(0, 1)
        for taps, plan in self._operands(size, inverse)[::-1]:
            bands = y.unflatten(0, (y.shape[0] // taps.shape[0], taps.shape[0]))
            y = operators.apply_transposed((bands,), taps, plan, kernels=self._call.kernels)
        return y

    def _operands(self, size: Vector, inverse: bool) -> list[tuple[Tensor, Plan]]:
        plans = _plans(self._shapes, self._basis, size, self._call.mode, inverse)
        taps = [(f.dual if inverse else f.analysis)._live_taps() for f in self._factors]
        # Each of the M cosets of the bands reconstructs the signal, and the inverse is their mean.
        taps[0] = taps[0] * (1 / (self.bands * self._gain) if inverse else self._gain)
        return [
            (taps[i].to(self._call.device, self._call.dtype), plan) for i, plan in enumerate(plans)
        ]


def _positions(structure: Structure, start: int, basis: Matrix) -> list[Vector]:
    """Return `basis·n` for each tap, in Python's integers, which deep levels cannot overflow."""
    columns = tuple(row[start : start + len(structure[0])] for row in basis)
    return [integer.apply(columns, n) for n in live_positions(structure).tolist()]


def _bounds(shape: tuple[int, Structure, Structure], basis: Matrix) -> tuple[Vector, Vector]:
    start, analysis, dual = shape
    points = tuple(_positions(analysis, start, basis) + _positions(dual, start, basis))
    axes = integer.transpose(points)
    return tuple(map(min, axes)), tuple(map(max, axes))


@static
def _growth(shapes: Shapes, basis: Matrix) -> Vector:
    bounds = [_bounds(shape, basis) for shape in shapes]
    growth = tuple(sum(high[a] - low[a] for low, high in bounds) for a in range(len(basis)))
    _checks.tap_count("the border of this level", math.prod(n + 1 for n in growth))
    return growth


@static
def _plans(
    shapes: Shapes, basis: Matrix, size: Vector, mode: str, inverse: bool
) -> tuple[Plan, ...]:
    """Plan each factor of the analysis, or of the map whose transpose is the inverse."""
    ones, circular, plans = (1,) * len(size), mode == "periodization", []
    extensions = tuple(Extension(n, 0, 0) for n in size)
    # A factor may act along any axis, so all are extended at once and then shrink again.
    extended = not (circular or inverse or mode == "zero")
    if extended:
        margins = zip(size, _growth(shapes, basis), strict=True)
        extensions = tuple(borders.extension(mode, n, margin, margin) for n, margin in margins)
    for shape in shapes:
        size = grid = tuple(by.before + by.size + by.after for by in extensions)
        points = _positions(shape[1 + inverse], shape[0], basis)
        if circular:
            offsets = [
                tuple((n // 2 - p) % n - n // 2 for p, n in zip(point, size, strict=True))
                for point in points
            ]
        else:
            first, last = _bounds(shape, basis)[:: -1 if extended else 1]
            grid = tuple(n + b - a for n, a, b in zip(size, first, last, strict=True))
            offsets = [tuple(a - p for a, p in zip(first, point, strict=True)) for point in points]
        stencil = Stencil(size, grid, ones, ones, (tuple(enumerate(offsets)),), circular)
        plans.append(Plan(extensions, stencil))
        extensions = tuple(Extension(n, 0, 0) for n in grid)
    return tuple(plans)
