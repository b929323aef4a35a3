"""`Denoiser`: pyramids and their thresholds, to be trained together."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from ... import _checks
from ..._static import sizes, static
from ...banks import Bank
from ...banks.parts.restorable import Restorable
from ...lattice import integer
from ...lattice.integer import Matrix, Vector
from ...registry import register
from ...transforms import Pyramid
from .noise import in_noise_units, mirrored
from .tiles import tiles

# Noise never reaches this many σ, so no coefficient needs to move further, whatever was learned.
_LARGEST_CHANGE = 5.0
# Above this many σ a coefficient passes unchanged, and all look alike to the network. That makes
# noise safe that is fainter than any in training.
_LARGEST_MAGNITUDE = 64.0
# Shifted copies run as one batch while they hold no more samples than this.
_BATCH_SAMPLES = 2**18
# A larger signal runs in tiles of about this many samples, and a margin.
_TILE_SAMPLES = 2**20
_MAX_WIDTH = 1024
_MAX_SHIFTS = 4096

_CONVOLUTIONS: dict[int, Callable[..., Tensor]] = {
    1: functional.conv1d,
    2: functional.conv2d,
    3: functional.conv3d,
}


@register
class Denoiser(Restorable):
    """Shrinks subbands by learned thresholds, and averages the result over shifts of the signal.

    In units of σ, a detail coefficient c is multiplied by `sigmoid(w·log(1 + c²) − θ)`, a smooth
    threshold. Each band has its own w, and a small network finds θ from the magnitudes in all
    bands at the site and its neighbours. Each further pyramid is another pass over the noisy
    signal, which shrinks it towards the last pass's estimate. One denoiser serves every σ.

    Args:
        pyramids: A `Pyramid` for each pass, with periodization, in one to three dimensions.
        width: The hidden channels of each level's network.
        shifts: How many shifts to average. It may be changed at any time; the cost follows it.

    >>> denoiser = tsb.apps.Denoiser(tsb.Pyramid("db2", levels=2, ndim=2), width=8, shifts=4)
    >>> denoiser(torch.rand(3, 29, 40), sigma=0.1).shape
    torch.Size([3, 29, 40])
    """

    def __init__(
        self, pyramids: Pyramid | Sequence[Pyramid], *, width: int = 32, shifts: int = 16
    ) -> None:
        super().__init__()
        given = list(pyramids) if isinstance(pyramids, (list, tuple)) else [pyramids]
        checked = _check_pyramids(given)
        self.ndim = checked[0].ndim
        self.width = _checks.integer("width", width, 1, _MAX_WIDTH)
        self.shifts = _checks.integer("shifts", shifts, 1, _MAX_SHIFTS)
        counts = [bank.bands for pyramid in checked for bank in pyramid.level_banks()]
        weights = sum(width * (4 * bands + width * 3**self.ndim) for bands in counts)
        _checks.tap_count(f"thresholds of width={width}", weights)
        # A generator of its own, so that loading a file leaves the caller's random state alone.
        generator = torch.Generator().manual_seed(0)
        self.passes = nn.ModuleList(
            [_Pass(pyramid, self.width, i > 0, generator) for i, pyramid in enumerate(checked)]
        )

    def forward(self, x: Tensor, sigma: float | Tensor | None = None) -> Tensor:
        """Return `(..., *size)` without its noise. `sigma` is as in `denoise`."""
        shifts = _checks.integer("shifts", self.shifts, 1, _MAX_SHIFTS)
        return in_noise_units(
            lambda z: mirrored(lambda wide: self.periodic(wide, shifts), z), x, sigma, self.ndim
        )

    def periodic(self, x: Tensor, shifts: int) -> Tensor:
        """Denoise `(batch, *size)` whose noise has σ = 1, wrapping round at the borders."""
        estimate = self.passes[0](x.unsqueeze(0), shifts)
        for later in list(self.passes)[1:]:
            estimate = later(torch.stack([x, estimate]), shifts)
        result: Tensor = estimate
        return result

    def level_banks(self) -> list[Bank]:
        """Return the bank of each level of each pass."""
        return [bank for pyramid in self._pyramids() for bank in pyramid.level_banks()]

    def arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments by name. A bank file stores them."""
        return {"pyramids": self._pyramids(), "width": self.width, "shifts": self.shifts}

    def extra_repr(self) -> str:
        return f"width={self.width}, shifts={self.shifts}"

    def _pyramids(self) -> list[Pyramid]:
        return [one.pyramid for one in self.passes if isinstance(one, _Pass)]


