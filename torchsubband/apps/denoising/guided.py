"""`GuidedDenoiser`: passes of learned shrinkage, each guided by the last, and chroma by luma."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from ... import _checks
from ..._static import sizes
from ...banks import Bank, OrthogonalBank, RotatedBank, SeparableBank
from ...banks.parts.restorable import Restorable
from ...registry import register
from .colour import by_channels
from .lapped import LappedPass, State, Taps
from .noise import extend, in_noise_units
from .tiles import tiles

Passes = Sequence[Sequence[int]]
# By how much each copy of an image is smaller, and its share in the low frequencies.
Scales = tuple[tuple[int, float], ...]

# A tile of this side outweighs its margins, and still keeps a pass's subbands in the cache.
_TILE_SIDE = 576
# A larger block keeps the DCT, whose rotation would have more angles than all else has weights.
_LARGEST_ROTATED = 8
# The shares are a least-squares fit at σ = 25 on kodim03, 07, 13 and 19, and on scikit-image's
# chelsea, rocket and immunohistochemistry. Training does without the smaller copies.
_LUMA_SCALES: Scales = ((2, 0.3),)
_CHROMA_SCALES: Scales = ((2, 0.5), (4, 0.25))
# A copy with a shorter side would be mostly border.
_LEAST_SIDE = 8
_BLOCKS = (2, 4, 8, 16, 32)
_MAX_WIDTH = 256
_MAX_PASSES = 32


@register
class GuidedDenoiser(Restorable):
    """Shrinks an image's subbands in several passes, each guided by the estimate of the last.

    A pass splits the image by an orthogonal bank, a DCT whose bands are rotated, in blocks that
    overlap by half. In units of σ, a coefficient c whose last estimate is e becomes
    `c − g·(c − t·e)`. A small network finds the gain g and the trust t from the magnitudes in all
    bands at the site and its neighbours, and hands its context on to the next pass. Chroma has
    passes of its own, which also see the denoised luma. The low frequencies are blended with those
    that the same passes find in smaller copies of the image. One denoiser serves every σ.

    Args:
        luma: The side of a block and the width of the network, for each pass over luma or grey.
        chroma: The same for the passes that both chroma channels share.

    >>> denoiser = tsb.apps.GuidedDenoiser(luma=[(8, 16), (4, 8)], chroma=[(8, 8)])
    >>> denoiser(torch.rand(29, 40, 3), sigma=0.1, channel_axis=-1).shape
    torch.Size([29, 40, 3])
    """

    ndim = 2

    def __init__(
        self,
        *,
        luma: Passes = ((16, 40), (8, 40), (8, 40), (8, 40), (4, 24)),
        chroma: Passes = ((16, 24), (8, 24)),
    ) -> None:
        super().__init__()
        self._passes = {"luma": _check("luma", luma), "chroma": _check("chroma", chroma)}
        # A generator of its own, so that loading a file leaves the caller's random state alone.
        generator = torch.Generator().manual_seed(0)
        self.luma = _Chain(self._passes["luma"], False, generator)
        self.chroma = _Chain(self._passes["chroma"], True, generator)

    def forward(
        self, x: Tensor, sigma: float | Tensor | None = None, *, channel_axis: int | None = None
    ) -> Tensor:
        """Return `(..., H, W)` without its noise. The arguments are as in `denoise`."""

        def grey(plane: Tensor, level: float | Tensor | None) -> Tensor:
            shrink = functools.partial(self.luma, scales=_LUMA_SCALES)
            return in_noise_units(shrink, plane, level, 2)

        def chroma(plane: Tensor, level: float | Tensor | None, luma: Tensor) -> Tensor:
            shrink = functools.partial(self.chroma, scales=_CHROMA_SCALES)
            return in_noise_units(shrink, plane, level, 2, luma)

        if channel_axis is None:
            return grey(x, sigma)
        return by_channels(grey, x, sigma, 2, channel_axis, chroma)

    def denoise_luma(self, x: Tensor) -> Tensor:
        """Denoise grey or luma `(batch, H, W)` whose noise has σ = 1, at its own size only."""
        estimate: Tensor = self.luma(x, None)
        return estimate

    def denoise_chroma(self, x: Tensor, luma: Tensor) -> Tensor:
        """Denoise one chroma channel `(batch, H, W)` likewise, given the denoised luma."""
        estimate: Tensor = self.chroma(x, luma)
        return estimate

    def arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments by name. A bank file stores them."""
        return dict(self._passes)

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={passes}" for name, passes in self._passes.items())


