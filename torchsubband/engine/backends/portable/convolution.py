"""A stencil as one convolution, with an output channel for each band and phase.

Signals here are `(batch, channels, *size)` and already extended. Weights are
`(groups, outputs, inputs, count)`, and item i of the batch takes group `i % groups`.
"""

import contextlib
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ...._static import constant, sizes, static
from ...._tracing import (
    OLD_TORCH,
    exact_convolution,
    is_exported,
    is_traced,
    is_transformed,
    rounds,
)
from ....lattice.integer import Vector
from ...geometry.stencil import Stencil, reach
from . import cpu_layout

# A kernel may have this many times more entries than the stencil has terms.
_MOST_ENTRIES = 24
# The narrowest kernel on which oneDNN has been seen to need a spare column.
_FAULTY_WIDTH = 14
_CONVOLUTIONS: dict[tuple[int, bool], Any] = {
    (1, False): torch.conv1d,
    (2, False): torch.conv2d,
    (3, False): torch.conv3d,
    (1, True): torch.conv_transpose1d,
    (2, True): torch.conv_transpose2d,
    (3, True): torch.conv_transpose3d,
}


class Kernel(NamedTuple):
    """The box of a convolution.

    `taps` has the tap at each `(phase, *shape)`, or `count` for none. It is empty where the taps
    fill the box in their own order.
    """

    shape: Vector
    dilation: Vector
    taps: Vector