class _Pass(nn.Module):
    """One pyramid, with the thresholds of each of its levels."""

    def __init__(
        self, pyramid: Pyramid, width: int, guided: bool, generator: torch.Generator
    ) -> None:
        super().__init__()
        self.pyramid = pyramid
        counts = [bank.bands - 1 for bank in pyramid.level_banks()]
        self.thresholds = nn.ModuleList(
            [_Thresholds(bands, pyramid.ndim, width, guided, generator) for bands in counts]
        )

    def forward(self, signals: Tensor, shifts: int) -> Tensor:
        """Map `(1 or 2, batch, *size)`, the noisy signal and any estimate, to `(batch, *size)`."""
        size = sizes(signals.shape[2:])
        if math.prod(size) <= _TILE_SAMPLES:
            return self._averaged(signals, shifts)
        period, margins = _period_and_reach(self.pyramid)
        side = round(_TILE_SAMPLES ** (1 / len(size)))
        # Tiles give the same result only along an axis that holds whole periods, and pay only if
        # they outweigh their margins. Any other axis is one unit, and so is not cut.
        unit = tuple(
            n if n % step or side < 2 * margin else step
            for n, step, margin in zip(size, period, margins, strict=True)
        )
        result = torch.empty_like(signals[0])
        for tile in tiles(size, side, unit):
            part, kept = signals, []
            for axis, (start, stop) in enumerate(tile):
                # In sorted order, a tile at a border wraps round just as the whole signal does.
                places = range(start - margins[axis], stop + margins[axis])
                index = sorted({place % size[axis] for place in places})
                part = part.index_select(axis + 2, torch.tensor(index, device=part.device))
                kept.append(slice(index.index(start), index.index(stop - 1) + 1))
            result[:, *[slice(*span) for span in tile]] = self._averaged(part, shifts)[:, *kept]
        return result

    def _averaged(self, signals: Tensor, shifts: int) -> Tensor:
        matrices = tuple([bank.lattice.rows for bank in self.pyramid.level_banks()])
        offsets, axes = _offsets(matrices, shifts), tuple(range(-self.pyramid.ndim, 0))
        together = max(_BATCH_SAMPLES // math.prod(sizes(signals.shape[1:])), 1)
        total = torch.zeros_like(signals[0])
        for start in range(0, shifts, together):
            group = offsets[start : start + together]
            c = self.pyramid(torch.cat([signals.roll(offset, axes) for offset in group], 1))
            c.low = c.low[-1]
            c.details = [shrink(c.details[j]) for j, shrink in enumerate(self.thresholds)]
            copies = self.pyramid.inverse(c).chunk(len(group))
            for copy, offset in zip(copies, group, strict=True):
                total = total + copy.roll([-n for n in offset], axes)
        return total / shifts


class _Thresholds(Restorable):
    """The shrinkage of one level's detail bands."""

    def __init__(
        self, bands: int, ndim: int, width: int, guided: bool, generator: torch.Generator
    ) -> None:
        super().__init__()

        def weights(*shape: int, gain: float = 0.5) -> nn.Parameter:
            values = torch.randn(shape, generator=generator, device="cpu")
            values *= gain / math.sqrt(math.prod(shape[1:]))
            return nn.Parameter(values.to(self.slopes.device))

        channels = bands * (1 + guided)
        # Before training, a first pass cuts at 2.5σ, and a later one where the estimate is σ.
        slopes, threshold = ([0.0, 3.0], 2.0) if guided else ([2.0], 4.0)
        self.slopes = nn.Parameter(torch.tensor(slopes).repeat_interleave(bands))
        self.across_bands = weights(width, channels)
        self.across_bands_bias = nn.Parameter(torch.zeros(width))
        self.across_sites = weights(width, width, *[3] * ndim)
        self.across_sites_bias = nn.Parameter(torch.zeros(width))
        self.readout = weights(channels, width, gain=0.05)
        self.readout_bias = nn.Parameter(torch.zeros(channels))
        self.readout_bias.data[:bands] = threshold

    def forward(self, details: Tensor) -> Tensor:
        """Map `(1 or 2, batch, bands, *grid)` to `(batch, bands, *grid)`."""
        bands, grid = details.shape[2], details.shape[3:]
        # With the bands last, mixing them is one matrix product.
        c = torch.cat(details.movedim(2, -1).unbind(0), -1)
        energy = c.clamp(-_LARGEST_MAGNITUDE, _LARGEST_MAGNITUDE).square().log1p()
        hidden = functional.linear(
            energy - 0.5, self.across_bands.to(c), self.across_bands_bias.to(c)
        ).relu()
        around = _CONVOLUTIONS[len(grid)](
            hidden.movedim(-1, 1), self.across_sites.to(c), self.across_sites_bias.to(c), padding=1
        )
        hidden = hidden + around.movedim(1, -1).relu()
        context = functional.linear(hidden, self.readout.to(c), self.readout_bias.to(c)).to(c)
        evidence = energy * self.slopes.to(c)
        if details.shape[0] == 1:
            excess = c * (context - evidence).sigmoid()
        else:
            (c, estimate), (threshold, trust) = c.split(bands, -1), context.split(bands, -1)
            own, guided = evidence.split(bands, -1)
            excess = (c - estimate * (1 + trust) / 2) * (threshold - own - guided).sigmoid()
        shrunk = c - excess.clamp(-_LARGEST_CHANGE, _LARGEST_CHANGE)
        return torch.where(c.abs() < _LARGEST_MAGNITUDE, shrunk, c).movedim(-1, 1)


def _check_pyramids(pyramids: list[Any]) -> list[Pyramid]:
    if not pyramids:
        raise ValueError("pyramids must hold at least one Pyramid")
    for pyramid in pyramids:
        if not isinstance(pyramid, Pyramid):
            raise TypeError(
                f"a Denoiser takes Pyramids, got {type(pyramid).__name__}; "
                "wrap a bank as Pyramid(bank, levels)"
            )
        if pyramid.mode != "periodization" or pyramid.dim is not None:
            raise ValueError(
                'a Denoiser extends the borders itself, and needs mode="periodization" on the '
                f"last axes, got mode={pyramid.mode!r} and dim={pyramid.dim}"
            )
        if pyramid.level_banks()[0]._maps_integers():
            raise ValueError("a Denoiser needs banks with integer=False")
    found = sorted({pyramid.ndim for pyramid in pyramids})
    if len(found) > 1 or found[0] not in _CONVOLUTIONS:
        raise ValueError(f"the pyramids must all be 1-D, all 2-D or all 3-D, got {found}")
    return pyramids


def _period_and_reach(pyramid: Pyramid) -> tuple[Vector, Vector]:
    """Return the pyramid's period, and how far a pass carries a sample, in whole periods."""
    reach, product, sites = [0] * pyramid.ndim, integer.identity(pyramid.ndim), 1
    for bank in pyramid.level_banks():
        analysis, synthesis = bank.analysis_filters(), bank.synthesis_filters()
        # An input meets an output through one tap of each filter, and a tap is a step of `product`.
        for k in range(pyramid.ndim):
            first = analysis.origin[k] + synthesis.origin[k]
            last = first + analysis.shape[k] + synthesis.shape[k] - 2
            for axis, row in enumerate(product):
                reach[axis] += abs(row[k]) * max(-first, last)
        product = integer.multiply(product, bank.lattice.rows)
        # The network looks one site further, and stored rows of other lattices are offset.
        sites = sites if integer.is_rectangular(product) else 2
    period = integer.period(product)
    return period, tuple((-(-n // p) + sites) * p for n, p in zip(reach, period, strict=True))


@static
def _offsets(matrices: tuple[Matrix, ...], count: int) -> tuple[Vector, ...]:
    """Return shifts that spread evenly over the cosets of every level, as Hammersley's points."""
    ndim = len(matrices[0])
    offsets, product = [[0] * ndim for _ in range(count)], integer.identity(ndim)
    for level, matrix in enumerate(matrices):
        inner, product = integer.period(product), integer.multiply(product, matrix)
        outer = integer.period(product)
        for k, offset in enumerate(offsets):
            # Each level takes the points in another order, or its cosets would follow the first's.
            index = k * 5**level % count
            point = (index / count, _radical_inverse(index, 2), _radical_inverse(index, 3))
            for axis in range(ndim):
                offset[axis] += inner[axis] * int(point[axis] * outer[axis] / inner[axis])
    return tuple(map(tuple, offsets))


def _radical_inverse(index: int, base: int) -> float:
    """Reflect the digits of `index` about the radix point."""
    return (index % base + _radical_inverse(index // base, base)) / base if index else 0.0
