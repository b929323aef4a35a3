"""Signals with channels: finding their axis, and going from RGB to luma and chroma and back."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ... import _checks
from ..._static import sizes
from ..codec.layers import OPPONENT
from .noise import as_signals, noise_levels

Sigma = float | Tensor | None

_ROWS: tuple[tuple[float, ...], ...] = tuple(map(tuple, OPPONENT.tolist()))


def by_channels(
    single: Callable[[Tensor, Sigma], Tensor],
    x: Tensor,
    sigma: Sigma,
    ndim: int,
    channel_axis: Any,
    chroma: Callable[[Tensor, Sigma, Tensor], Tensor] | None = None,
) -> Tensor:
    """Denoise a signal with channels by `single`, which takes one channel and its σ.

    If given, `chroma` takes over for the chroma of RGB, and also gets the denoised luma.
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
        # One plane at a time, since a photograph in floats is large.
        red, green, blue = (as_signals(channel, ndim) for channel in channels)
        return (row[0] * red + row[1] * green + row[2] * blue).reshape(channels[0].shape)

    # The change is orthonormal: it gathers the picture in luma, and leaves white noise as it is.
    planes = [single(mixed(_ROWS[0]), sigma)]
    for row in _ROWS[1:]:
        plane = mixed(row)
        planes.append(single(plane, sigma) if chroma is None else chroma(plane, sigma, planes[0]))
    luma, first, second = planes
    rgb = [a * luma + b * first + c * second for a, b, c in zip(*_ROWS, strict=True)]
    return torch.stack(rgb, axis).to(x.dtype if x.is_floating_point() else torch.float32)
