"""What the layers share: their checks, their working dtype, and the pyramid that they build on."""

import os
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import torch
from torch import Tensor

from .. import _checks, registry
from .._modes import ModeLike, read_mode
from .._static import comparable
from ..banks import Bank
from ..banks.parts.names import BankLike
from ..engine.frame import is_channels_last
from ..lattice.integer import Vector
from ..transforms import Pyramid, Undecimated
from ..transforms.base import Transform

Multiscale: TypeAlias = Pyramid | Undecimated
PyramidLike: TypeAlias = BankLike | Sequence[BankLike] | Multiscale
Order: TypeAlias = Literal["channel", "band"]
ORDERS = ("channel", "band")


def resolve_pyramid(
    bank: PyramidLike, levels: int | None, mode: ModeLike | None, ndim: int | None
) -> Multiscale:
    """Return the pyramid of a bank, or a whole transform as it is."""
    found: Any = registry.load(bank, None) if isinstance(bank, (str, os.PathLike)) else bank
    if not isinstance(found, (Pyramid, Undecimated)):
        if isinstance(found, Transform):
            raise TypeError(
                f"expected a bank, a Pyramid or an Undecimated, got {type(found).__name__}"
            )
        found = Pyramid(bank, levels, mode=mode or "periodization", ndim=ndim)  # type: ignore[arg-type]
    modes = None if mode is None else read_mode(mode, found.ndim)
    for name, value in (("levels", levels), ("mode", modes), ("ndim", ndim)):
        if value not in (None, getattr(found, name)):
            raise ValueError(
                f"{name}={value!r} contradicts this {type(found).__name__}, which has "
                f"{name}={getattr(found, name)!r}; leave {name} out"
            )
    if found.dim not in (None, tuple(range(-found.ndim, 0))):
        raise ValueError(
            f"layers transform the last axes, but this {type(found).__name__} has "
            f"dim={found.dim}; leave dim out and move the axes with movedim"
        )
    check_linear(found.level_banks()[0])
    pyramid: Multiscale = found
    return pyramid


def detail_counts(pyramid: Multiscale) -> list[int]:
    """Return the number of detail bands at each level, finest first."""
    return [bank.bands - 1 for bank in pyramid.level_banks()]


def check_linear(bank: Bank) -> None:
    if bank._maps_integers():
        raise ValueError("this layer needs a bank that does not round; leave out integer=True")


def check_channels(x: Tensor, ndim: int, channels: int | None = None) -> None:
    """Raise unless `x` has a channel axis, of size `channels`, before its last `ndim` axes."""
    _checks.tensor(x)
    if x.ndim <= ndim or (channels is not None and comparable(x.shape)[-ndim - 1] != channels):
        raise ValueError(
            f"expected a tensor of shape (..., {channels or 'channels'}, *size) with {ndim} axes "
            f"in size, got {tuple(x.shape)}"
        )


def check_fit(size: Vector, period: Vector) -> None:
    """Raise unless a layer is a bijection at this size."""
    if any([n % step for n, step in zip(size, period, strict=True)]):
        raise ValueError(
            f"log_det needs a size that is a multiple of {period}, got {size}: any other "
            "is padded, so the layer is no bijection; crop or pad the input"
        )


def to_channels(y: Tensor, ndim: int, order: Order) -> Tensor:
    """Turn `(..., C, M, *grid)` into `(..., C·M, *grid)`."""
    y = y.transpose(-ndim - 2, -ndim - 1) if order == "band" else y
    return y.flatten(-ndim - 2, -ndim - 1)


def from_channels(y: Tensor, ndim: int, bands: int, order: Order) -> Tensor:
    """Invert `to_channels`."""
    check_channels(y, ndim)
    axis = -ndim - 1
    if comparable(y.shape)[axis] % bands:
        raise ValueError(
            f"the number of channels must be a multiple of the bank's {bands} bands, got "
            f"{y.shape[axis]} in shape {tuple(y.shape)}"
        )
    # The legacy ONNX exporter would give `unflatten` the sample's sizes.
    leading, count, grid = y.shape[:axis], y.shape[axis] // bands, y.shape[axis + 1 :]
    if order == "band":
        return y.reshape(*leading, bands, count, *grid).transpose(axis - 1, axis)
    return y.reshape(*leading, count, bands, *grid)


def laid_out_like(x: Tensor, result: Tensor) -> Tensor:
    """Return a layer's result channels-last if its input is, as a convolution does."""
    if result.ndim != x.ndim or not is_channels_last(x):
        return result
    return result.movedim(1, -1).contiguous().movedim(-1, 1)


def widen(x: Tensor) -> Tensor:
    """Return half precision as float32, so that a layer of several steps rounds only once."""
    _checks.tensor(x)
    return x.float() if x.dtype in (torch.float16, torch.bfloat16) else x
