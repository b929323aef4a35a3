"""Signals with channels: finding their axis, and going from RGB to luma and chroma and back."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ... import _checks
from ..._static import sizes
from ..codec.layers import OPPONENT
from .noise import estimate_noise, noise_levels

Sigma = float | Tensor | None

_ROWS: tuple[tuple[float, ...], ...] = tuple(map(tuple, OPPONENT.tolist()))
# Luma's estimate of σ may be this many times chroma's through texture alone.
_TEXTURE = 1.25


def by_channels(
    single: Callable[[Tensor, Sigma], Tensor],
    x: Tensor,
    sigma: Sigma,
    ndim: int,
    channel_axis: Any,
    chroma: Callable[[Tensor, Sigma, Tensor], Tensor] | None = None,
) -> Tensor:
    """Denoise a signal with channels by `single`, which takes one channel and its σ.

    If given, `chroma` takes over for the chroma of RGB, and also gets the denoised luma. A missing
    σ is then estimated jointly too.
    """
    if x.ndim <= ndim:
        raise ValueError(
            f"with channel_axis, x needs an axis besides its ndim={ndim}, got {tuple(x.shape)}"
        )
    axis = _checks.integer("channel_axis", channel_axis, -x.ndim, x.ndim - 1)
    channels = x.unbind(axis)
    if not channels:
        raise ValueError(f"channel_axis={axis} is empty in x of shape {tuple(x.shape)}")
    if sigma is not None:
        leading = sizes(channels[0].shape[:-ndim])
        noise_levels(sigma, leading, x.new_empty(0, dtype=torch.float32), " less its channel axis")
    if len(channels) != 3:
        return torch.stack([single(channel, sigma) for channel in channels], axis)

    def mixed(row: tuple[float, ...]) -> Tensor:
        # One plane at a time, since a photograph in floats is large. What takes it checks it.
        red, green, blue = (c.to(torch.promote_types(x.dtype, torch.float32)) for c in channels)
        return row[0] * red + row[1] * green + row[2] * blue

    # The change is orthonormal: it gathers the picture in luma, and leaves white noise as it is.
    levels = [sigma] * 3
    if sigma is None and chroma is not None:
        levels = _joint_levels(*[estimate_noise(mixed(row), ndim) for row in _ROWS])
    planes = [single(mixed(_ROWS[0]), levels[0])]
    for row, level in zip(_ROWS[1:], levels[1:], strict=True):
        plane = mixed(row)
        planes.append(single(plane, level) if chroma is None else chroma(plane, level, planes[0]))
    luma, first, second = planes
    rgb = [a * luma + b * first + c * second for a, b, c in zip(*_ROWS, strict=True)]
    return torch.stack(rgb, axis).to(x.dtype if x.is_floating_point() else torch.float32)


def _joint_levels(luma: Tensor, first: Tensor, second: Tensor) -> list[Sigma]:
    """Correct luma's estimate of σ by those of chroma, which has little texture to mislead them.

    A larger gap is real: the channels' noise is correlated, as when it is grey.
    """
    chroma = torch.maximum(first, second)
    return [torch.where(luma < _TEXTURE * chroma, luma.minimum(chroma), luma), first, second]
