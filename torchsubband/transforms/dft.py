"""Plans run in the DFT domain: filtering is a product, and decimation a sum of aliases."""

import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .._static import sizes, table
from ..banks import Bank, SeparableBank
from ..engine import operators
from ..engine.backends.portable import convolution, factors, windows
from ..engine.geometry.extents import Region
from ..engine.geometry.plan import Level, Plan
from ..engine.geometry.stencil import Stencil
from ..engine.operators import Bands
from ..engine.splits.base import Call, Split
from ..engine.splits.direct import FilterSplit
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


def decimate(spectrum: Tensor, steps: Vector) -> Tensor:
    """Return the spectrum of every `steps`-th sample along the last axes."""
    for axis, factor in enumerate(steps, -len(steps)):
        if factor > 1:
            spectrum = spectrum.unflatten(axis, (factor, spectrum.shape[axis] // factor))
            spectrum = spectrum.mean(axis - 1)
    return spectrum


def expand(spectrum: Tensor, steps: Vector) -> Tensor:
    """Return the spectrum of the signal with `steps − 1` zeros after each sample."""
    return spectrum.tile(steps) if max(steps) > 1 else spectrum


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
    splits = [
        fourier_split(factor, call) if any([factor is p for p in parts]) else factor._split(call)
        for factor in bank.factors.all()
    ]
    return ProductSplit(splits, lambda: wrap(Bank._split(bank, call)))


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
        [taps], [plan] = self._filters.operands(level)
        size, (stride, phases, _) = sizes(level.size), plan.stencil
        seen, torus = _torus(plan, size)
        spectrum = dft(resize(windows.extend(x, seen), torus), len(size))[:, None, None]
        spectrum = decimate(spectrum * _responses(taps, plan, seen, torus).conj(), stride)
        blocks = tuple(
            [n // count for n, count in zip(sizes(self.grid(level)), phases, strict=True)]
        )
        y = resize(dft(spectrum, len(size), inverse=True).real, blocks).flatten(1, 2)
        y = convolution.interleave(y, self.bands, phases).contiguous()
        return operators.as_bands(windows.weigh_bands(y, plan, size), cut)

    def synthesize(self, bands: Bands, level: Level) -> Tensor:
        return self._transposed(bands, level, inverse=True)

    def adjoint(self, bands: Bands, level: Level) -> Tensor:
        return self._transposed(bands, level, inverse=False)

    def _transposed(self, bands: Bands, level: Level, inverse: bool) -> Tensor:
        [taps], [plan] = self._filters.operands(level, inverse=inverse)
        size, (stride, phases, _) = sizes(level.size), plan.stencil
        seen, torus = _torus(plan, size)
        y = convolution.deinterleave(windows.weigh_bands(operators.join(bands), plan, size), phases)
        y = resize(y, tuple([n // step for n, step in zip(torus, stride, strict=True)]))
        spectrum = expand(dft(y, len(size)), stride) * _responses(taps, plan, seen, torus).flatten(
            0, 1
        )
        x = dft(spectrum.sum(1), len(size), inverse=True).real
        x = resize(x, tuple([window.length for window in seen]))
        for axis, window in enumerate(seen, 1):
            x = windows.fold(x, axis, window)
        return x


def _torus(plan: Plan, size: Vector) -> tuple[list[windows.Window], Vector]:
    """Return what to read along each axis, and a period at which circular filtering is right."""
    seen, torus = factors.read_windows(plan, size), []
    for axis, (window, step) in enumerate(zip(seen, plan.stencil.stride, strict=True)):
        if window.border.rule == "periodization":
            torus.append(window.border.padded(window.size))
            seen[axis] = windows.Window(window.border, window.size, 0, torus[-1])
        else:
            torus.append(step * _smooth(-(-window.length // step)))
    return seen, tuple(torus)


def _responses(taps: Tensor, plan: Plan, seen: list[windows.Window], torus: Vector) -> Tensor:
    """Return the spectrum of the taps at their offsets, as `(bands, phases, *torus)`."""
    shape, starts = (len(plan.stencil.terms), *torus), tuple([window.start for window in seen])
    places, which = table(_places, (plan.stencil, starts, torus), torch.int64, taps.device).unbind(
        0
    )
    flat = taps.new_zeros(taps.shape[0], math.prod(shape))
    flat = flat.index_add(1, places, taps.index_select(1, which))
    return dft(flat.unflatten(1, shape), len(torus))


def _places(stencil: Stencil, starts: Vector, torus: Vector) -> NDArray[np.intp]:
    """Return where each term sits in `(phases, *torus)`, and its tap."""
    terms = [(tap, i, *offset) for i, group in enumerate(stencil.terms) for tap, offset in group]
    taps, *index = (np.array(terms) - (0, 0, *starts)).T
    shape = (len(stencil.terms), *torus)
    return np.stack([np.ravel_multi_index(tuple(index), shape, mode="wrap"), taps])


def _smooth(least: int) -> int:
    """Round up to a length with small prime factors, which FFTs take fastest."""
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15, 25, 27))
