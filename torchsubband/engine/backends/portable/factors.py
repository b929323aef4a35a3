"""The three operations, one factor after another. Each factor's bands join the batch."""

import math

import torch
from torch import Tensor

from ...._static import if_equal, sizes, surely
from ...._tracing import is_exported, is_traced, is_transformed
from ....lattice.integer import Vector
from ...geometry import plan as geometry
from ...geometry.borders import Border
from ...geometry.plan import Plan, Plans
from ...geometry.stencil import reach, transposed
from ..interface import Bands, Taps, as_bands, cut_at_once, join
from . import convolution, windows
from .windows import Window, crop, extend, fold, weigh_bands

# One convolution serves all axes while its filters have no more taps than this. A CPU pays for the
# arithmetic, and other devices mostly for calls and for memory.
_MOST_FUSED_TAPS = {"cpu": 64, "other": 576}


def fuses(taps: Taps, ndim: int) -> bool:
    """Whether separable factors are better given to this back end as their product."""
    like, count = taps[0], math.prod([sizes(factor.shape)[-1] for factor in taps])
    if ndim > 3 or (like.dtype == torch.float64 and (is_exported() or like.is_cuda)):
        return False
    return count <= _MOST_FUSED_TAPS["cpu" if windows.on_cpu(like) else "other"]


def analysis(plans: Plans, x: Tensor, taps: Taps, cut: bool) -> Bands:
    batch, count = x.shape[0], math.prod([sizes(factor.shape)[-2] for factor in taps])
    y = x.unsqueeze(1)
    for plan, weights in _factors(plans, taps, tuple(x.shape[1:])):
        y = _split(_in_batch(y), weights, plan)
    if len(plans) > 1:
        y = y.reshape(batch, count, *y.shape[2:])
    if is_traced() or is_transformed():
        return as_bands(y, cut)
    y = y.contiguous()
    return cut_at_once(y) if cut else (y,)


def synthesis(plans: Plans, bands: Bands, taps: Taps, size: Vector) -> Tensor:
    if is_exported():
        taps = (if_equal(taps[0], bands[-1].shape[2:], geometry.grid(plans, size)), *taps[1:])
    factors, stop, done = _factors(plans, taps, size), len(size), tuple(bands[0].shape[2:])
    for i in range(len(plans) - 1, -1, -1):
        (plan, weights), stop = factors[i], stop - len(plans[i].borders)
        bands = (_from_batch(join(bands), weights),) if len(plans) > 1 else bands
        bands = (_merge(bands, weights, plan, (*done[:stop], *size[stop:])),)
    return bands[0].squeeze(1)


def tap_gradient(plans: Plans, x: Tensor, bands: Bands, taps: Taps) -> Taps:
    factors, inputs = _factors(plans, taps, tuple(x.shape[1:])), [x.unsqueeze(1)]
    for plan, weights in factors[:-1]:
        inputs.append(_in_batch(_split(inputs[-1], weights, plan)))
    y, gradients = join(bands), []
    for (plan, weights), own in zip(factors[::-1], taps[::-1], strict=True):
        x, y = inputs.pop(), _from_batch(y, weights)
        size = tuple(x.shape[2:])
        extended, weighted = extend(x, read_windows(plan, size)), weigh_bands(y, plan, size)
        gradient = convolution.weight_gradient(extended, weighted, weights, plan.stencil)
        if gradient.numel() > own.numel():
            gradient = gradient.reshape(own.shape[0], -1, *own.shape[1:]).sum(1)
        gradients.append(gradient.reshape(own.shape))
        y = _merge((y,), weights, plan, size) if inputs else y
    return tuple(gradients[::-1])


