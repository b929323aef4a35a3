"""Windows: reading a range of positions through a border, and the transpose of that."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ...._static import sized, surely
from ...._tracing import is_eager, is_jit_traced, is_plain, is_traced, is_transformed
from ....lattice.integer import Vector
from ...geometry.borders import Border, Reads, band_weights, reads
from ...geometry.plan import Plan
from ..interface import Bands, join
from . import cpu_layout


class Window(NamedTuple):
    """The `length` positions from `start` on an axis of `size` samples."""

    border: Border
    size: int
    start: int
    length: int


def on_cpu(x: Tensor) -> bool:
    """Whether to save arithmetic, as suits a CPU, rather than calls and memory traffic."""
    return x.is_cpu


def extend(x: Tensor, windows: list[Window]) -> Tensor:
    """Return what the windows see along the last axes."""
    axes = list(enumerate(windows, x.ndim - len(windows)))
    if not is_traced():
        if all([window.border.rule == "zero" or _is_inside(window) for window in windows]):
            return _pad(x, [(-w.start, w.start + w.length - w.size) for w in windows])
        if not on_cpu(x) and (indices := _plain_indices(windows, x.device)):
            # One gather for all axes moves half the bytes of two, but is slow on a CPU.
            key: Any = (..., *indices)
            return x[key]
        if _can_surround((x,), windows) and not all(map(_is_whole, windows)):
            return _surround((x,), windows)
    for dim, window in axes:
        if not _is_whole(window):
            x = _gather(x, dim, window)
    return x


def fold(x: Tensor, dim: int, window: Window) -> Tensor:
    """Apply the transpose of `extend` along one axis."""
    if _is_whole(window):
        return x
    total = x.new_zeros((*x.shape[:dim], window.size, *x.shape[dim + 1 :]))
    for index, weight in _reads(window, x.device):
        values = _weigh(x, dim, weight)
        if is_traced() or on_cpu(x):
            # Unlike `index_add`, this translates to ONNX with repeated indices.
            total = total.scatter_add(dim, _along(index, dim, x).expand_as(values), values)
        else:
            total = total.index_add(dim, index, values)
    return total


def fold_at_once(x: Tensor, windows: list[Window]) -> Tensor | None:
    """Fold all the last axes in one pass, where that saves traffic and no border has weights."""
    if is_traced() or is_transformed() or on_cpu(x) or len(windows) < 2:
        return None
    if any([window.border.rule in ("zero", "periodization") for window in windows]):
        return None
    if not (indices := _plain_indices(windows, x.device)):
        return None
    flat, size, leading = indices[0], [window.size for window in windows], x.shape[: -len(windows)]
    for index, n in zip(indices[1:], size[1:], strict=True):
        flat = torch.add(index, flat, alpha=n)
    total = torch.zeros(*leading, math.prod(size), dtype=x.dtype, device=x.device)
    return total.index_add_(-1, flat.flatten(), x.flatten(-len(size))).view(*leading, *size)


def join_and_extend(bands: Bands, windows: list[Window]) -> Tensor:
    """Return what the windows see of all bands. In one dimension a wrap is part of the joining."""
    if _can_surround(bands, windows):
        last = cpu_layout.is_chosen(bands[-1])
        if last or len(bands) > 1:
            return _surround(bands, windows, channels_last=last)
    border, size, start, length = windows[0]
    after = start + length - size
    wraps = len(windows) == 1 and border.rule == "periodization" and len(bands) > 1
    if (
        not wraps
        or is_traced()
        or is_transformed()
        or bands[1].shape[1] > 1
        or not (0 <= -start <= size >= after >= 0)
    ):
        return extend(join(bands), windows)
    rows = [part.squeeze(1) for part in bands if part.shape[1]]
    pieces = [piece for row in rows for piece in (row[:, size + start :], row, row[:, :after])]
    return torch.cat(pieces, 1).view(len(rows[0]), len(rows), length)


def crop(x: Tensor, dim: int, start: int, length: int) -> Tensor:
    if surely(x.shape[dim] == length):
        return x
    if is_traced():
        # Whether a slice is contiguous depends on the size's parity, which a graph would guard.
        return x.index_select(dim, torch.arange(length, device=x.device) + start)
    return x.narrow(dim, start, length)


def weigh_bands(y: Tensor, plan: Plan, size: Vector) -> Tensor:
    """Apply the weights that mirror borders give to the ends of `(batch, bands, *grid)`."""
    for axis, border in enumerate(plan.borders):
        stride, n, count = plan.stencil.stride[axis], size[axis], y.shape[axis + 2]
        bands = range(len(border.symmetry))
        halves = border.inverse and len(bands) > 0 and stride == 2
        if halves or not all([surely(border.coefficients(n, stride, k) == count) for k in bands]):
            weights = sized(band_weights, (border, stride), (n,), y.device).to(y.dtype)
            shape = (len(bands), *[1] * axis, count, *[1] * (len(size) - 1 - axis))
            weights = weights.reshape(shape)
            y = y.masked_fill(weights == 0, 0)
            y = y * weights if halves else y
    return y


def _can_surround(parts: Bands, windows: list[Window]) -> bool:
    """Whether nothing watches this call on a CPU, and its windows see every sample as it is."""
    if not (is_eager() and on_cpu(parts[0]) and all(map(is_plain, parts))):
        return False
    if torch.is_grad_enabled() and any([part.requires_grad for part in parts]):
        return False
    covers = [w.start <= 0 <= w.start + w.length - w.size for w in windows]
    return all(covers) and not any([w.border.counts_ends_twice() for w in windows])


def _surround(parts: Bands, windows: list[Window], *, channels_last: bool = False) -> Tensor:
    """Join and extend with one copy, which a CPU does much faster than it gathers.

    Each axis fills its margins from the result itself, so the last one makes the corners right.
    """
    shape = [*parts[0].shape[: -len(windows)], *[window.length for window in windows]]
    axes = list(enumerate(windows, len(shape) - len(windows)))
    if len(parts) > 1:
        shape[1] += parts[1].shape[1]
    if channels_last:
        y = middle = parts[0].new_empty(shape[0], *shape[2:], shape[1]).movedim(-1, 1)
    else:
        y = middle = parts[0].new_empty(shape)
    for dim, window in axes:
        middle = middle.narrow(dim, -window.start, window.size)
    places = middle.tensor_split([1], 1) if len(parts) > 1 else (middle,)
    for place, part in zip(places, parts, strict=True):
        place.copy_(part)
    for dim, (border, size, start, length) in axes:
        for first, count in ((start, -start), (size, start + length - size)):
            if count:
                margin = _margin(
                    y.narrow(dim, -start, size), dim, Window(border, size, first, count)
                )
                y.narrow(dim, first - start, count).copy_(margin)
    return y


def _margin(x: Tensor, dim: int, window: Window) -> Tensor:
    """Return a window that lies beyond one end, as a view if it wraps just once."""
    border, size, start, length = window
    if border.rule == "periodization" and border.padded(size) == size and length <= size:
        return x.narrow(dim, start % size, length)
    return _gather(x, dim, window)


def _gather(x: Tensor, dim: int, window: Window) -> Tensor:
    terms = [_weigh(_pick(x, dim, index), dim, w) for index, w in _reads(window, x.device)]
    return sum(terms[1:], terms[0])


def _is_inside(window: Window) -> bool:
    """Whether the window sees the axis's own samples, as they are, and nothing else."""
    inside = window.start >= 0 and surely(window.start + window.length <= window.size)
    return inside and not window.border.counts_ends_twice()


