"""Autograd for the kernels.

Analysis, synthesis and the tap gradient are the partial derivatives of one multilinear form,
⟨analysis(x, taps), bands⟩, so each one's backward is made of the others, to any order. A gradient
that the kernels cannot read, such as a batched one, is pulled back through the plain path.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from .. import operators
from ..dispatch import has_memory
from ..operators import Bands, Plans, Taps
from . import launch

Gradients = tuple[Tensor | None, ...]


def analysis(x: Tensor, taps: Taps, plans: Plans, cut: bool) -> Bands:
    run = _Analysis.apply if _is_recorded(x, *taps) else _Analysis.run
    return tuple(run(plans, cut, x, *taps))


def synthesis(bands: Bands, taps: Taps, plans: Plans) -> Tensor:
    run = _Synthesis.apply if _is_recorded(*bands, *taps) else _Synthesis.run
    x: Tensor = run(plans, *bands, *taps)
    return x


def _tap_gradient(x: Tensor, bands: Bands, taps: Taps, plans: Plans) -> Taps:
    return tuple(_TapGradient.apply(plans, x, *bands, *taps))


class _Analysis(torch.autograd.Function):
    @staticmethod
    def run(plans: Plans, cut: bool, x: Tensor, *taps: Tensor) -> Bands:
        return tuple(launch.analysis(plans, x, taps, cut))

    @staticmethod
    def forward(ctx: Any, plans: Plans, cut: bool, x: Tensor, *taps: Tensor) -> Bands:
        _save(ctx, plans, (x,), taps)
        return _Analysis.run(plans, cut, x, *taps)

    @staticmethod
    def backward(ctx: Any, *bands: Tensor) -> Gradients:
        ([x], taps), plans, cut = _split(ctx.saved_tensors, ctx.plans), ctx.plans, len(bands) > 1
        if not has_memory(*bands):
            pull = _pullback(lambda x, *t: operators.analysis(x, t, plans, False, cut), x, *taps)
            return None, None, *pull(bands)
        bands = tuple([part.contiguous() for part in bands])
        by_x = synthesis(bands, taps, plans) if ctx.needs_input_grad[2] else None
        by_taps = _tap_gradient(x, bands, taps, plans) if ctx.learns else _none(taps)
        return None, None, by_x, *by_taps


class _Synthesis(torch.autograd.Function):
    @staticmethod
    def run(plans: Plans, *tensors: Tensor) -> Tensor:
        return launch.synthesis(plans, *_split(tensors, plans))

    @staticmethod
    def forward(ctx: Any, plans: Plans, *tensors: Tensor) -> Tensor:
        _save(ctx, plans, *_split(tensors, plans))
        return _Synthesis.run(plans, *tensors)

    @staticmethod
    def backward(ctx: Any, x: Tensor) -> Gradients:
        (bands, taps), plans = _split(ctx.saved_tensors, ctx.plans), ctx.plans
        if not has_memory(x):
            pull = _pullback(
                lambda *t: operators.synthesis(*_split(t, plans), plans, False), *bands, *taps
            )
            return None, *pull(x)
        x, wanted = x.contiguous(), any(ctx.needs_input_grad[1 : 1 + len(bands)])
        by_bands = analysis(x, taps, plans, len(bands) > 1) if wanted else _none(bands)
        by_taps = _tap_gradient(x, bands, taps, plans) if ctx.learns else _none(taps)
        return None, *by_bands, *by_taps


class _TapGradient(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, plans: Plans, x: Tensor, *tensors: Tensor) -> Taps:
        ctx.plans = plans
        ctx.save_for_backward(x, *tensors)
        return tuple(launch.tap_gradient(plans, x, *_split(tensors, plans)))

    @staticmethod
    def backward(ctx: Any, *directions: Tensor) -> Gradients:
        inputs, plans = ctx.saved_tensors, ctx.plans
        if not has_memory(*directions):
            return None, *_pullback(lambda *t: _plain_tap_gradient(plans, *t), *inputs)(directions)
        x, (bands, taps), shares = inputs[0], _split(inputs[1:], plans), []
        # Factor i's output, weighted by its direction, is the form with that direction as taps.
        for i, direction in enumerate(directions):
            moved = (*taps[:i], direction, *taps[i + 1 :])
            by_taps = list(_tap_gradient(x, bands, moved, plans))
            by_taps[i] = torch.zeros_like(direction)
            by_bands = analysis(x, moved, plans, len(bands) > 1)
            shares.append((synthesis(bands, moved, plans), *by_bands, *by_taps))
        return None, *(sum(rest, first) for first, *rest in zip(*shares, strict=True))


def _is_recorded(*tensors: Tensor) -> bool:
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def _save(ctx: Any, plans: Plans, data: Bands, taps: Taps) -> None:
    """Keep the data only for the taps' gradient; frozen taps need no more than its shape."""
    ctx.plans, ctx.learns = plans, any(ctx.needs_input_grad[-len(taps) :])
    kept = data if ctx.learns else [part.new_zeros(()).expand_as(part) for part in data]
    ctx.save_for_backward(*kept, *taps)


def _split(values: Sequence[Any], plans: Plans) -> tuple[Any, Any]:
    """Separate the data from the taps, which come last."""
    return tuple(values[: -len(plans)]), tuple(values[-len(plans) :])


def _none(values: Sequence[Any]) -> Gradients:
    return (None,) * len(values)


def _pullback(function: Callable[..., Any], *inputs: Tensor) -> Callable[[Any], Taps]:
    return torch.func.vjp(function, *inputs)[1]  # type: ignore[no-any-return]


def _plain_tap_gradient(plans: Plans, x: Tensor, *tensors: Tensor) -> Taps:
    bands, taps = _split(tensors, plans)
    return _pullback(lambda *t: operators.analysis(x, t, plans, False, len(bands) > 1), *taps)(
        bands
    )
