"""`OrientedBank`: Tay and Havlicek's quadrant split."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import Tensor

from .. import _checks
from .._static import fixed, sizes, static
from ..banks import Bank
from ..banks.parts.names import BankLike, load_bank
from ..engine import Mode, operators
from ..engine.backends.portable import windows
from ..engine.frame import Dim, Frame
from ..engine.geometry.borders import Border
from ..engine.geometry.plan import Plan, embed
from ..engine.splits import levels as chains
from ..engine.splits.base import Call
from ..engine.splits.direct import FilterSplit
from ..lattice import integer, layout
from ..lattice.integer import Matrix, Vector
from ..registry import register
from . import orthants
from .base import Transform, as_list, check_size, check_type, promoted
from .containers.channels import ChannelLayout, Channels
from .dilated import Factor, dilated_levels, level_factors, separable_parts
from .parallel import channel_matrices

# The taps and plan of one level of one factor, and the size of its input along that factor's axes.
_Step = tuple[Tensor, Plan, Vector]


@register
class OrientedBank(Transform):
    """Split each bandpass channel of a separable wavelet bank into its two diagonal orientations.

    J levels give J + 1 channels along each axis, numbered from low to high frequency. Where
    i, k ≥ 1, the product channel is cut in the DFT domain: `c[i, k, 0]` holds the quadrants where
    both frequencies have the same sign, and `c[i, k, 1]` the others. Real signals give real
    channels. With more axes, a channel that is bandpass along n of them has 2ⁿ⁻¹ orientations.
    A non-separable bank has the channels `c[i, orientation]` of its pyramid.

    Args:
        bank: A bank or its name, or a list with one for each level, finest first.
        levels: How many times to split.
        decimate: Sample each channel on its lattice, after the cut.
        mode: How the borders are continued; any mode but `"mirror"`. All but periodization add
            the reach of the filters to both ends of each axis.
        dim: The axes to transform, if not the last ones.
        ndim: How many axes a 1-D bank is to transform, if not two.

    >>> bank = tsb.OrientedBank("db3", levels=4)
    >>> x = torch.rand(64, 64)
    >>> c = bank(x)
    >>> len(c), c[4, 3, 1].shape, torch.allclose(bank.inverse(c), x, atol=1e-5)
    (41, torch.Size([32, 16]), True)
    """

    def __init__(
        self,
        bank: BankLike | Sequence[BankLike],
        levels: int | None = None,
        *,
        decimate: bool = True,
        mode: Mode = "periodization",
        dim: Dim = None,
        ndim: int | None = None,
    ) -> None:
        banks = [load_bank(entry) for entry in as_list(bank)]
        if ndim is None and banks and banks[0].lattice.ndim == 1:
            ndim = 2 if dim is None else len(np.atleast_1d(dim))
        super().__init__(banks, levels, mode=mode, dim=dim, ndim=ndim)
        self._refuse_rounding()
        self._refuse_mirror()
        self.decimate = _checks.flag("decimate", decimate)
        if self.ndim < 2:
            raise ValueError("orientations need at least 2 axes, got 1; use ndim=2, or Pyramid")
        self._factor_matrices = _factor_matrices(self.level_banks())
        count = math.prod(map(len, self._factor_channels()))
        _checks.integer("the number of channels", count, high=_checks.MAX_BANDS)

    def forward(self, x: Tensor) -> Channels:
        """Return the channels of `(..., *size)`."""
        frame, factors = Frame(x, self.dim, self.ndim), level_factors(self.level_banks())
        call = self._call(frame, x)
        seen = self._windows(factors, call, frame.size)
        pieces = [orthants.versions(windows.extend(frame.enter(x), seen))]
        for steps in self._steps(factors, call, seen, inverse=False):
            pieces = [part for piece in pieces for part in _split(piece, steps, call)]
        stacks = [
            frame.leave(orthants.cut(piece, axes), banded=True)
            for piece, (_, axes) in zip(pieces, self._channels(), strict=True)
        ]
        source = (frame.size, frame.dims, self.mode, self._matrices())
        return Channels(stacks, ChannelLayout(*source, self._keys(), ((),) * len(stacks)))

    def inverse(self, c: Channels) -> Tensor:
        """Return the signal: add each channel's orientations, and apply its uncut synthesis."""
        return self._merge(c, inverse=True)

    def adjoint(self, c: Channels) -> Tensor:
        """Apply the transpose of the analysis, which is not the inverse for any bank."""
        return self._merge(c, inverse=False)

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"decimate": self.decimate}

    def _merge(self, c: Channels, inverse: bool) -> Tensor:
        check_type(c, Channels)
        frame = Frame(promoted(c.stacks[0], c.stacks), self.dim, self.ndim, banded=True)
        c._check_source(frame.dims, self.mode, self._matrices())
        c._check_keys(self._keys())
        factors, call = level_factors(self.level_banks()), self._call(frame, c.stacks[-1], 4)
        seen, pieces = self._windows(factors, call, fixed(c.shape)), []
        torus, start = tuple([window.length for window in seen]), self.ndim
        for (key, axes), stack in zip(self._channels(), c.stacks, strict=True):
            y, grid = frame.enter(stack, banded=True), torus
            if self.decimate:
                grid = layout.grid(_lattice(self._factor_channels(), key), torus)
            check_size(f"channel {key}", sizes(y.shape[1:]), (orthants.count(axes), *grid))
            pieces.append(y.sum(1) if inverse else orthants.uncut(y, axes))
        for steps in self._steps(factors, call, seen, inverse)[::-1]:
            start, count = start - len(steps[0][2]), 1 + sum([len(s[0]) - 1 for s in steps])
            runs = [pieces[i : i + count] for i in range(0, len(pieces), count)]
            pieces = [_merge(run, steps, start, call) for run in runs]
        x = pieces[0] if inverse else orthants.merge_versions(pieces[0])
        for axis, window in enumerate(seen, 1):
            if inverse:
                x = windows.crop(x, axis, -window.start, window.size)
            else:
                x = windows.fold(x, axis, window)
        return frame.finish(x)

    def _channels(self) -> tuple[tuple[Vector, Vector], ...]:
        return _channels(self._factor_channels())

    def _keys(self) -> tuple[tuple[Vector, ...], ...]:
        return _keys(self._factor_channels())

    def _factor_channels(self) -> tuple[tuple[Matrix, ...], ...]:
        """Return, for each separable factor, the lattice of each of its channels."""
        levels = [separable_parts(bank) for bank in self.level_banks()]
        return tuple(
            [
                channel_matrices(matrices, tuple([parts[i].bands for parts in levels]))
                for i, matrices in enumerate(self._factor_matrices)
            ]
        )

    def _windows(
        self, factors: list[list[Factor]], call: Call, size: Vector
    ) -> list[windows.Window]:
        """Return how far each axis is continued. Beyond that, filtering is circular."""
        chain = dilated_levels(factors, self._matrices(), call)
        margins = [sum([level.growth[axis] for level in chain]) for axis in range(self.ndim)]
        coarsest = channel_matrices(self._matrices(), self._band_counts())[0]
        period = integer.period(coarsest) if self.decimate else (1,) * self.ndim
        _checks.tap_count("one period of the coarsest lattice", math.prod(period))
        border = Border("constant" if self.mode == "periodization" else self.mode)
        # Whole periods go in front, so that the first sample stays on every lattice.
        before, padded = layout.round_up(tuple(margins), period), layout.round_up(size, period)
        chains.check_padding(size, padded)
        return [
            windows.Window(border, n, -before[i], padded[i] + 2 * before[i])
            for i, n in enumerate(size)
        ]

    def _steps(
        self, factors: list[list[Factor]], call: Call, seen: list[windows.Window], inverse: bool
    ) -> list[list[_Step]]:
        """Return the levels of each factor's circular pyramid."""
        call, pyramids, stop = call._replace(mode="periodization"), [], 0
        for i, matrices in enumerate(self._factor_matrices):
            start, stop = stop, stop + len(matrices[0])
            size = tuple([window.length for window in seen[start:stop]])
            if self.decimate:
                pairs = zip(matrices, factors, strict=True)
                splits = [FilterSplit(matrix, *own[i], call, "this bank") for matrix, own in pairs]
                chain = zip(splits, chains.chain(splits, size), strict=True)
                found = [(s.operands(level, inverse=inverse), level.size) for s, level in chain]
            else:
                dilated = dilated_levels([[own[i]] for own in factors], matrices, call)
                found = [(level.operands(inverse), size) for level in dilated]
            after = self.ndim - stop
            pyramids.append([(taps, embed(plan, start, after), n) for ([taps], [plan]), n in found])
        return pyramids


