"""Simoncelli's non-separable banks, made of one prototype (1988, section 5 and appendix E)."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ...banks import FIRBank
from ...filters import Filters, box_positions
from ...lattice import Lattice, LatticeLike, integer, layout
from ...lattice.integer import Matrix, Vector
from ..orthogonalizer.averaging import orthogonalize
from ..orthogonalizer.torus import classes
from . import _taps

# Squared distances are n·G·n/2 on these grids.
_SQUARE: Matrix = ((2, 0), (0, 2))
_HEXAGONAL: Matrix = ((2, 1), (1, 2))
_DENSEST: Matrix = ((2, 0, 1), (0, 2, 1), (1, 1, 2))

# The printed taps by squared distance. The thesis does not give the start that led to them.
_QUINCUNX = {0: 0.9271061, 1: 0.1828738, 2: -0.0366835, 4: -0.0182986, 5: -0.0022018, 9: -0.0016742}


def prototype_qmf(
    prototype: Any, lattice: LatticeLike, *, shifts: Sequence[Sequence[int]] | None = None
) -> FIRBank:
    """Return the bank `F_u(ω) = exp(jω·s_u)·H(ω + πu)`, with a band for each alias frequency πu.

    Aliasing cancels for any prototype with `h[n] = h[−n]`. What is left is the gain
    `mean_u H(ω + πu)²`, which `orthogonalize` brings near 1, so the bank is only nearly PR.

    Args:
        prototype: The lowpass, as `Filters` or as an array of odd sizes.
        lattice: One whose alias frequencies are multiples of π, with at most 8 bands: `2`,
            `"quincunx"`, `"fco"`, `"bcc"`, `(2, 2)`, `(2, 2, 2)`. No shifts exist for more.
        shifts: The s_u, in the order of `lattice.alias_frequencies`. `(u + v)·(s_u + s_v)` must
            be odd for all u ≠ v. By default the first that a search finds.

    >>> start = tsb.Filters([[[0, 1, 0], [1, 4, 1], [0, 1, 0]]], origin=(-1, -1))
    >>> lowpass = tsb.design.orthogonalize(start, "quincunx", 32, shape=9)
    >>> bank, x = tsb.design.prototype_qmf(lowpass, "quincunx"), torch.randn(20, 20)
    >>> torch.allclose(bank.inverse(bank(x)), x, atol=0.02)
    True
    """
    found, lowpass = Lattice(lattice), _taps.zero_phase("prototype", prototype)
    if lowpass.ndim != found.ndim:
        raise ValueError(f"the prototype is {lowpass.ndim}-D, but {found} is {found.ndim}-D")
    if max(integer.period(found.rows)) > 2 or found.bands > 8:
        raise ValueError(
            f"no shifts cancel the aliasing of {found}: that takes at most 8 bands, and alias "
            "frequencies that are multiples of π; use an OrthogonalBank"
        )
    aliases = _aliases(found)
    if shifts is None:
        shifts = next(cancelling_shifts(found))
    chosen = [tuple(_checks.integer("each shift", n, -256, 256) for n in s) for s in shifts]
    if [len(s) for s in chosen] != [found.ndim] * found.bands or not all(
        _cancels(aliases, chosen[:k], chosen[k]) for k in range(found.bands)
    ):
        raise ValueError(
            f"shifts must give each of u = {aliases} a vector, with (u + v)·(s_u + s_v) odd for "
            f"all u ≠ v, got {shifts!r}; {next(cancelling_shifts(found))} will do"
        )
    bands = [
        _taps.shift(_taps.modulate(lowpass, u), [-n for n in s])
        for u, s in zip(aliases, chosen, strict=True)
    ]
    return FIRBank(found, _taps.trim(_taps.stack(bands)), approximate=True)


def quincunx_qmf() -> FIRBank:
    """Return the thesis's two-band quincunx bank: a diamond of 25 taps, PR to within 2.7e-3.

    >>> tsb.design.quincunx_qmf()(torch.zeros(8, 8)).shape
    torch.Size([2, 8, 4])
    """
    return prototype_qmf(_rings(_SQUARE, _QUINCUNX), "quincunx")


def hexagonal_qmf() -> FIRBank:
    """Return the thesis's four-band bank for hexagonal grids: 37 taps, PR to within 1.4e-3.

    The three highpass filters are rotations of one another by 120°, so each selects one
    direction. Sample `[i, j]` lies at `i·(√3/2, ½) + j·(0, 1)`, which is where `to_hexagonal`
    puts those of a photograph. In these coordinates the bank decimates both axes by 2.

    >>> x = tsb.design.to_hexagonal(torch.rand(28, 32))
    >>> tsb.design.hexagonal_qmf()(x).shape
    torch.Size([4, 16, 16])
    """
    # This start has zeros at the alias frequencies, and leaves next to nothing beyond radius 3.
    start = _rings(_HEXAGONAL, {0: 1.0, 1: 0.4229853, 3: -0.0385075, 4: -0.0385075})
    lowpass = _averaged(start, _HEXAGONAL, ((4, -4), (4, 8)), radius=3)
    unit = _taps.scale(lowpass, 1 / float(lowpass.taps.norm()))
    return prototype_qmf(unit, (2, 2), shifts=[(0, 0), (-1, 1), (1, 0), (0, -1)])


def eight_band_qmf(period: int = 8) -> FIRBank:
    """Return the eight-band bank for the densest packing of spheres, which the thesis left open.

    Sample `[i, j, k]` lies at `i·(1, 0, 0) + j·(0, 1, 0) + k·(½, ½, 1/√2)`, and the bank
    decimates all three axes by 2. Matrix averaging starts from 1 at the origin, ½ on its 12
    neighbours and 1/6 on the next 6. The bank is exact on a cube of side `period`, which its
    filters fill, and only nearly PR at other sizes.

    >>> bank, x = tsb.design.eight_band_qmf(4), torch.randn(4, 4, 4)
    >>> torch.allclose(bank.inverse(bank(x)), x, atol=1e-5)
    True
    """
    size = _checks.integer("period", period, 4, 24)
    if size % 2:
        raise ValueError(f"period must be even, got {size}; use {size + 1}")
    start = _rings(_DENSEST, {0: 1.0, 1: 1 / 2, 2: 1 / 6})
    lowpass = _averaged(start, _DENSEST, integer.diagonal_matrix((size,) * 3), radius=size)
    return prototype_qmf(lowpass, (2, 2, 2))


def cancelling_shifts(lattice: Lattice, chosen: Matrix = ()) -> Iterator[Matrix]:
    """Yield every set of shifts that cancels aliasing, up to lattice points, with s₀ = 0."""
    aliases, cosets = _aliases(lattice), layout.cosets(lattice.rows)
    if len(chosen) == len(aliases):
        yield chosen
        return
    for shift in cosets if chosen else cosets[:1]:
        if _cancels(aliases, chosen, shift):
            yield from cancelling_shifts(lattice, (*chosen, shift))


def _aliases(lattice: Lattice) -> Matrix:
    numerators = layout.alias_numerators(lattice.rows)
    return tuple(tuple(2 * n // lattice.bands for n in point) for point in numerators)


def _cancels(aliases: Matrix, earlier: Sequence[Vector], shift: Vector) -> bool:
    """Whether the next band's `shift` cancels its aliasing with each earlier band."""
    u = aliases[len(earlier)]
    return all(
        sum((a + b) * (c + d) for a, b, c, d in zip(u, v, shift, other, strict=True)) % 2
        for v, other in zip(aliases, earlier, strict=False)
    )