def read_windows(plan: Plan, size: Vector) -> list[Window]:
    """Return the positions that the analysis reads along each axis."""
    (low, span), (stride, phases, _) = reach(plan.stencil), plan.stencil
    return [
        Window(plan.borders[i], size[i], low[i], (n // phases[i] - 1) * stride[i] + span[i])
        for i, n in enumerate(geometry.grid((plan,), size))
    ]


def _factors(plans: Plans, taps: Taps, size: Vector) -> list[tuple[Plan, Tensor]]:
    """Return each factor's plan on the whole array, and its weights."""
    factors, start, earlier = [], 0, 1
    for plan, own in zip(plans, taps, strict=True):
        stop, (*groups, bands, count) = start + len(plan.borders), sizes(own.shape)
        if not is_traced():
            plan = geometry.fitted(plan, size[start:stop])
        elif max(reach(plan.stencil)[1]) > 2**16:
            plan = geometry.fitted(plan, sizes(size[start:stop]))
        if len(plans) > 1:
            plan = geometry.embed(plan, start, len(size) - stop)
        weights = own.reshape(math.prod(groups), bands, 1, count)
        if math.prod(groups) > 1 and earlier > 1:
            weights = weights.unsqueeze(1).expand(-1, earlier, -1, -1, -1).flatten(0, 1)
        factors.append((plan, weights))
        start, earlier = stop, earlier * bands
    return factors


def _in_batch(y: Tensor) -> Tensor:
    return y if surely(y.shape[1] == 1) else y.flatten(0, 1).unsqueeze(1)


def _from_batch(y: Tensor, weights: Tensor) -> Tensor:
    bands = sizes(weights.shape)[1]
    if surely(y.shape[1] == bands):
        return y
    # Reshaping an axis of size one would make an exported graph guard on the next size.
    y = y.squeeze(1) if surely(y.shape[1] == 1) else y.flatten(0, 1)
    return y.reshape(y.shape[0] // bands, bands, *y.shape[1:])


def _split(x: Tensor, weights: Tensor, plan: Plan) -> Tensor:
    """Filter `(batch, 1, *size)` into `(batch, bands, *grid)`."""
    size = tuple(x.shape[2:])
    y = convolution.apply(extend(x, read_windows(plan, size)), weights, plan.stencil)
    return weigh_bands(y, plan, size)


def _merge(bands: Bands, weights: Tensor, plan: Plan, size: Vector) -> Tensor:
    """Apply the transpose of `_split`."""
    if any([len(border.symmetry) for border in plan.borders]):
        bands = (weigh_bands(join(bands), plan, size),)
    y, stencil = bands[0], plan.stencil
    # On a CPU a transposed convolution takes several times as long as an ordinary one to phases.
    slow = windows.on_cpu(y) and not is_traced()
    box = None if slow else convolution.kernel(stencil, sizes(weights.shape)[3], y)
    axes = [_axis(plan, i, n, y.shape[2 + i], box is None) for i, n in enumerate(size)]
    y = windows.join_and_extend(bands, [source for source, _ in axes])
    if box is None:
        spare = (0,) * len(size)
        x = convolution.apply(y, weights.transpose(1, 2), transposed(stencil))
    else:
        spare = tuple([_spare(target) for _, target in axes])
        x = convolution.apply_transposed(y, weights, stencil, box, spare)
    if (folded := windows.fold_at_once(x, [target for _, target in axes])) is not None:
        return folded
    for i, (_, (border, n, start, length)) in enumerate(axes):
        written = Window(border, n, start + spare[i], length - 2 * spare[i])
        x = _collect(x, 2 + i, written, box is None or _reaches_the_end(plan, i))
    return x


def _axis(plan: Plan, i: int, size: int, count: int, to_phases: bool) -> tuple[Window, Window]:
    """Return the window of the bands that a synthesis reads, and of the signal that it writes.

    Block b of the signal starts at `low + stride·b`, and hears blocks b − halo to b of the bands.
    Periodization wraps the bands, which is cheaper than folding the signal.
    """
    border, stride, phases = plan.borders[i], plan.stencil.stride[i], plan.stencil.phases[i]
    low, span = [values[i] for values in reach(plan.stencil)]
    wraps, blocks, halo = border.rule == "periodization", count // phases, (span - 1) // stride
    first, ahead = -low // stride, -low % stride
    if wraps:
        length = blocks + int(ahead > 0)
    elif to_phases and border.rule == "zero":
        length = (size + ahead + stride - 1) // stride
    else:
        first, length = 0, blocks + halo
    rule = Border("periodization" if wraps else "zero")
    if to_phases:
        back, reads = [values[i] for values in reach(transposed(plan.stencil))]
        source = Window(rule, count, phases * first + back, phases * (length - 1) + reads)
        return source, Window(border, size, low + stride * first, stride * length)
    if wraps:
        first, blocks = first - halo, length + halo
    source = Window(rule, count, phases * first, phases * blocks if wraps else count)
    return source, Window(border, size, low + stride * first, stride * (blocks - 1) + span)


def _spare(window: Window) -> int:
    """Return how many positions at both ends a transposed convolution need not write."""
    border, size, start, length = window
    if is_traced() or border.rule not in ("periodization", "zero"):
        return 0
    return max(min(-start, start + length - border.padded(size)), 0)


def _reaches_the_end(plan: Plan, i: int) -> bool:
    """Whether a transposed convolution writes the last sample of an axis, at any size."""
    (low, span), border, stride = reach(plan.stencil), plan.borders[i], plan.stencil.stride[i]
    if border.rule == "periodization":
        return span[i] >= stride
    return low[i] + span[i] + border.extra + 1 >= 2 * stride


def _collect(x: Tensor, dim: int, window: Window, reaches_the_end: bool) -> Tensor:
    """Turn the positions that a synthesis wrote along one axis into samples."""
    border, size, start, length = window
    if border.rule not in ("periodization", "zero"):
        return fold(x, dim, window)
    kept = size if border.inverse else border.padded(size)
    if start <= 0 and reaches_the_end:
        x = crop(x, dim, -start, kept)
    else:
        x = fold(x, dim, Window(Border("zero"), kept, start, length))
    return fold(x, dim, Window(border, size, 0, kept))
