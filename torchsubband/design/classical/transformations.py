"""Transformations of 1-D filters into filters of more dimensions (Belayneh 2008, section 3.4)."""

import functools
from typing import Any, overload

import numpy as np
import torch

from ... import _checks
from ...banks import FIRBank
from ...banks.parts.names import BankLike, load_bank
from ...filters import Filters
from ...lattice import Lattice, LatticeLike, layout
from . import _taps


@overload
def mcclellan(source: Filters, lattice: LatticeLike, *, kernel: Any = ...) -> Filters: ...
@overload
def mcclellan(source: BankLike, lattice: LatticeLike, *, kernel: Any = ...) -> FIRBank: ...
def mcclellan(source: Any, lattice: LatticeLike, *, kernel: Any = None) -> Filters | FIRBank:
    """Carry symmetric 1-D filters of odd length to more dimensions, keeping PR and their zeros.

    Each filter is a polynomial in `x = cos ω` about its centre, and x becomes the mean of the
    `cos ω_i`. A bank gives a `FIRBank`, and `Filters` give `Filters`.

    Args:
        source: A 1-D two-channel bank or its name, such as `"bior4.4"`, or `Filters`.
        lattice: One of the points with an even coordinate sum, such as `"quincunx"` or `"fco"`.
        kernel: Another filter to put for x, symmetric about zero, with taps only at odd
            coordinate sums. The zeros are kept if those taps add up to 1.

    >>> bank = tsb.design.mcclellan("bior4.4", "quincunx")
    >>> bank.perfect_reconstruction, tsb.metrics.zero_order(bank)
    (True, 4)
    """
    found = _taps.checkerboard(lattice)
    x = _taps.cross([0.5 / found.ndim] * found.ndim) if kernel is None else _kernel(kernel, found)
    if isinstance(source, Filters):
        return _substitute(source, x)
    bank = load_bank(source)
    if bank.lattice.rows != ((2,),):
        raise ValueError(f"source must be a 1-D two-channel bank, got one on {bank.lattice}")
    sides = [_substitute(side, x) for side in (bank.analysis_filters(), bank.synthesis_filters())]
    return FIRBank(found, *sides, approximate=not bank.perfect_reconstruction)


def separable_polyphase(source: Filters | BankLike, lattice: LatticeLike) -> Filters:
    """Give each 1-D filter the polyphase components `E_j(z₁)·E_j(z₂)…` on a two-channel lattice.

    **This loses PR**, so it returns filters and not a bank. It keeps the order of a zero at π
    where `D⁻¹·coset` is (½, …, ½), as on `"quincunx"` but not on `"fco"`.

    Args:
        source: 1-D `Filters`, or a bank or its name for its analysis filters.

    >>> binomial = tsb.Filters([[1, 4, 6, 4, 1]], origin=0)
    >>> tsb.design.separable_polyphase(binomial, "quincunx").taps[0, 2].tolist()
    [1.0, 16.0, 36.0, 16.0, 1.0]
    """
    found = Lattice(lattice)
    filters = source if isinstance(source, Filters) else load_bank(source).analysis_filters()
    if found.bands != 2 or filters.ndim != 1:
        raise ValueError(
            f"this takes 1-D filters and a lattice with 2 bands, got {filters} and {found}"
        )
    components, bands = _taps.centred("source", filters).polyphase(2), []
    _checks.tap_count("the result", filters.bands * components.shape[0] ** found.ndim)
    for band in range(filters.bands):
        parts = []
        for j, coset in enumerate(layout.cosets(found.rows)):
            product = functools.reduce(Filters.outer, [components[2 * band + j]] * found.ndim)
            parts.append(_taps.shift(product.upsample(found), coset))
        bands.append(_taps.add(parts))
    return _taps.trim(_taps.stack(bands))


def _kernel(kernel: Any, lattice: Lattice) -> Filters:
    x = _taps.zero_phase("kernel", kernel)
    if x.ndim != lattice.ndim or x.taps[0, x.positions.sum(-1) % 2 == 0].any():
        raise ValueError(
            f"kernel must be {lattice.ndim}-D with taps only at odd coordinate sums, or PR is "
            f"lost; got {x}. Twice a half-band filter without its centre tap will do"
        )
    return x


def _substitute(filters: Filters, x: Filters) -> Filters:
    if filters.ndim != 1:
        raise ValueError(f"source must hold 1-D filters, got {filters}")
    one = Filters(x.taps.new_ones((1,) * (x.ndim + 1)), (0,) * x.ndim)
    bands = []
    for k in range(filters.bands):
        band = _taps.trim(_taps.centred("source", filters[k]))
        taps, degree = band.taps[0].to(x.taps), band.shape[0] // 2
        if len(taps) % 2 == 0 or not torch.allclose(taps, taps.flip(0), rtol=1e-6, atol=0):
            raise ValueError(
                f"the McClellan transformation needs symmetric filters of odd length, and band "
                f'{k}, with {len(taps)} taps, is not one; try "bior2.2", "bior4.4" or qmf(9)'
            )
        size = np.prod([degree * (n - 1) + 1 for n in x.shape], dtype=object)
        _checks.tap_count("the result", size * int(x.taps.count_nonzero()))
        # cos nω is the Chebyshev polynomial T_n(x), and T_n = 2x·T_(n−1) − T_(n−2).
        total, previous, current = _taps.scale(one, taps[degree]), x, one
        for tap in taps[degree + 1 :]:
            doubled = _taps.scale(current.convolve(x), 2)
            previous, current = current, _taps.add([doubled, _taps.scale(previous, -1)])
            total = _taps.add([total, _taps.scale(current, 2 * tap)])
        bands.append(_taps.shift(total, [band.origin[0] + degree] + [0] * (x.ndim - 1)))
    return _taps.trim(_taps.stack(bands))