@static
def _kernel(stencil: Stencil, count: int) -> Kernel | None:
    """Return None for a stencil that no convolution suits."""
    low, span = reach(stencil)
    terms = [(i, tap, at) for i, group in enumerate(stencil.terms) for tap, at in group]
    steps = [[n - first for n, first in zip(at, low, strict=True)] for _, _, at in terms]
    dilation = tuple(math.gcd(*axis) or 1 for axis in zip(*steps, strict=True))
    shape = tuple((n - 1) // step + 1 for n, step in zip(span, dilation, strict=True))
    entries = len(stencil.terms) * math.prod(shape)
    if len(shape) > 3 or entries > _MOST_ENTRIES * len(terms):
        return None
    taps = np.full((len(stencil.terms), *shape), count)
    taps[([i for i, _, _ in terms], *(np.array(steps) // dilation).T)] = [t for _, t, _ in terms]
    if (taps < count).sum() < len(terms):
        return None
    in_order = len(taps) == 1 and np.array_equal(taps.ravel(), np.arange(count))
    return Kernel(shape, dilation, () if in_order else tuple(taps.ravel().tolist()))


def kernel(stencil: Stencil, count: int, like: Tensor) -> Kernel | None:
    """Return the stencil's kernel, unless a convolution would be wasteful, missing or inexact."""
    if like.dtype == torch.float64:
        # ONNX Runtime has none in float64, and cuDNN's may not keep integers exact.
        if is_exported() or like.device.type not in ("cpu", "meta"):
            return None
    elif not is_exported() and not (like.is_cuda and _can_forbid_rounding()):
        return None if rounds("conv", like.device.type) else _kernel(stencil, count)
    return _kernel(stencil, count)


def apply(x: Tensor, weights: Tensor, stencil: Stencil) -> Tensor:
    """Return `(batch, outputs, *grid)`."""
    groups, outputs, _, count = sizes(weights.shape)
    batch, box = x.shape[0], kernel(stencil, count, x)
    if box is None:
        y = _sum_of_slices(x, weights, stencil)
    else:
        dense = _dense(weights, box, len(stencil.terms))
        y = _convolve_safely(_grouped(x, groups), dense, stencil, box, groups, None)
        y = y if groups == 1 else y.reshape(batch, outputs * len(stencil.terms), *y.shape[2:])
    return interleave(y, outputs, stencil.phases)


def apply_transposed(
    y: Tensor, weights: Tensor, stencil: Stencil, box: Kernel, crop: Vector
) -> Tensor:
    """Apply the transpose of `apply` to one input, less `crop` samples at both ends."""
    groups, dense = sizes(weights.shape)[0], _dense(weights, box, len(stencil.terms))
    phases = _grouped(deinterleave(y, stencil.phases), groups)
    x = _convolve_safely(phases, dense, stencil, box, groups, crop)
    return x if groups == 1 else x.reshape(y.shape[0], 1, *x.shape[2:])


def weight_gradient(x: Tensor, y: Tensor, weights: Tensor, stencil: Stencil) -> Tensor:
    """Return the derivative of ⟨apply(x), y⟩ by the weights of one input."""
    groups, outputs, _, count = sizes(weights.shape)
    box, phases = kernel(stencil, count, x), len(stencil.terms)
    y = deinterleave(y, stencil.phases)
    if box is None:
        x = x.reshape(x.shape[0] // groups, groups, 1, *x.shape[2:])
        y = y.reshape(*x.shape[:2], outputs, phases, *y.shape[2:])
        sums: list[Any] = [0] * count
        for phase, group in enumerate(stencil.terms):
            for tap, offset in group:
                products = y[:, :, :, phase] * _slice(x, stencil, offset)
                sums[tap] = sums[tap] + products.flatten(3).sum((0, 3))
        return torch.stack(sums, -1).view(weights.shape)
    like = constant((0.0,), x.dtype, x.device).expand(groups * outputs * phases, 1, *box.shape)
    x, y = _grouped(x, groups), _grouped(y, groups)
    if _needs_spare_column(x, stencil, box):
        x, y = pad(x, (0, 1)), pad(y, (0, 1))
    dense = _correlate(x, y, like, stencil.stride, box.dilation, groups)
    if not box.taps:
        return dense.reshape(weights.shape)
    total = dense.new_zeros(groups, outputs, 1, count + 1)
    index = constant(box.taps, torch.int64, x.device)
    return total.index_add(3, index, dense.reshape(groups, outputs, 1, -1))[..., :count]


def _dense(weights: Tensor, box: Kernel, phases: int) -> Tensor:
    groups, outputs, inputs, _ = sizes(weights.shape)
    if box.taps:
        index = constant(box.taps, torch.int64, weights.device)
        weights = pad(weights, (0, 1)).index_select(3, index)
        weights = weights.view(groups * outputs, inputs, phases, math.prod(box.shape))
        weights = weights.transpose(1, 2)
    return weights.reshape(groups * outputs * phases, inputs, *box.shape)


def _grouped(x: Tensor, groups: int) -> Tensor:
    return x if groups == 1 else x.reshape(x.shape[0] // groups, groups * x.shape[1], *x.shape[2:])


def _needs_spare_column(x: Tensor, stencil: Stencil, box: Kernel) -> bool:
    """With AVX-512, oneDNN's weight gradient can be wrong for one column at a stride of one."""
    if not x.is_cpu or stencil.stride[-1] > 1:
        return False
    if is_traced():
        # A graph may be given one column later.
        return box.shape[-1] >= _FAULTY_WIDTH
    return box.shape[-1] > 1 and x.shape[-1] <= reach(stencil)[1][-1]


def _convolve_safely(
    x: Tensor, weight: Tensor, stencil: Stencil, box: Kernel, groups: int, crop: Vector | None
) -> Tensor:
    """Convolve so that autograd's own gradient of the weight is right, too."""
    options = stencil.stride, box.dilation, groups, crop
    if not _needs_spare_column(x, stencil, box):
        return _convolve(x, weight, *options)
    y = _convolve(pad(x, (0, 1)), weight, *options)
    return y[..., :-1].clone(memory_format=torch.contiguous_format)


def _convolve(
    x: Tensor, weight: Tensor, stride: Vector, dilation: Vector, groups: int, crop: Vector | None
) -> Tensor:
    """Convolve, or given a `crop` apply the transpose."""
    if crop is None and cpu_layout.is_chosen(x):
        if len(stride) == 1:
            x, weight = x.unsqueeze(2), weight.unsqueeze(2)
            return _convolve(x, weight, (1, *stride), (1, *dilation), groups, None).squeeze(2)
        x, weight = cpu_layout.arrange((x, weight), stride, dilation, groups)
    zeros = (0,) * len(stride)
    with _no_autocast(x):
        if _can_forbid_rounding() and not (OLD_TORCH and x.is_meta):
            options = (stride, crop or zeros, dilation, crop is not None, zeros, groups)
            return exact_convolution(x, weight, *options)
        function = _CONVOLUTIONS[len(stride), crop is not None]
        rest = (zeros, dilation, groups) if crop is None else (crop, zeros, groups, dilation)
        result: Tensor = function(x, weight, None, stride, *rest)
        return result


def _correlate(
    x: Tensor, y: Tensor, like: Tensor, stride: Vector, dilation: Vector, groups: int
) -> Tensor:
    """Return the derivative of ⟨convolution of x, y⟩ by a weight of the shape of `like`."""
    if cpu_layout.is_chosen(x):
        if len(stride) == 1:
            x, y, like = x.unsqueeze(2), y.unsqueeze(2), like.unsqueeze(2)
            return _correlate(x, y, like, (1, *stride), (1, *dilation), groups).squeeze(2)
        x, like, y = cpu_layout.arrange((x, like, y), stride, dilation, groups)
    zeros = (0,) * len(stride)
    with _no_autocast(x):
        dense: Tensor = torch.ops.aten.convolution_backward(
            y, x, like, None, stride, zeros, dilation, False, zeros, groups, (False, True, False)
        )[1]
    return dense


def _can_forbid_rounding() -> bool:
    """Tracers and transforms drop the argument that forbids TF32, or cannot translate it."""
    return not (is_traced() or is_transformed())


def _no_autocast(x: Tensor) -> contextlib.AbstractContextManager[Any]:
    if x.device.type != "meta" and torch.is_autocast_enabled(x.device.type):
        return torch.autocast(x.device.type, enabled=False)
    return contextlib.nullcontext()


def _sum_of_slices(x: Tensor, weights: Tensor, stencil: Stencil) -> Tensor:
    """Do the convolution's work term by term, as `(batch, outputs·phases, *blocks)`."""
    groups, outputs, inputs, _ = sizes(weights.shape)
    batch, ones = x.shape[0], [1] * len(stencil.stride)
    x = x.reshape(batch // groups, groups, 1, *x.shape[1:])
    taps, phases = weights.reshape(groups, outputs, inputs, *ones, -1).unbind(-1), []
    for group in stencil.terms:
        total = None
        for tap, offset in group:
            term = _slice(x, stencil, offset) * taps[tap]
            total = term if total is None else total + term
        if total is None:
            total = torch.zeros_like(_slice(x, stencil, reach(stencil)[0]) * taps[0])
        phases.append(total.sum(3))
    y = torch.stack(phases, 3)
    return y.reshape(batch, outputs * len(phases), *y.shape[4:])


def _slice(x: Tensor, stencil: Stencil, offset: Vector) -> Tensor:
    """Return the sample at `offset` in every block."""
    low, span = reach(stencil)
    for axis, step in enumerate(stencil.stride):
        start = offset[axis] - low[axis]
        if span[axis] > 1 or step > 1:
            index = slice(start, start + 1 - span[axis] or None, step)
            x = x[(*[slice(None)] * (x.ndim - len(low) + axis), index)]
    return x


def interleave(y: Tensor, outputs: int, phases: Vector) -> Tensor:
    """Weave `(batch, outputs·phases, *blocks)` into `(batch, outputs, *grid)`."""
    ndim, (batch, _, *blocks) = len(phases), y.shape
    if math.prod(phases) == 1:
        return y
    y = y.reshape(batch, outputs, *phases, *blocks)
    y = y.permute(0, 1, *[n for axis in range(2, 2 + ndim) for n in (axis + ndim, axis)])
    if not cpu_layout.is_chosen(y):
        y = y.clone(memory_format=torch.contiguous_format)
    elif phases[-1] in (2, 3) and not y.is_contiguous():
        # One copy would have only the phases in its innermost loop.
        y = torch.stack(y.unbind(-1), -1)
    return y.reshape(batch, outputs, *[n * count for n, count in zip(blocks, phases, strict=True)])


def deinterleave(y: Tensor, phases: Vector) -> Tensor:
    ndim, (batch, outputs, *shape) = len(phases), y.shape
    if math.prod(phases) == 1:
        return y
    if is_traced():
        # Reshaping would ask whether one symbolic size divides another, which export cannot tell.
        starts = itertools.product(*[range(count) for count in phases])
        parts = [y[:, :, *[slice(at[i], None, phases[i]) for i in range(ndim)]] for at in starts]
        return torch.stack(parts, 2).flatten(1, 2)
    blocks = [n // count for n, count in zip(shape, phases, strict=True)]
    y = y.reshape(batch, outputs, *[n for pair in zip(blocks, phases, strict=True) for n in pair])
    y = y.permute(0, 1, *range(3, 2 + 2 * ndim, 2), *range(2, 2 + 2 * ndim, 2))
    y = y.clone(memory_format=torch.contiguous_format)
    return y.reshape(batch, outputs * math.prod(phases), *blocks)