class _Chain(nn.Module):
    """The passes over one channel."""

    def __init__(self, passes: Passes, chroma: bool, generator: torch.Generator) -> None:
        super().__init__()
        inherited = [0] + [width for _, width in passes[:-1]]
        self.passes = nn.ModuleList(
            LappedPass(_bank(block), width, before, chroma, generator)
            for (block, width), before in zip(passes, inherited, strict=True)
        )
        self._unit = max(block for block, _ in passes) // 2

    def forward(self, noisy: Tensor, luma: Tensor | None = None, *, scales: Scales = ()) -> Tensor:
        """Denoise `(batch, H, W)`, and blend in what the same passes find in smaller copies.

        Those see further, and so remove the low frequencies of noise that stay as blotches.
        """
        passes = [(one, one.taps(noisy)) for one in self.passes if isinstance(one, LappedPass)]
        result = estimate = self._run(passes, noisy, luma)
        size = sizes(noisy.shape[1:])
        for factor, share in scales:
            if min(size) >= factor * _LEAST_SIDE:
                guide = None if luma is None else _shrunk(luma, factor)
                coarse = self._run(passes, _shrunk(noisy, factor), guide)
                change = (coarse - _shrunk(estimate, factor)) * (share / factor)
                change = functional.interpolate(change[None], None, factor, "bilinear")[0]
                result = result + extend(change, [(0, n % factor) for n in size])
        return result

    def _run(
        self, passes: list[tuple[LappedPass, Taps]], noisy: Tensor, luma: Tensor | None
    ) -> Tensor:
        height, width = sizes(noisy.shape[1:])
        # A pass reflects half a block at each border, and needs more than that to reflect.
        margins = [(0, max(-n % self._unit, 2 * self._unit - n)) for n in (height, width)]
        noisy, luma = extend(noisy, margins), None if luma is None else extend(luma, margins)
        state = None
        for number, (one, taps) in enumerate(passes, 1):
            state = _in_tiles(one, taps, noisy, state, luma, hands_on=number < len(passes))
        assert state is not None
        return state.estimate[:, :height, :width]


def _shrunk(x: Tensor, factor: int) -> Tensor:
    """Return the means of blocks, scaled so that white noise keeps its σ."""
    return factor * functional.avg_pool2d(x, factor)


def _in_tiles(
    one: LappedPass,
    taps: Taps,
    noisy: Tensor,
    last: State | None,
    luma: Tensor | None,
    hands_on: bool,
) -> State:
    """Run a pass on tiles whose margins cover all that it looks at, so that no seam can show.

    The context, which is several times as large as the image, is kept only if it `hands_on`.
    """
    size = sizes(noisy.shape[1:])
    if max(size) <= _TILE_SIDE:
        whole: State = one(taps, noisy, last, luma)
        return whole
    before = one.step if last is None else size[0] // (last.context.shape[1] - 1)
    unit = max(one.step, before)
    margin = math.ceil((3 if last is None else 2) * one.step / unit) * unit
    sites = [n // one.step + 1 if hands_on else 0 for n in size]
    result = State(torch.empty_like(noisy), noisy.new_empty(len(noisy), *sites, one.width))
    for tile in tiles(size, _TILE_SIDE, (unit, unit)):
        outer = [(max(start - margin, 0), stop + margin) for start, stop in tile]
        inner = [(a - first, b - first) for (a, b), (first, _) in zip(tile, outer, strict=True)]
        part = one(
            taps,
            _samples(noisy, outer),
            last and State(_samples(last.estimate, outer), _sites(last.context, outer, before)),
            None if luma is None else _samples(luma, outer),
        )
        _samples(result.estimate, tile).copy_(_samples(part.estimate, inner))
        if hands_on:
            _sites(result.context, tile, one.step).copy_(_sites(part.context, inner, one.step))
    return result


def _samples(x: Tensor, box: Sequence[tuple[int, int]]) -> Tensor:
    (top, bottom), (left, right) = box
    return x[:, top:bottom, left:right]


def _sites(context: Tensor, box: Sequence[tuple[int, int]], step: int) -> Tensor:
    """Return the sites in a box of samples, and on all four of its edges."""
    return _samples(context, [(start // step, stop // step + 1) for start, stop in box])


def _bank(block: int) -> Bank:
    dct = OrthogonalBank(block, stages=0).requires_grad_(False)
    return RotatedBank(dct, ndim=2) if 2 < block <= _LARGEST_ROTATED else SeparableBank(dct, dct)


def _check(name: str, passes: Any) -> tuple[tuple[int, int], ...]:
    pairs = isinstance(passes, (list, tuple)) and 0 < len(passes) <= _MAX_PASSES
    if not pairs or not all(isinstance(one, (list, tuple)) and len(one) == 2 for one in passes):
        raise ValueError(
            f"{name} must list 1 to {_MAX_PASSES} pairs of a block's side and a width, "
            f"such as [(8, 32), (4, 16)], got {passes!r}"
        )
    for block, _ in passes:
        if _checks.integer("a block's side", block) not in _BLOCKS:
            raise ValueError(f"a block's side in {name} must be one of {_BLOCKS}, got {block}")
    return tuple((int(b), _checks.integer("a width", w, 1, _MAX_WIDTH)) for b, w in passes)
