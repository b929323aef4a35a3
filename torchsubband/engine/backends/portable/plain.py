"""The plain PyTorch path: the definition of a stencil, for any device and any tracer.

Short filters are sums of shifted slices, which touch only the filter's support, fuse under
`torch.compile`, and on a CPU beat a one-channel convolution several times over. Many bands go
through matrix products. An index table serves lattices with a long period, and inputs so small
that only the number of operations counts. No convolution is used, so cuDNN's default TF32
rounding cannot cost a GPU its perfect reconstruction.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ...._static import is_eager, sizes, static, table
from ....lattice import layout
from ....lattice.integer import Matrix, Vector
from ...geometry.stencil import Stencil, reach, transposed

_MOST_SLICES = 256
_MOST_SLICED_BANDS = 4
_MOST_GATHERED = 2**16


def analysis(x: Tensor, taps: Tensor, stencil: Stencil) -> Tensor:
    """Filter `x`, `(batch, *size)`, by `taps`, `(bands, count)`, into `(batch, bands, *grid)`."""
    return _apply(x.unsqueeze(1), taps, stencil, merge=False)


def synthesis(y: Tensor, taps: Tensor, stencil: Stencil) -> Tensor:
    """Apply the transpose of `analysis`."""
    return _apply(y, taps, transposed(stencil), merge=True).squeeze(1)


def tap_gradient(x: Tensor, y: Tensor, count: int, stencil: Stencil) -> Tensor:
    """Return the derivative of ⟨analysis(x), y⟩ by `count` taps a band."""
    bands = y.shape[1]
    with _full_precision(x.device):
        if _is_small(x, count) or _method(stencil, bands) == "gather":
            return (y.flatten(2) @ _gathered(x, count, stencil).mT).sum(0)
        components, rows = _components(x.unsqueeze(1), stencil), _deinterleave(y, stencil)
        entries = [rows @ _shifted(components, s, stencil).flatten(1).T for s in _shifts(stencil)]
    flat = torch.stack([matrix.view(bands, -1) for matrix in entries], 1).flatten(1)
    places, which = table(_tap_matrices, (stencil,), torch.int64, x.device).unbind(0)
    return flat.new_zeros(bands, count).index_add(1, which, flat.index_select(1, places))


def _apply(source: Tensor, taps: Tensor, stencil: Stencil, merge: bool) -> Tensor:
    """Apply a stencil to one channel, giving a channel per band; or to the bands, and sum them."""
    with _full_precision(source.device):
        method = (
            "gather" if _is_small(source, taps.shape[1]) else _method(stencil, sizes(taps.shape)[0])
        )
        if method == "gather":
            return _gather(source, taps, stencil, merge)
        apply = _slices if method == "slices" else _products
        return interleave(apply(_components(source, stencil), taps, stencil, merge), stencil)


def _is_small(source: Tensor, count: int) -> bool:
    # A tracer must not see the batch's size, and a GPU would scatter in a random order.
    return is_eager() and source.is_cpu and source.numel() * count <= _MOST_GATHERED


@static
def _method(stencil: Stencil, bands: int) -> str:
    terms = sum(map(len, stencil.terms))
    matrix_entries = math.prod(stencil.stride) * math.prod(stencil.phases) * len(_shifts(stencil))
    # Products multiply by every entry of their matrices, so the filter has to fill them.
    if bands > _MOST_SLICED_BANDS and matrix_entries <= 2 * terms:
        return "products"
    return "slices" if terms <= _MOST_SLICES or len(stencil.terms) <= 4 else "gather"


def _full_precision(device: torch.device) -> contextlib.AbstractContextManager[Any]:
    if device.type != "meta" and torch.is_autocast_enabled(device.type):
        return torch.autocast(device.type, enabled=False)
    return contextlib.nullcontext()


def _components(source: Tensor, stencil: Stencil) -> Tensor:
    """Pad, and split into polyphase components: `(components, batch, channels, *blocks)`."""
    blocks, first, extra = reach(stencil)
    ndim, shape = len(blocks), []
    for axis, step in enumerate(stencil.stride):
        if not stencil.wrap:
            length = (blocks[axis] + extra[axis]) * step
            source = _zero_window(source, axis + 2, first[axis] * step, length)
        shape += [source.shape[axis + 2] // step, step]
    split = source.reshape(source.shape[0], source.shape[1], *shape)
    split = split.permute(*range(3, 2 * ndim + 2, 2), 0, 1, *range(2, 2 * ndim + 2, 2))
    # Wrapping last lets the same copy separate the components.
    for axis in range(ndim * stencil.wrap):
        split = _periodic_window(split, axis - ndim, first[axis], blocks[axis] + extra[axis])
    return split.flatten(0, ndim - 1).contiguous()


def _zero_window(x: Tensor, dim: int, start: int, length: int) -> Tensor:
    """Return `length` samples from `start`, with zeros beyond the ends of the axis."""
    [size] = sizes([x.shape[dim]])
    if start == 0 and length == size:
        return x
    low, high = min(max(start, 0), size), min(max(start + length, 0), size)
    before = min(max(-start, 0), length)
    margins = (0, 0) * (x.ndim - 1 - dim) + (before, length - before - (high - low))
    return torch.nn.functional.pad(x.narrow(dim, low, high - low), margins)


def _periodic_window(x: Tensor, dim: int, start: int, length: int) -> Tensor:
    """Return `length` samples from `start`, wrapping round the axis."""
    [size], pieces = sizes([x.shape[dim]]), []
    while length > 0:
        start %= size
        count = min(length, size - start)
        pieces.append(x if count == size else x.narrow(dim, start, count))
        start, length = start + count, length - count
    return torch.cat(pieces, dim) if len(pieces) > 1 else pieces[0]


def _shifted(x: Tensor, shift: Vector, stencil: Stencil) -> Tensor:
    blocks, _, extra = reach(stencil)
    for axis, start in enumerate(shift):
        if extra[axis]:
            x = x.narrow(axis - len(shift), start, blocks[axis])
    return x


@static
def _reads(stencil: Stencil) -> tuple[tuple[tuple[int, int, Vector], ...], ...]:
    """Restate each term as (tap, polyphase component, shift in blocks)."""
    first = reach(stencil).first

    def read(tap: int, offset: Vector) -> tuple[int, int, Vector]:
        component, shift = 0, []
        for n, step, start in zip(offset, stencil.stride, first, strict=True):
            component = component * step + n % step
            shift.append(n // step - start)
        return tap, component, tuple(shift)

    return tuple(tuple(read(*term) for term in group) for group in stencil.terms)


def _slices(components: Tensor, taps: Tensor, stencil: Stencil, merge: bool) -> list[Tensor]:
    """Return each phase, `(batch, channels, *blocks)`, as sums of weighted slices."""
    ndim = len(stencil.size)
    parts, weights = components.unbind(0), taps.T.reshape(*taps.T.shape, *[1] * ndim).unbind(0)
    add = Tensor.addcmul_ if is_eager() else torch.addcmul
    phases = []
    for group in _reads(stencil):
        total = None
        for tap, component, shift in group:
            part = _shifted(parts[component], shift, stencil)
            total = part * weights[tap] if total is None else add(total, part, weights[tap])
        if total is None:
            total = torch.zeros_like(_shifted(parts[0], (0,) * ndim, stencil))
        phases.append(total.sum(1, keepdim=True) if merge else total)
    return phases


@static
def _shifts(stencil: Stencil) -> Matrix:
    return tuple(sorted({shift for group in _reads(stencil) for _, _, shift in group}))


def _tap_matrices(stencil: Stencil) -> NDArray[np.int64]:
    """Return where each term sits among the (shift, phase, component) entries, and its tap."""
    number = {shift: i for i, shift in enumerate(_shifts(stencil))}
    phases, components = len(stencil.terms), math.prod(stencil.stride)
    return np.array(
        [
            ((number[shift] * phases + phase) * components + component, tap)
            for phase, group in enumerate(_reads(stencil))
            for tap, component, shift in group
        ]
    ).T


def _products(components: Tensor, taps: Tensor, stencil: Stencil, merge: bool) -> list[Tensor]:
    """Return each phase, `(batch, channels, *blocks)`, with one matrix product per shift."""
    shifts = _shifts(stencil)
    places, which = table(_tap_matrices, (stencil,), torch.int64, taps.device).unbind(0)
    shape = (len(shifts), len(stencil.terms), math.prod(stencil.stride))
    matrices = taps.new_zeros(taps.shape[0], math.prod(shape))
    matrices = matrices.index_add(1, places, taps.index_select(1, which)).unflatten(1, shape)
    if merge:
        rule, source = "kpc,cbk...->pb...", components
    else:
        rule, source = "kpc,cb...->pbk...", components.squeeze(2)
    total = None
    for matrix, shift in zip(matrices.unbind(1), shifts, strict=True):
        term = torch.einsum(rule, matrix, _shifted(source, shift, stencil))
        total = term if total is None else total + term
    assert total is not None
    return list((total.unsqueeze(2) if merge else total).unbind(0))


def interleave(phases: Sequence[Tensor], stencil: Stencil) -> Tensor:
    """Weave phases `(batch, channels, *blocks)` into `(batch, channels, *grid)`."""
    for axis in range(len(stencil.grid) - 1, -1, -1):
        if (count := stencil.phases[axis]) > 1:
            runs = [list(phases[i : i + count]) for i in range(0, len(phases), count)]
            phases = [torch.stack(run, axis + 3).flatten(axis + 2, axis + 3) for run in runs]
    woven = phases[0]
    for axis, n in enumerate(stencil.grid):
        if n % stencil.phases[axis]:
            woven = woven.narrow(axis + 2, 0, n)
    return woven


def _deinterleave(y: Tensor, stencil: Stencil) -> Tensor:
    """Undo `interleave`, with a row for each channel and phase."""
    shape: list[int] = []
    for axis, (n, count) in enumerate(zip(reach(stencil).blocks, stencil.phases, strict=True)):
        if missing := n * count - stencil.grid[axis]:
            y = torch.nn.functional.pad(y, (0, 0) * (y.ndim - 3 - axis) + (0, missing))
        shape += [n, count]
    y = y.reshape(*y.shape[:2], *shape)
    y = y.permute(1, *range(3, y.ndim, 2), 0, *range(2, y.ndim, 2))
    return y.reshape(y.shape[0] * len(stencil.terms), -1)


def _gather_index(stencil: Stencil) -> NDArray[np.int64]:
    """Return the sample that each tap reads for each output, as `(taps, outputs)`.

    The index one past the last sample stands for zero.
    """
    outputs = layout.box(stencil.grid).reshape(-1, len(stencil.grid))
    phase = np.ravel_multi_index(tuple((outputs % stencil.phases).T), stencil.phases)
    offsets = np.array([[offset for _, offset in sorted(group)] for group in stencil.terms])
    reads = (outputs // stencil.phases * stencil.stride)[:, None] + offsets[phase]
    flat = np.ravel_multi_index(tuple(np.moveaxis(reads, -1, 0)), stencil.size, mode="wrap")
    inside = stencil.wrap | ((reads >= 0) & (reads < stencil.size)).all(axis=-1)
    return np.where(inside, flat, math.prod(stencil.size)).T.ravel()


def _gathered(x: Tensor, count: int, stencil: Stencil) -> Tensor:
    """Return what each tap reads, as `(batch, count, outputs)`."""
    flat = x.flatten(1) if stencil.wrap else torch.nn.functional.pad(x.flatten(1), (0, 1))
    index = table(_gather_index, (stencil,), torch.int64, x.device)
    return flat.index_select(1, index).view(x.shape[0], count, math.prod(stencil.grid))


def _gather(source: Tensor, taps: Tensor, stencil: Stencil, merge: bool) -> Tensor:
    batch, outputs = source.shape[0], math.prod(stencil.grid)
    if not merge:
        y = torch.bmm(taps.expand(batch, -1, -1), _gathered(source, taps.shape[1], stencil))
        return y.view(batch, taps.shape[0], *stencil.grid)
    index = table(_gather_index, (transposed(stencil),), torch.int64, source.device)
    terms = torch.bmm(taps.T.expand(batch, -1, -1), source.flatten(2)).flatten(1)
    total = terms.new_zeros(batch, outputs + (not stencil.wrap))
    total = total.scatter_add(1, index.expand_as(terms), terms)
    return (total if stencil.wrap else total[:, :-1]).view(batch, 1, *stencil.grid)
