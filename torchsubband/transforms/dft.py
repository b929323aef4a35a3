"""Plans run in the DFT domain: filtering is a product, and decimation a sum of aliases."""

import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .._static import static, table
from ..banks import Bank, SeparableBank
from ..engine import operators
from ..engine.backends.portable import plain
from ..engine.backends.portable.plain_plans import scale
from ..engine.geometry import borders
from ..engine.geometry.plan import Level, Plan
from ..engine.geometry.stencil import Stencil, reach
from ..engine.operators import Bands
from ..engine.splits.direct import Call, FilterSplit, Region, Split
from ..engine.splits.product import ProductSplit
from ..lattice.integer import Vector
from .base import resize


def dft(x: Tensor, ndim: int, *, inverse: bool = False) -> Tensor:
    """Transform the last `ndim` axes, also of an empty batch, which `torch.fft` refuses."""
    if x.shape[0] == 0:
        return x * 1j
    transform = torch.fft.ifftn if inverse else torch.fft.fftn
    result: Tensor = transform(x, dim=tuple(range(-ndim, 0)))
    return result


def decimate(spectrum: Tensor, factors: Vector) -> Tensor:
    """Return the spectrum of every `factors`-th sample along the last axes."""
    for axis, factor in enumerate(factors, -len(factors)):
        if factor > 1:
            spectrum = spectrum.unflatten(axis, (factor, spectrum.shape[axis] // factor))
            spectrum = spectrum.mean(axis - 1)
    return spectrum


def expand(spectrum: Tensor, factors: Vector) -> Tensor:
    """Return the spectrum of the signal with `factors − 1` zeros after each sample."""
    return spectrum.tile(factors) if max(factors) > 1 else spectrum


def fourier_split(bank: Bank, call: Call) -> Split:
    """Return a split that gives the coefficients of the bank's own, factor by factor."""

    def wrap(split: Split) -> Split:
        if not isinstance(split, FilterSplit):
            raise ValueError(
                f'with mode="mirror" this {type(bank).__name__} does more at the borders than '
                'filter a reflected signal; use Pyramid, or mode="symmetric"'
            )
        return FourierSplit(split)

    if not isinstance(bank, SeparableBank):
        return wrap(bank._split(call) if call.mode == "mirror" else Bank._split(bank, call))
    parts = bank._parts()
    factors = [
        fourier_split(factor, call) if any([factor is p for p in parts]) else factor._split(call)
        for factor in bank.factors
    ]
    return ProductSplit(factors, lambda: wrap(Bank._split(bank, call)))


class FourierSplit(Split):
    """Runs the plans of a `FilterSplit` with FFTs."""

    def __init__(self, filters: FilterSplit) -> None:
        self.matrix, self.bands, self.call = filters.matrix, filters.bands, filters.call
        self._filters = filters

    def grid(self, level: Level) -> Vector:
        return self._filters.grid(level)

    def padding(self, level: Level) -> tuple[Region, ...]:
        return self._filters.padding(level)

    def analyze(self, x: Tensor, level: Level, *, cut: bool = False) -> Bands:
        taps, plan = self._filters.operands(level)
        stencil, ndim = plan.stencil, len(level.size)
        for axis, by in enumerate(plan.extensions):
            x = borders.extend(x, axis + 1, by)
        spectrum = dft(resize(x, _torus(stencil)), ndim)[:, None, None]
        phases = decimate(spectrum * _responses(taps, stencil).conj(), stencil.stride)
        phases = resize(dft(phases, ndim, inverse=True).real, reach(stencil).blocks)
        y = plain.interleave(phases.unbind(2), stencil).contiguous()
        return operators.as_bands(scale(y, plan), cut)

    def synthesize(self, bands: Bands, level: Level) -> Tensor:
        return _transposed(bands, *self._filters.operands(level, inverse=True))

    def adjoint(self, bands: Bands, level: Level) -> Tensor:
        return _transposed(bands, *self._filters.operands(level))


def _transposed(bands: Bands, taps: Tensor, plan: Plan) -> Tensor:
    stencil, ndim = plan.stencil, len(plan.extensions)
    blocks = [n // step for n, step in zip(_torus(stencil), stencil.stride, strict=True)]
    pairs = list(zip(blocks, stencil.phases, strict=True))
    y = resize(scale(operators.join(bands), plan), tuple([a * b for a, b in pairs]))
    y = y.reshape(*y.shape[:2], *[n for pair in pairs for n in pair])
    phases = y.permute(0, 1, *range(3, y.ndim, 2), *range(2, y.ndim, 2)).flatten(2, ndim + 1)
    spectrum = expand(dft(phases, ndim), stencil.stride) * _responses(taps, stencil)
    x = resize(dft(spectrum.sum((1, 2)), ndim, inverse=True).real, stencil.size)
    for axis, by in enumerate(plan.extensions):
        x = borders.fold(x, axis + 1, by)
    return x


def _responses(taps: Tensor, stencil: Stencil) -> Tensor:
    """Return the spectrum of the taps at their offsets, as `(bands, phases, *torus)`."""
    shape = (len(stencil.terms), *_torus(stencil))
    places, which = table(_places, (stencil,), torch.int64, taps.device).unbind(0)
    flat = taps.new_zeros(taps.shape[0], math.prod(shape))
    flat = flat.index_add(1, places, taps.index_select(1, which))
    return dft(flat.unflatten(1, shape), len(stencil.size))


def _places(stencil: Stencil) -> NDArray[np.intp]:
    """Return where each term sits in `(phases, *torus)`, and its tap."""
    terms = [(tap, i, *offset) for i, group in enumerate(stencil.terms) for tap, offset in group]
    taps, *index = np.array(terms).T
    shape = (len(stencil.terms), *_torus(stencil))
    return np.stack([np.ravel_multi_index(tuple(index), shape, mode="wrap"), taps])


@static
def _torus(stencil: Stencil) -> Vector:
    """Return a period at which circular filtering equals the stencil's."""
    if stencil.wrap:
        return stencil.size
    torus = []
    for n, step, count, first, extra in zip(
        stencil.size, stencil.stride, *reach(stencil), strict=True
    ):
        least = max(-(-n // step) + max(-first, 0), count + max(first + extra, 0))
        torus.append(step * _smooth(least))
    return tuple(torus)


def _smooth(least: int) -> int:
    """Round up to a length with small prime factors, which FFTs take fastest."""
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15, 25, 27))
