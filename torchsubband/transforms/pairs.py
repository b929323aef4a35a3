"""The axes and dtype of a call that turns a real signal into complex bands."""

import torch
from torch import Tensor

from .. import _checks
from .._static import comparable
from ..engine.frame import Dim, Frame


def real_frame(x: Tensor, dim: Dim, ndim: int, owner: str) -> Frame:
    """Return the frame of a signal, which must be real."""
    _checks.tensor(x)
    if x.is_complex():
        raise TypeError(
            f"{owner} gives complex bands of a real signal, got {x.dtype}; transform "
            "torch.stack([x.real, x.imag])"
        )
    return Frame(x, dim, ndim, dynamic=True)


def low_frame(low: Tensor, dim: Dim, ndim: int) -> tuple[Frame, Tensor]:
    """Return the frame of a real lowpass band, and that band in the engine's form."""
    _checks.tensor(low)
    low = real_part(low)
    frame = Frame(low, dim, ndim, dynamic=True)
    return frame, frame.enter(low)


def real_part(band: Tensor) -> Tensor:
    """Undo the promotion of a real band by `pack`, which joins it to complex ones."""
    return band.real if band.is_complex() else band


def leave_pairs(frame: Frame, pairs: Tensor) -> Tensor:
    """Turn `(batch, bands, *grid, 2)` into the caller's complex bands."""
    pairs = pairs.reshape(*frame.leading, *pairs.shape[1:]).contiguous()
    bands, (last, axes) = torch.view_as_complex(pairs), _places(frame)
    return bands if axes == last else bands.movedim(last, axes)


def enter_pairs(frame: Frame, bands: Tensor, name: str) -> Tensor:
    """Turn the caller's complex bands into `(batch, bands, *grid, 2)`."""
    _checks.tensor(bands)
    last, axes = _places(frame)
    if bands.ndim != len(frame.leading) + len(axes):
        raise ValueError(
            f"{name} must have one axis more than low, for its bands, got {tuple(bands.shape)}"
        )
    bands = bands if axes == last else bands.movedim(axes, last)
    if comparable(bands.shape[: last[0]]) != comparable(frame.leading):
        raise ValueError(
            f"all subbands must agree on the axes that are not transformed, got "
            f"{tuple(bands.shape[: last[0]])} in {name} beside {frame.leading}"
        )
    if bands.is_complex():
        pairs = torch.view_as_real(bands.resolve_conj())
    else:
        pairs = torch.stack([bands, torch.zeros_like(bands)], -1)
    pairs = pairs.to(frame.working_dtype)
    return pairs.flatten(0, last[0] - 2) if frame.leading else pairs.unsqueeze(0)


def _places(frame: Frame) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the band and grid axes in the engine's order, and in the caller's."""
    return tuple(range(-len(frame.dims) - 1, 0)), (min(frame.dims) - 1, *frame.dims)
