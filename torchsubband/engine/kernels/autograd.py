"""Autograd for the kernels.

Analysis, synthesis and the tap gradient are the partial derivatives of one multilinear form,
⟨analysis(x, taps), bands⟩, so each one's backward is made of the others, to any order. They go
back through `operators`, which takes the plain path if the gradients turn out to be batched.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .. import operators
from ..operators import Bands, Plans, Taps
from . import launch


def analysis(x: Tensor, taps: Taps, plans: Plans, cut: bool) -> Bands:
    if _is_recorded(x, *taps):
        return tuple(_Analysis.apply(plans, cut, x, *taps))
    return tuple(launch.analysis(plans, x, taps, cut))


def synthesis(bands: Bands, taps: Taps, plans: Plans) -> Tensor:
    if _is_recorded(*bands, *taps):
        x: Tensor = _Synthesis.apply(plans, *bands, *taps)
        return x
    return launch.synthesis(plans, bands, taps)


def tap_gradient(x: Tensor, bands: Bands, taps: Taps, plans: Plans) -> Taps:
    return tuple(_TapGradient.apply(plans, x, *bands, *taps))


def _is_recorded(*tensors: Tensor) -> bool:
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def _split(values: Sequence[Any], plans: Plans) -> tuple[Any, Any]:
    """Separate the data from the taps, which come last."""
    return tuple(values[: -len(plans)]), tuple(values[-len(plans) :])


class _Analysis(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, plans: Plans, cut: bool, x: Tensor, *taps: Tensor) -> Bands:
        ctx.plans, ctx.learns = plans, any(ctx.needs_input_grad[3:])
        ctx.save_for_backward(x if ctx.learns else None, *taps)
        return tuple(launch.analysis(plans, x, taps, cut))

    @staticmethod
    def backward(ctx: Any, *bands: Tensor) -> tuple[Tensor | None, ...]:
        [x], taps = _split(ctx.saved_tensors, ctx.plans)
        bands, plans = _dense(bands), ctx.plans
        by_x = operators.synthesis(bands, taps, plans, True) if ctx.needs_input_grad[2] else None
        by_taps = operators.tap_gradient(x, bands, taps, plans) if ctx.learns else _none(taps)
        return None, None, by_x, *by_taps


class _Synthesis(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, plans: Plans, *tensors: Tensor) -> Tensor:
        bands, taps = _split(tensors, plans)
        ctx.plans, ctx.learns = plans, any(ctx.needs_input_grad[-len(plans) :])
        ctx.save_for_backward(*(bands if ctx.learns else _none(bands)), *taps)
        return launch.synthesis(plans, bands, taps)

    @staticmethod
    def backward(ctx: Any, x: Tensor) -> tuple[Tensor | None, ...]:
        bands, taps = _split(ctx.saved_tensors, ctx.plans)
        [x], plans, cut = _dense((x,)), ctx.plans, len(bands) > 1
        wanted = any(ctx.needs_input_grad[1 : 1 + len(bands)])
        by_bands = operators.analysis(x, taps, plans, True, cut) if wanted else _none(bands)
        by_taps = operators.tap_gradient(x, bands, taps, plans) if ctx.learns else _none(taps)
        return None, *by_bands, *by_taps


class _TapGradient(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, plans: Plans, x: Tensor, *tensors: Tensor) -> Taps:
        ctx.plans = plans
        ctx.save_for_backward(x, *tensors)
        return tuple(launch.tap_gradient(plans, x, *_split(tensors, plans)))

    @staticmethod
    def backward(ctx: Any, *directions: Tensor) -> tuple[Tensor | None, ...]:
        (x, *rest), taps = _split(ctx.saved_tensors, ctx.plans)
        bands, plans, shares = tuple(rest), ctx.plans, []
        # Factor i's output, weighted by its direction, is the form with that direction as taps.
        for i, direction in enumerate(directions):
            moved = (*taps[:i], direction, *taps[i + 1 :])
            by_taps = list(operators.tap_gradient(x, bands, moved, plans))
            by_taps[i] = torch.zeros_like(direction)
            by_bands = operators.analysis(x, moved, plans, True, len(bands) > 1)
            shares.append((operators.synthesis(bands, moved, plans, True), *by_bands, *by_taps))
        return None, *(sum(rest, first) for first, *rest in zip(*shares, strict=True))


def _none(values: Sequence[Any]) -> tuple[None, ...]:
    return (None,) * len(values)


def _dense(gradients: Bands) -> Bands:
    """Lay out once what two kernels will read."""
    return tuple([gradient.contiguous() for gradient in gradients])