def _squared_distances(gram: Matrix, reach: int) -> NDArray[np.int64]:
    points = box_positions((2 * reach + 1,) * len(gram), (-reach,) * len(gram))
    distances: NDArray[np.int64] = (points @ np.array(gram) * points).sum(axis=-1) // 2
    return distances


def _rings(gram: Matrix, taps: dict[int, float]) -> Filters:
    """Return the filter whose tap depends on the squared distance from its centre."""
    distances = _squared_distances(gram, math.isqrt(2 * max(taps)))
    values = sum(tap * (distances == ring) for ring, tap in taps.items())
    return _taps.trim(_taps.centred("the rings", values))


def _averaged(start: Filters, gram: Matrix, period: Matrix, radius: int) -> Filters:
    """Orthogonalize, and keep within `radius` the copy of each tap that is nearest the centre.

    Copies that are equally near share the tap, so the result has all the grid's symmetry.
    """
    result = orthogonalize(start, (2,) * start.ndim, period)
    distances = _squared_distances(gram, radius)
    points = box_positions(distances.shape, (-radius,) * start.ndim)
    lists = (points, result.positions.numpy())
    numbers = classes(np.concatenate([p.reshape(-1, start.ndim) for p in lists]), period)
    wanted, found = np.split(numbers, [distances.size])
    values = np.bincount(found, result.taps.flatten().numpy())
    least = np.full(len(values), radius**2)
    np.minimum.at(least, wanted, distances.ravel())
    is_nearest = distances.ravel() == least[wanted]
    copies = np.bincount(wanted, is_nearest)[wanted].clip(min=1)
    return _taps.centred(
        "the result", (values[wanted] * is_nearest / copies).reshape(points.shape[:-1])
    )
