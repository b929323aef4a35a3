"""Orthogonal two-channel cascades, raised from one dimension to more (Belayneh 2008, 4 and 5)."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from ... import _checks, metrics
from ...banks import Bank, OrthogonalBank
from ...banks.parts import cascade
from ...banks.parts.names import load_bank
from ...banks.parts.restorable import builder
from ...filters import live_positions
from ...lattice import Lattice, LatticeLike, integer, layout
from ...lattice.integer import Matrix, Vector

Array = NDArray[np.float64]

_TRIES = 60
_STEPS = 60
_MOST_CONDITIONS = 24


@builder
def rotation_cascade(
    lattice: LatticeLike, angles: Sequence[float], *, axes: Sequence[int] | None = None
) -> OrthogonalBank:
    """Return the two-channel bank `E = R(t₀)·L(z₁)·R(t₁)…L(z_K)·R(t_K)`, as papers print it.

    R is `[[cos, −sin], [sin, cos]]` and L is `diag(1, z⁻¹)`. The bank is `regular` if the angles
    add up to −π/4, and its filters are centred. It has float64 parameters and can go on training.

    Args:
        angles: t₀ to t_K, in radians.
        axes: The axis that each L delays. By default they take turns.

    >>> angles = torch.tensor([15.0, 60.0, -120.0], dtype=torch.float64).deg2rad()
    >>> kovacevic_vetterli = tsb.design.rotation_cascade("quincunx", angles)
    >>> tsb.metrics.zero_order(kovacevic_vetterli)
    2
    """
    found = _two_channel(lattice)
    turns = np.asarray(angles.tolist() if hasattr(angles, "tolist") else angles, dtype=np.float64)
    if turns.ndim != 1 or not turns.size or not np.isfinite(turns).all():
        raise ValueError(f"angles must be a non-empty list of finite numbers, got {angles!r}")
    excess = math.remainder(turns.sum() + math.pi / 4, 2 * math.pi)
    chosen = cascade.stage_axes(found, len(turns) - 1, axes)
    return _bank(found, chosen, turns.cumsum()[:-1], excess)


@builder
def raise_dimension(
    bank: Any,
    lattice: LatticeLike,
    *,
    stages: int | None = None,
    axes: Sequence[int] | None = None,
    candidates: int = 1,
    seed: int = 0,
) -> OrthogonalBank:
    """Raise a regular orthogonal bank to more dimensions, keeping the order of its zero.

    Repeating each stage on the new axes keeps the order, but leaves the filter on a line or in a
    plane. So the angles start near there, Gauss-Newton steps restore the zeros, and a result is
    accepted only if it spreads over all axes. Order 2 has a closed form, which turns db2 into
    the filter of Kovačević and Vetterli.

    Args:
        bank: A two-channel `OrthogonalBank`, or a 1-D orthogonal bank, its name or its lowpass.
        lattice: A two-channel lattice with more axes, such as `"quincunx"` or `"fco"`.
        stages: By default the fewest that work, counting up from the number of conditions.
        axes: The axis that each stage delays. By default they take turns.
        candidates: Find this many solutions, and return the one with the largest Sobolev exponent.

    >>> plane = tsb.design.raise_dimension("db3", "quincunx")
    >>> space = tsb.design.raise_dimension(plane, "fco")
    >>> plane.stages, space.stages, tsb.metrics.zero_order(space)
    (5, 9, 3)
    """
    source, target = _source(bank), _two_channel(lattice)
    _checks.integer("candidates", candidates, 1, 1000)
    if target.ndim <= source.lattice.ndim:
        raise ValueError(
            f"lattice must have more axes than the bank's {source.lattice}, got {target}"
        )
    order = metrics.zero_order(source)
    conditions = math.comb(order + target.ndim - 1, target.ndim) - 1
    if not order >= 1 or conditions > _MOST_CONDITIONS:
        raise ValueError(
            f"the bank's zero must have order 1 or more, and set at most {_MOST_CONDITIONS} "
            f"conditions on {target}; order {order} sets {max(conditions, 0)}. Start from another "
            "bank, or use design.fit with zeros="
        )
    least = max(conditions, target.ndim)
    counts = range(least, least + 4) if stages is None and axes is None else [stages]
    generator = np.random.default_rng(_checks.integer("seed", seed, 0))
    for count in counts:
        chosen = cascade.stage_axes(target, count, axes)
        solutions = _solutions(source, target.rows, chosen, order, generator, candidates)
        banks = [_bank(target, chosen, sums, 0.0) for sums in solutions]
        if banks:
            return max(banks, key=metrics.sobolev_exponent) if len(banks) > 1 else banks[0]
    raise ValueError(
        f"found no {target.ndim}-D filter of order {order} with {len(chosen)} stages on axes "
        f"{chosen}; use more stages (it sets {conditions} conditions), and let the axes take turns"
    )


def _two_channel(lattice: LatticeLike) -> Lattice:
    found = Lattice(lattice)
    if found.bands != 2:
        raise ValueError(f"lattice must have 2 bands, got {found} with {found.bands}")
    return found


def _source(bank: Any) -> OrthogonalBank:
    if not isinstance(bank, (Bank, str)):
        return OrthogonalBank.from_filter(bank)
    found = load_bank(bank)
    _two_channel(found.lattice)
    if isinstance(found, OrthogonalBank):
        return found
    if found.lattice.ndim > 1:
        raise ValueError(
            f"a bank of several dimensions must be an OrthogonalBank, got {type(found).__name__}"
        )
    return OrthogonalBank.from_filter(found.analysis_filters().taps[0])


def _bank(lattice: Lattice, axes: Vector, sums: Array, excess: float) -> OrthogonalBank:
    """Return the bank with the partial sums `S_k = t₀ + … + t_(k−1)` and `Σt = excess − π/4`."""
    # The product equals `Π R(S_k)·L·R(−S_k)` times `R(Σt)`: projector stages, then Haar.
    bank = OrthogonalBank(lattice, axes=axes, regular=abs(excess) < 1e-9).double()
    with torch.no_grad():
        bank.angles.copy_(torch.from_numpy(sums - _offsets(axes)).view(-1, 1))
        bank.block_angles.fill_(excess)
    return bank


def _offsets(axes: Vector) -> Array:
    """Return the partial sums of an `OrthogonalBank` whose angles are zero."""
    return np.array([math.pi / 2 * turn for turn in cascade.second_turns(axes)])


def _solutions(
    source: OrthogonalBank,
    matrix: Matrix,
    axes: Vector,
    order: int,
    generator: np.random.Generator,
    count: int,
) -> list[Array]:
    """Return the distinct ones among the first `count` solutions that spread over all axes."""
    moments = _Moments(matrix, axes, order)
    distinct: dict[bytes, Array] = {}
    found = 0
    for start in itertools.islice(_starts(source, matrix, axes, order, generator), _TRIES * count):
        sums = moments.solve(start)
        if sums is not None and moments.spreads(sums):
            distinct.setdefault((moments.lowpass(sums)[0].round(7) + 0.0).tobytes(), sums)
            if (found := found + 1) == count:
                break
    return list(distinct.values())


def _starts(
    source: OrthogonalBank, matrix: Matrix, axes: Vector, order: int, generator: np.random.Generator
) -> Iterator[Array]:
    old = source.angles.double().numpy(force=True).ravel() + _offsets(source.axes)
    halves = _half_axes(matrix)
    if order == 2 and axes == tuple(range(len(matrix))):
        # Each axis needs sin 2S = ½ or 0. The same root of ½ everywhere would give a line.
        sums = np.full(len(axes), math.pi / 2)
        sums[halves] = np.radians(np.resize([15, 75], len(halves)))
        # π/2 − S is the reversed filter, which suits a source that faces the other way.
        yield sums if math.cos(2 * old[0]) > 0 else math.pi / 2 - sums
    # Delays along the `halves` add up to twice the coset, as one 1-D delay does.
    repeats = np.array_split(halves, len(_half_axes(source.lattice.rows)))
    groups = dict(zip(_half_axes(source.lattice.rows), repeats, strict=True))
    pending = [
        (i, s) for axis, s in zip(source.axes, old, strict=True) for i in groups.get(axis, ())
    ]
    flat = np.zeros(len(axes))
    for k in reversed(range(len(axes))):
        if pending and pending[-1][0] == axes[k]:
            flat[k] = pending.pop()[1]
    for attempt in itertools.count():
        yield flat + generator.normal(0, min(0.3 + 0.03 * attempt, 1.5), len(axes))


def _half_axes(matrix: Matrix) -> list[int]:
    """Return the axes i for which entry i of `D⁻¹·coset` is ½; it is 0 for the others."""
    doubled = integer.apply(integer.scaled_inverse(matrix), layout.cosets(matrix)[1])
    return [axis for axis, value in enumerate(doubled) if value]


class _Moments:
    """The moments of a regular cascade's lowpass at its alias frequency, from its partial sums."""

    def __init__(self, matrix: Matrix, axes: Vector, order: int) -> None:
        self._box = box = cascade.cascade(matrix, axes)
        self._live = slice(None) if box.support is None else list(box.support)
        points = live_positions((box.shape, box.origin, box.support))
        self._points = points - points.mean(axis=0)
        signs = np.cos(np.pi * points @ layout.alias_numerators(matrix)[1])
        powers = [p for p in np.ndindex((order,) * len(matrix)) if sum(p) < order]
        monomials = np.prod(self._points[:, None] ** np.array(powers), axis=-1)
        # Orthonormal rows make every condition count equally. Regularity meets the first one.
        self._rows = np.linalg.qr(signs[:, None] * monomials)[0].T[1:]

    def lowpass(self, sums: Array) -> Array:
        """Return the lowpass, and after it its derivative by each sum, as `(1 + K, taps)`."""
        taps = np.zeros((1 + len(sums), 2, math.prod(self._box.shape)))
        taps[..., self._box.block] = np.array([[1, 1], [-1, 1]]) / math.sqrt(2)
        for k in reversed(range(len(sums))):
            cos, sin = math.cos(2 * sums[k]), math.sin(2 * sums[k])
            change = np.roll(taps, self._box.shifts[k], -1) - taps
            taps += np.array([[1 - cos, -sin], [-sin, 1 + cos]]) / 2 @ change
            taps[1 + k] = np.array([[sin, -cos], [-cos, -sin]]) @ change[0]
        return taps[:, 0, self._live]

    def solve(self, sums: Array) -> Array | None:
        """Take Gauss-Newton steps of least norm to a zero of the moments, if they get there."""
        for _ in range(_STEPS):
            values = self._rows @ self.lowpass(sums).T
            if abs(values[:, 0]).max(initial=0) < 1e-15 * len(sums):
                return sums
            step = np.linalg.lstsq(values[:, 1:], values[:, 0], rcond=None)[0]
            sums = sums - step / max(1, 2 * abs(step).max(initial=0))
        return None

    def spreads(self, sums: Array) -> bool:
        """Whether the lowpass's energy has a real extent in every direction."""
        energy = self.lowpass(sums)[0] ** 2
        spread = np.cov(self._points.T, aweights=energy, bias=True)
        return bool(np.linalg.eigvalsh(spread)[0] > 1e-2)
