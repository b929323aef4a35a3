"""One level of filtering without decimation, by filters spread out on a lattice."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from .. import _checks
from .._modes import Modes, each_axis
from .._static import static
from ..banks import Bank, SeparableBank
from ..engine import operators
from ..engine.geometry.borders import Border
from ..engine.geometry.plan import Plan, Plans
from ..engine.geometry.stencil import Stencil
from ..engine.operators import Bands, Taps
from ..engine.splits.base import Call
from ..filters import Filters, Structure, live_positions
from ..lattice import integer
from ..lattice.integer import Matrix, Vector


class Factor(NamedTuple):
    """The analysis and the reversed synthesis filters of one run of axes."""

    analysis: Filters
    dual: Filters


def separable_parts(bank: Bank) -> list[Bank]:
    """Return the banks whose product this one is, in the order of their axes."""
    if not isinstance(bank, SeparableBank):
        return [bank]
    return [part for factor in bank.factors.all() for part in separable_parts(factor)]


def level_factors(banks: Sequence[Bank]) -> list[list[Factor]]:
    """Return the separable factors of each bank, building the taps of a repeated one once."""
    built: list[tuple[Bank, Factor]] = []

    def factor(part: Bank) -> Factor:
        for other, found in built:
            if other is part:
                return found
        analysis, dual = part._analysis_and_dual()
        built.append((part, Factor(analysis, analysis if dual is None else dual)))
        return built[-1][1]

    return [[factor(part) for part in separable_parts(bank)] for bank in banks]


class DilatedLevel:
    """The map `y[k, p] = gain·Σ h_k[n]·x[p − basis·n]`, applied factor by factor.

    Periodization is circular. Any other mode keeps every position that the inverse reads, so
    each axis grows by `growth`, of which `before` lies ahead of the signal.
    """

    def __init__(
        self,
        factors: list[Factor],
        basis: Matrix,
        cosets: int,
        gain: float,
        call: Call,
        mode: Modes,
    ) -> None:
        blocks = _blocks(basis, tuple([factor.analysis.ndim for factor in factors]))
        if blocks is None:
            factors, blocks = [_product(factors, call)], (basis,)
        self.bands = math.prod([factor.analysis.bands for factor in factors])
        self._factors, self._blocks, self._gain, self._call = factors, blocks, gain, call
        self._cosets = cosets
        self._sides = [(f.analysis._structure(), f.dual._structure()) for f in factors]
        modes = each_axis(mode, len(basis))
        self._modes = [modes[sum([len(b) for b in blocks[:i]])] for i in range(len(blocks))]
        self.growth, self.before = _growth(tuple(self._sides), blocks, modes)

    def margins(self) -> list[int]:
        """Return what the level adds around the signal in the order of `pad`, if anything."""
        axes = list(zip(self.before, self.growth, strict=True))[::-1]
        return (
            [n for ahead, total in axes for n in (ahead, total - ahead)] if any(self.growth) else []
        )

    def analyze(self, x: Tensor) -> Bands:
        """Filter `(batch, *size)` into its lowpass and its details, `(batch, bands, *grid)`."""
        taps, plans = self.operands(False)
        return operators.analysis(plans, x, taps, self._call.backend, True)

    def merge(self, bands: Bands, size: Vector, *, inverse: bool) -> Tensor:
        """Apply the inverse of `analyze`, or else its transpose."""
        taps, plans = self.operands(inverse)
        return operators.synthesis(plans, bands, taps, size, self._call.backend)

    def operands(self, inverse: bool) -> tuple[Taps, Plans]:
        """Describe the analysis, or else the map whose transpose inverts it."""
        factors, call = zip(self._sides, self._blocks, self._modes, strict=True), self._call
        plans = [_plan(sides, block, mode, inverse) for sides, block, mode in factors]
        taps = [(f.dual if inverse else f.analysis)._live_taps().flip(1) for f in self._factors]
        # Each of the M cosets of the bands reconstructs the signal, and the inverse is their mean.
        taps[0] = taps[0] * (1 / (self._cosets * self._gain) if inverse else self._gain)
        return tuple([own.to(call.device, call.dtype) for own in taps]), tuple(plans)


def dilated_levels(
    factors: list[list[Factor]],
    matrices: tuple[Matrix, ...],
    call: Call,
    normalize: bool = False,
    mode: Modes | None = None,
) -> list[DilatedLevel]:
    """Return each level, with its filters spread out by the matrices before it."""
    basis, levels = integer.identity(len(matrices[0])), []
    for own, matrix in zip(factors, matrices, strict=True):
        gain = integer.index(matrix) ** -0.5 if normalize else 1.0
        levels.append(
            DilatedLevel(own, basis, integer.index(matrix), gain, call, mode or call.mode)
        )
        basis = integer.multiply(basis, matrix)
    return levels


def _product(factors: list[Factor], call: Call) -> Factor:
    def product(side: list[Filters]) -> Filters:
        # An untouched axis has no tensor of its own to tell it the device.
        side = [Filters(f.taps.to(call.device), f.origin, support=f.support) for f in side]
        return side[0].outer(product(side[1:])) if side[1:] else side[0]

    return Factor(product([f.analysis for f in factors]), product([f.dual for f in factors]))


@static
def _blocks(basis: Matrix, ndims: Vector) -> tuple[Matrix, ...] | None:
    """Return each factor's share of a basis, or None if an earlier lattice has mixed their axes."""
    runs = [slice(sum(ndims[:i]), sum(ndims[: i + 1])) for i in range(len(ndims))]
    blocks = tuple(tuple(row[run] for row in basis[run]) for run in runs)
    return blocks if integer.block_diagonal(blocks) == basis else None


def _positions(structure: Structure, basis: Matrix) -> Matrix:
    """Return `basis·n` for each tap, in Python's integers, which deep levels cannot overflow."""
    return tuple(integer.apply(basis, n) for n in live_positions(structure).tolist())


def _bounds(sides: tuple[Structure, Structure], basis: Matrix) -> list[tuple[int, int]]:
    points = _positions(sides[0], basis) + _positions(sides[1], basis)
    return [(min(axis), max(axis)) for axis in integer.transpose(points)]


@static
def _growth(
    sides: tuple[tuple[Structure, Structure], ...],
    blocks: tuple[Matrix, ...],
    modes: tuple[str, ...],
) -> tuple[Vector, Vector]:
    """Return by how much each axis grows, and how much of that comes before the signal."""
    bounds = [ends for pair in zip(sides, blocks, strict=True) for ends in _bounds(*pair)]
    bounds = [(0, 0) if modes[i] == "periodization" else ends for i, ends in enumerate(bounds)]
    _checks.tap_count("the border of this level", math.prod(b - a + 1 for a, b in bounds))
    return tuple(b - a for a, b in bounds), tuple(-a for a, _ in bounds)


@static
def _plan(sides: tuple[Structure, Structure], basis: Matrix, mode: str, inverse: bool) -> Plan:
    """Plan the analysis, or else the map whose transpose is the inverse."""
    circular, ones = mode == "periodization", (1,) * len(basis)
    bounds = [(0, 0) if circular else ends for ends in _bounds(sides, basis)]
    offsets = [
        tuple(low - p for p, (low, _) in zip(point, bounds, strict=True))
        for point in _positions(sides[inverse], basis)[::-1]
    ]
    rule = "zero" if inverse and not circular else mode
    borders = tuple(Border(rule, 1, high - low) for low, high in bounds)
    return Plan(Stencil(ones, ones, (tuple(enumerate(offsets)),)), borders)
