"""`OrientedBank`: Tay and Havlicek's quadrant split."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .. import _checks
from .._static import sizes, static, table
from ..banks import Bank
from ..banks.parts.names import BankLike, load_bank
from ..engine import Mode
from ..engine.frame import Dim, Frame
from ..engine.geometry import borders
from ..engine.geometry.borders import Extension
from ..engine.splits.direct import Call
from ..engine.splits.levels import check_padding
from ..filters import Filters
from ..lattice import integer, layout
from ..lattice.integer import Matrix, Vector
from ..lattice.resample import read_cosets, write_cosets
from ..registry import register
from . import dft
from .base import Transform, as_list, check_size, check_type, promoted
from .containers.channels import ChannelLayout, Channels
from .dilated import Factor, dilated_levels, level_factors, separable_parts
from .parallel import channel_matrices, channel_responses


class _Channel(NamedTuple):
    """A product of one channel of each factor, to be cut by the signs of frequency along `axes`.

    It is decimated by `steps` along the axes, and then to the lattice of `rest`. That leaves
    `density` times as many samples as critical sampling would.
    """

    key: Vector
    axes: Vector
    density: float
    steps: Vector
    rest: Matrix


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
        extensions, torus = self._extensions(factors, frame, frame.size)
        x = frame.enter(x)
        for axis, by in enumerate(extensions):
            x = borders.extend(x, axis + 1, by)
        spectrum, stacks = dft.dft(x, self.ndim).unsqueeze(1), []
        responses = self._responses(factors, torus, spectrum, dual=False)
        for channel in self._channels():
            y = spectrum * (_product(responses, channel.key) * _masks(channel.axes, torus, x))
            y = dft.dft(dft.decimate(y, channel.steps), self.ndim, inverse=True).real
            if channel.rest != integer.identity(self.ndim):
                y = read_cosets(y, channel.rest, 1).squeeze(2)
            stacks.append(frame.leave(y.contiguous(), banded=True))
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
        factors = level_factors(self.level_banks())
        extensions, torus = self._extensions(factors, frame, c.shape)
        stacks = [frame.enter(stack, banded=True) for stack in c.stacks]
        responses = self._responses(factors, torus, stacks[0], dual=inverse)
        total: Tensor | int = 0
        for channel, y in zip(self._channels(), stacks, strict=True):
            masks = _masks(channel.axes, torus, y)
            size = tuple([n // step for n, step in zip(torus, channel.steps, strict=True)])
            expected = (masks.shape[0], *layout.grid(channel.rest, size))
            check_size(f"channel {channel.key}", sizes(y.shape[1:]), expected)
            if inverse:
                y = y.sum(1, keepdim=True) / channel.density
            if channel.rest != integer.identity(self.ndim):
                y = write_cosets(y.unsqueeze(2), channel.rest, 1, size)
            y = dft.expand(dft.dft(y, self.ndim), channel.steps)
            y = y.squeeze(1) if inverse else (y * masks).sum(1)
            total = total + y * _product(responses, channel.key).conj()
        assert isinstance(total, Tensor)
        x = dft.dft(total, self.ndim, inverse=True).real
        for axis, by in enumerate(extensions, 1):
            x = x.narrow(axis, by.before, by.size) if inverse else borders.fold(x, axis, by)
        return frame.leave(x).contiguous()

    def _channels(self) -> tuple[_Channel, ...]:
        return _channels(self._factor_channels(), self.decimate)

    def _keys(self) -> tuple[tuple[Vector, ...], ...]:
        return _keys(self._factor_channels(), self.decimate)

    def _factor_channels(self) -> tuple[tuple[Matrix, ...], ...]:
        """Return, for each separable factor, the lattice of each of its channels."""
        levels = [separable_parts(bank) for bank in self.level_banks()]
        return tuple(
            [
                channel_matrices(matrices, tuple([parts[i].bands for parts in levels]))
                for i, matrices in enumerate(self._factor_matrices)
            ]
        )

    def _extensions(
        self, factors: list[list[Factor]], frame: Frame, size: Vector
    ) -> tuple[tuple[Extension, ...], Vector]:
        """Return the extension of each axis, and the size that the DFT then has."""
        call = Call(self.mode, frame.working_dtype, frame.device, False)
        chain = dilated_levels(factors, self._matrices(), call)
        margins = [sum([level.growth[axis] for level in chain]) for axis in range(self.ndim)]
        coarsest = channel_matrices(self._matrices(), self._band_counts())[0]
        period = integer.period(coarsest) if self.decimate else (1,) * self.ndim
        _checks.tap_count("one period of the coarsest lattice", math.prod(period))
        rule = "constant" if self.mode == "periodization" else self.mode
        # Whole periods go in front, so that the first sample stays on every lattice.
        before, padded = layout.round_up(tuple(margins), period), layout.round_up(size, period)
        check_padding(size, padded)
        extensions = [
            borders.extension(rule, n, before[axis], padded[axis] - n + before[axis])
            for axis, n in enumerate(size)
        ]
        return tuple(extensions), tuple([by.before + by.size + by.after for by in extensions])

    def _responses(
        self, factors: list[list[Factor]], torus: Vector, like: Tensor, dual: bool
    ) -> list[Tensor]:
        """Return the channels of each factor, shaped to broadcast over all axes."""
        responses, stop, dtype = [], 0, torch.promote_types(like.dtype, torch.complex64)
        for i, matrices in enumerate(self._factor_matrices):
            filters: list[Filters] = [own[i].dual if dual else own[i].analysis for own in factors]
            start, stop = stop, stop + len(matrices[0])
            response = channel_responses(filters, matrices, torus[start:stop])
            shape = (1,) * start + torus[start:stop] + (1,) * (self.ndim - stop)
            responses.append(response.to(like.device, dtype).reshape(-1, *shape))
        return responses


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
def _channels(factors: tuple[tuple[Matrix, ...], ...], decimate: bool) -> tuple[_Channel, ...]:
    owners = [i for i, matrices in enumerate(factors) for _ in matrices[0]]
    unit, channels = integer.identity(len(owners)), []
    for choice in itertools.product(*[enumerate(own) for own in factors]):
        index, blocks = zip(*choice, strict=True)
        axes = tuple(axis for axis, owner in enumerate(owners) if index[owner])
        matrix = integer.block_diagonal(blocks)
        kept = matrix if decimate else unit
        steps = tuple(math.gcd(*row) for row in kept)
        density = float(integer.index(matrix) // integer.index(kept))
        channels.append(_Channel(index, axes, density, steps, layout.next_basis(unit, kept)))
    return tuple(channels)


@static
def _keys(
    factors: tuple[tuple[Matrix, ...], ...], decimate: bool
) -> tuple[tuple[Vector, ...], ...]:
    return tuple(
        tuple((*channel.key, turn) for turn in range(2 ** max(len(channel.axes) - 1, 0)))
        for channel in _channels(factors, decimate)
    )


def _product(responses: list[Tensor], index: Vector) -> Tensor:
    product = responses[0][index[0]]
    for response, i in zip(responses[1:], index[1:], strict=True):
        product = product * response[i]
    return product


def _masks(axes: Vector, torus: Vector, like: Tensor) -> Tensor:
    return table(_orthants, (axes if len(axes) > 1 else (), torus), like.dtype, like.device)


def _orthants(axes: Vector, torus: Vector) -> NDArray[np.float64]:
    """Return masks that sum to one, each an orthant of `axes` together with its opposite.

    DC and Nyquist have no sign. Sharing them equally keeps each mask even, and so the output real.
    """
    one = np.ones((1,) * len(torus))
    if not axes:
        return one[None]
    bins = np.indices(torus, sparse=True)
    signs = [np.sign(bins[axis] * (torus[axis] - 2 * bins[axis])) for axis in axes]

    def orthant(sides: NDArray[np.int64]) -> NDArray[np.float64]:
        halves = [(1 + side * sign) / 2 for side, sign in zip(sides, signs, strict=True)]
        return math.prod(halves, start=one)

    turns = np.array(list(itertools.product([1], *[[1, -1]] * (len(axes) - 1))))
    return np.stack([orthant(sides) + orthant(-sides) for sides in turns])