def _split(x: Tensor, steps: list[_Step], call: Call) -> list[Tensor]:
    """Return one factor's channels: the lowpass, and then the details from coarse to fine."""
    channels: list[Tensor] = []
    for taps, plan, _ in steps:
        low, details = operators.analysis((plan,), x, (taps,), call.backend, cut=True)
        x, channels = low.squeeze(1), [*details.unbind(1), *channels]
    return [x, *channels]


def _merge(channels: list[Tensor], steps: list[_Step], start: int, call: Call) -> Tensor:
    """Apply the transpose of `_split`, for the factor whose axes begin at `start`."""
    x, *rest = channels
    for taps, plan, own in steps[::-1]:
        details, rest = rest[: len(taps) - 1], rest[len(taps) - 1 :]
        parts = [band.unsqueeze(1) for band in (x, *details)]
        bands = (parts[0], operators.join(tuple(parts[1:]))) if len(details) else (parts[0],)
        size = (*x.shape[1 : 1 + start], *own, *x.shape[1 + start + len(own) :])
        x = operators.synthesis((plan,), bands, (taps,), size, call.backend)
    return x


def _factor_matrices(banks: list[Bank]) -> tuple[tuple[Matrix, ...], ...]:
    """Return, for each separable factor, its matrix at each level."""
    levels = [[leaf.lattice.rows for leaf in separable_parts(bank)] for bank in banks]
    runs = [[len(matrix) for matrix in level] for level in levels]
    if any(other != runs[0] for other in runs):
        raise ValueError(
            f"all levels must be separable in the same way, got factors of {runs} axes; "
            "use banks that are all separable, or none"
        )
    return tuple(zip(*levels, strict=True))


@static
def _channels(factors: tuple[tuple[Matrix, ...], ...]) -> tuple[tuple[Vector, Vector], ...]:
    """Return each product of the factors' channels, and the axes along which it is bandpass."""
    owners = [i for i, matrices in enumerate(factors) for _ in matrices[0]]
    return tuple(
        (key, tuple(axis for axis, owner in enumerate(owners) if key[owner]))
        for key in itertools.product(*[range(len(own)) for own in factors])
    )


@static
def _lattice(factors: tuple[tuple[Matrix, ...], ...], key: Vector) -> Matrix:
    return integer.block_diagonal(tuple(own[k] for own, k in zip(factors, key, strict=True)))


@static
def _keys(factors: tuple[tuple[Matrix, ...], ...]) -> tuple[tuple[Vector, ...], ...]:
    return tuple(
        tuple((*key, turn) for turn in range(orthants.count(axes)))
        for key, axes in _channels(factors)
    )
