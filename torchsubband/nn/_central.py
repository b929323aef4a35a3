"""`expand=False`: of an expanding mode's coefficients, those that periodization would have."""

import math

import numpy as np
from torch import Tensor
from torch.nn.functional import pad

from .._modes import Modes, expands
from .._static import static
from ..banks import Bank
from ..banks.parts.borders import factor_modes, factor_split, upright_product
from ..engine.geometry.plan import Level
from ..engine.splits.base import Call, Split
from ..engine.splits.direct import FilterSplit
from ..filters import Filters, Structure
from ..lattice import integer, layout
from ..lattice.integer import Matrix, Vector


class CentralSplit(Split):
    """The coefficients `y[k, m] = Σ h_k[n]·x[D m − n]` of the continued signal, for D m inside it.

    The inverse takes the others to be zero.
    """

    def __init__(self, bank: Bank, mode: Modes, call: Call) -> None:
        splits: list[Split] = []
        self._first: Vector = ()
        for factor, own in factor_modes(bank, mode):
            if expands(own) and factor.bands > 1 and not factor._maps_integers():
                split, first = _aligned(factor, call._replace(mode=own))
            else:
                split, first = factor_split(factor, own, call), (0,) * factor.lattice.ndim
            splits.append(split)
            self._first += first
        self._whole = upright_product(splits)
        self.matrix, self.bands, self.call = self._whole.matrix, self._whole.bands, call

    def grid(self, level: Level) -> Vector:
        periods = zip(integer.period(self.matrix), layout.spacing(self.matrix), strict=True)
        return tuple([(level.size[i] + p - 1) // p * (p // s) for i, (p, s) in enumerate(periods)])

    def analyze(self, x: Tensor, level: Level, *, cut: bool = False) -> tuple[Tensor, ...]:
        margins = [-n for n in self._margins(level)]
        return tuple([pad(part, margins) for part in self._whole.analyze(x, level, cut=cut)])

    def synthesize(self, bands: tuple[Tensor, ...], level: Level) -> Tensor:
        return self._whole.synthesize(tuple([pad(y, self._margins(level)) for y in bands]), level)

    def adjoint(self, bands: tuple[Tensor, ...], level: Level) -> Tensor:
        return self._whole.adjoint(tuple([pad(y, self._margins(level)) for y in bands]), level)

    def _margins(self, level: Level) -> list[int]:
        axes = list(zip(self._first, self.grid(level), self._whole.grid(level), strict=True))
        return [n for first, kept, whole in axes[::-1] for n in (first, whole - first - kept)]


def _aligned(bank: Bank, call: Call) -> tuple[Split, Vector]:
    """Return an expanding split that samples the lattice itself, and where its origin is stored.

    The expanding modes start where the filters' box does, so the box is widened to suit.
    """
    analysis, dual = bank._analysis_and_dual()
    sides = [analysis] if dual is None else [analysis, dual]
    low, first = _start(bank.lattice.rows, tuple([side.origin for side in sides]))
    analysis, *rest = [_widened(side, low) for side in sides]
    owner = "this " + type(bank).__name__
    return FilterSplit(bank.lattice.rows, analysis, rest[0] if rest else None, call, owner), first


@static
def _start(matrix: Matrix, origins: Matrix) -> tuple[Vector, Vector]:
    """Return where the box must begin, and how many coefficients then come before the origin."""
    lead = int(integer.is_rectangular(matrix))
    low, first = [], []
    axes = zip(*origins, integer.period(matrix), layout.spacing(matrix), strict=True)
    for *starts, period, spacing in axes:
        # On a rectangular lattice, the first tap of the first output reads sample M − 1.
        skipped = lead * (period - 1)
        periods = max(-((min(starts) + skipped) // period), 0)
        low.append(-periods * period - skipped)
        first.append(periods * period // spacing)
    return tuple(low), tuple(first)


def _widened(filters: Filters, low: Vector) -> Filters:
    """Return the same filters on a box that begins at `low` and reaches the origin."""
    margins, support = _widening(filters._structure(), low)
    return Filters(pad(filters.taps, margins), low, support=support)


@static
def _widening(structure: Structure, low: Vector) -> tuple[Vector, Vector]:
    shape, origin, support = structure
    margins = [(at - low[i], max(1 - at - shape[i], 0)) for i, at in enumerate(origin)]
    wide = np.pad(np.arange(1, 1 + math.prod(shape)).reshape(shape), margins).ravel()
    live = wide > 0 if support is None else np.isin(wide - 1, support)
    return tuple(n for pair in margins[::-1] for n in pair), tuple(np.flatnonzero(live).tolist())
