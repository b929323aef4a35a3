"""Between ptwt's levels, which are coarsest first and a tensor a band, and the engine's."""

from collections.abc import Sequence
from typing import Any, get_args

import torch
from torch import Tensor

from ... import _checks
from ..._tracing import is_eager, is_plain
from ...engine.frame import Dim, resolve_dim
from .. import _pyramid
from .._wavelets import max_level, per_axis, read_wavelet
from .constants import BoundaryMode, WaveletLike

_MODES = get_args(BoundaryMode)


def check_mode(mode: str) -> None:
    """Raise unless the mode expands, for only then can the inverse do without knowing it."""
    if mode in ("periodization", "per", "mirror", "orthogonal", "boundary"):
        ours = {"per": "periodization", "boundary": "orthogonal"}.get(mode, mode)
        raise ValueError(
            f"mode={mode!r} is not provided here; use torchsubband.Pyramid or "
            f"torchsubband.PacketTree with mode={ours!r}"
        )
    _checks.choice("mode", mode, _MODES)


def band_axis(x: Tensor, axes: Dim, ndim: int) -> int:
    """Return where the bands of a signal like `x` are stacked."""
    _checks.tensor(x)
    return min(resolve_dim(axes, ndim, x.ndim)) - 1


def default_level(data: Tensor, wavelet: WaveletLike, axes: Dim, ndim: int) -> int:
    """Return the depth that `pywt.dwtn_max_level` gives."""
    wave = read_wavelet(wavelet, data, inverse=False)
    return max_level(wave, [data.shape[axis] for axis in resolve_dim(axes, ndim, data.ndim)])


def split(
    data: Tensor, wavelet: WaveletLike, mode: str, level: int | None, axes: Dim, ndim: int
) -> tuple[Tensor, list[tuple[Tensor, ...]]]:
    """Return the approximation and each level's details, with the last axis fastest."""
    check_mode(mode)
    if level is None:
        level = default_level(data, wavelet, axes, ndim)
    count = _checks.integer("level", level, 0, _checks.MAX_LEVELS)
    waves = per_axis(read_wavelet(wavelet, data, inverse=False), ndim)
    low, details = _pyramid.decompose(data, waves, ndim, count, mode, axes)
    return low, [separate(detail, band_axis(data, axes, ndim)) for detail in details[::-1]]


def merge(
    low: Tensor, levels: Sequence[Sequence[Any]], wavelet: WaveletLike, axes: Dim, ndim: int
) -> Tensor:
    """Invert `split`. None stands for a band of zeros."""
    axis = band_axis(low, axes, ndim)
    waves = per_axis(read_wavelet(wavelet, low, inverse=True), ndim)
    details = [join(bands, axis) for bands in levels[::-1]]
    return _pyramid.reconstruct(low, details, waves, ndim, "zero", axes)


def separate(details: Tensor, axis: int) -> tuple[Tensor, ...]:
    """Return the details of one level. The gradient of `unbind` would copy a lone band."""
    return (details.squeeze(axis),) if details.shape[axis] == 1 else details.unbind(axis)


def join(bands: Sequence[Tensor | None], axis: int) -> Tensor | None:
    """Stack the details of one level."""
    given = [band for band in bands if band is not None]
    for band in given:
        _checks.tensor(band)
        if band.shape != given[0].shape:
            raise ValueError(
                f"the details of a level must have one shape, got {tuple(given[0].shape)} and "
                f"{tuple(band.shape)}"
            )
    if not given:
        return None
    if len(bands) == 1:
        return given[0].unsqueeze(axis)
    if len(given) == len(bands) and (stack := _stack_in_memory(given, axis)) is not None:
        return stack
    return torch.stack([torch.zeros_like(given[0]) if b is None else b for b in bands], axis)


def _stack_in_memory(bands: Sequence[Tensor], axis: int) -> Tensor | None:
    """Return bands as one view, if they still lie as `separate` left them and need no gradient."""
    if not is_eager() or any([not is_plain(band) or band.requires_grad for band in bands]):
        return None
    first = bands[0]
    start, step = first.storage_offset(), bands[1].storage_offset() - first.storage_offset()
    forms = {(b.untyped_storage(), b.stride(), b.dtype, b.is_conj(), b.is_neg()) for b in bands}
    offsets = [band.storage_offset() - k * step for k, band in enumerate(bands)]
    if step < 0 or len(forms) > 1 or set(offsets) != {start}:
        return None
    return first.as_strided((len(bands), *first.shape), (step, *first.stride())).movedim(0, axis)
