"""The operations as `autograd.Function`s, which cost less to call than registered operators."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ..._tracing import is_plain, is_traced, is_transformed
from ...lattice.integer import Vector
from ..backends.interface import Bands, Taps
from . import gradients
from .gradients import Gradients, Operator


def serves(*tensors: Tensor) -> bool:
    """Whether nothing needs to see the operations inside a back end."""
    return not (is_traced() or is_transformed()) and all(map(is_plain, tensors))


def analysis(operator: Operator, x: Tensor, taps: Taps) -> Bands:
    if _is_recorded(x, *taps):
        return tuple(_Analysis.apply(operator, x, *taps))
    return _unshared(operator.on(x).analysis(operator.plans, x, taps, operator.cut))


def synthesis(operator: Operator, bands: Bands, taps: Taps, size: Vector) -> Tensor:
    if _is_recorded(*bands, *taps):
        x: Tensor = _Synthesis.apply(operator, size, *bands, *taps)
        return x
    return operator.on(bands[0], banded=True).synthesis(operator.plans, bands, taps, size).data


def tap_gradient(operator: Operator, x: Tensor, bands: Bands, taps: Taps) -> Taps:
    if _is_recorded(x, *bands, *taps):
        return tuple(_TapGradient.apply(operator, x, *bands, *taps))
    return _unshared(operator.on(x).tap_gradient(operator.plans, x, bands, taps))


_ROUTE = gradients.Route(analysis, synthesis, tap_gradient)


class _Analysis(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, operator: Operator, x: Tensor, *taps: Tensor) -> Bands:
        gradients.save(ctx, operator, (x,), taps, any(ctx.needs_input_grad[2:]))
        return analysis(operator, x, taps)

    @staticmethod
    def backward(ctx: Any, *bands: Tensor) -> Gradients:
        if not serves(*bands):
            return None, *_pullback(ctx, _watched_analysis)(bands)
        by_x, by_taps = gradients.of_analysis(_ROUTE, ctx, bands, ctx.needs_input_grad[1])
        return None, by_x, *by_taps


class _Synthesis(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, operator: Operator, size: Vector, *tensors: Tensor) -> Tensor:
        bands, taps = _data_and_taps(operator, tensors)
        gradients.save(ctx, operator, bands, taps, any(ctx.needs_input_grad[-len(taps) :]))
        ctx.size = size
        return synthesis(operator, bands, taps, size)

    @staticmethod
    def backward(ctx: Any, x: Tensor) -> Gradients:
        if not serves(x):
            return None, None, *_pullback(ctx, _watched_synthesis)(x)
        wanted = any(ctx.needs_input_grad[2 : 2 + len(ctx.shapes)])
        by_bands, by_taps = gradients.of_synthesis(_ROUTE, ctx, x, wanted)
        return None, None, *by_bands, *by_taps


class _TapGradient(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, operator: Operator, *tensors: Tensor) -> Taps:
        data, taps = _data_and_taps(operator, tensors)
        gradients.save(ctx, operator, data, taps, True)
        return tap_gradient(operator, data[0], data[1:], taps)

    @staticmethod
    def backward(ctx: Any, *directions: Tensor) -> Gradients:
        if not serves(*directions):
            return None, *_pullback(ctx, _watched_tap_gradient)(directions)
        by_x, by_bands, by_taps = gradients.of_tap_gradient(_ROUTE, ctx, directions)
        return None, by_x, *by_bands, *by_taps


def _is_recorded(*tensors: Tensor) -> bool:
    return torch.is_grad_enabled() and any([tensor.requires_grad for tensor in tensors])


def _unshared(results: Sequence[Tensor]) -> Bands:
    """Make views of a temporary into tensors of their own, which may change in place."""
    return tuple([result.data for result in results])


def _data_and_taps(operator: Operator, tensors: Sequence[Tensor]) -> tuple[Bands, Taps]:
    return tuple(tensors[: -len(operator.plans)]), tuple(tensors[-len(operator.plans) :])


def _pullback(ctx: Any, function: Callable[[Any, Bands, Taps], Any]) -> Callable[[Any], Gradients]:
    """Differentiate the portable back end, for a gradient that is batched, lazy or watched."""
    operator, data, taps = gradients.saved(ctx)
    data = data or tuple([taps[0].new_zeros(shape) for shape in ctx.shapes])
    return torch.func.vjp(lambda *t: function(ctx, *_data_and_taps(operator, t)), *data, *taps)[1]


def _watched_analysis(ctx: Any, data: Bands, taps: Taps) -> Any:
    return ctx.operator.portable(data[0]).analysis(
        ctx.operator.plans, *data, taps, ctx.operator.cut
    )


def _watched_synthesis(ctx: Any, bands: Bands, taps: Taps) -> Any:
    return ctx.operator.portable(bands[0], True).synthesis(
        ctx.operator.plans, bands, taps, ctx.size
    )


def _watched_tap_gradient(ctx: Any, data: Bands, taps: Taps) -> Any:
    return ctx.operator.portable(data[0]).tap_gradient(ctx.operator.plans, data[0], data[1:], taps)