def _is_whole(window: Window) -> bool:
    # Under `jit.trace` only a size's identity is sure.
    same = window.length is window.size if is_jit_traced() else surely(window.length == window.size)
    return same and window.start == 0 and not window.border.counts_ends_twice()


def _pad(x: Tensor, margins: list[tuple[int, int]]) -> Tensor:
    """Add zeros, or with negative margins crop."""
    if all([pair == (0, 0) for pair in margins]):
        return x
    sizes = x.shape[x.ndim - len(margins) :]
    if any([min(pair) <= -n for pair, n in zip(margins, sizes, strict=True)]):
        shape = [n + sum(pair) for pair, n in zip(margins, sizes, strict=True)]
        return x.new_zeros((*x.shape[: x.ndim - len(margins)], *shape))
    return torch.nn.functional.pad(x, [n for pair in margins[::-1] for n in pair])


def _reads(window: Window, device: torch.device) -> Reads:
    border, size, start, length = window
    if border.multiple > 1 and surely(border.padded(size) == size):
        border = Border(border.rule)
    return sized(_window_reads, (border, start, length - size), (size,), device)


def _window_reads(
    border: Border, start: int, more: int, size: Vector, device: torch.device
) -> Reads:
    return reads(border, torch.arange(size[0] + more, device=device) + start, size[0])


def _plain_indices(windows: list[Window], device: torch.device) -> list[Tensor]:
    """Return indices that broadcast over all axes, or none if a border has weights."""
    indices = []
    for axis, window in enumerate(windows, 1):
        plain = window._replace(border=Border("constant")) if _is_inside(window) else window
        (index, weight), *others = _reads(plain, device)
        if others or weight is not None:
            return []
        indices.append(index.view(-1, *[1] * (len(windows) - axis)))
    return indices


def _pick(x: Tensor, dim: int, index: Tensor) -> Tensor:
    if dim < x.ndim - 1 or is_traced():
        return x.index_select(dim, index)
    # Along the last axis this is several times faster on a CPU.
    return x.gather(dim, index.expand(*x.shape[:-1], -1))


def _weigh(x: Tensor, dim: int, weight: Tensor | None) -> Tensor:
    if weight is None:
        return x
    weight = _along(weight, dim, x)
    if weight.dtype == torch.bool:
        return torch.where(weight, x, 0)
    return x.masked_fill(weight == 0, 0) * weight.to(x.dtype)


def _along(values: Tensor, dim: int, like: Tensor) -> Tensor:
    return values.view(-1, *[1] * (like.ndim - 1 - dim))
