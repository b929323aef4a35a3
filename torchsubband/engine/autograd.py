"""Autograd for eager calls, on both paths.

Analysis, synthesis and the tap gradient are the partial derivatives of one multilinear form,
⟨analysis(x, taps), bands⟩, so each one's backward is made of the others, to any order. That is
several times faster than differentiating the plain path's slices, and keeps only the input.
A gradient that something is watching, such as a batched one, does go through those slices.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .backends.choice import has_memory
from .backends.portable import plain_plans
from .backends.portable.plain_plans import Bands, Plans, Taps

Gradients = tuple[Tensor | None, ...]


class Route(NamedTuple):
    """What to run, and on which path."""

    plans: Plans
    kernels: bool

    def path(self) -> Any:
        """Return the module that has the three operations."""
        if not self.kernels:
            return plain_plans
        from .backends.cpu import launch

        return launch

    def split(self, values: Sequence[Any]) -> tuple[Any, Any]:
        """Separate the data from the taps, which come last."""
        return tuple(values[: -len(self.plans)]), tuple(values[-len(self.plans) :])


def analysis(route: Route, x: Tensor, taps: Taps, cut: bool) -> Bands:
    if _is_recorded(x, *taps):
        return tuple(_Analysis.apply(route, cut, x, *taps))
    return _unshared(route.path().analysis(route.plans, x, taps, cut))


def synthesis(route: Route, bands: Bands, taps: Taps) -> Tensor:
    x: Tensor
    if _is_recorded(*bands, *taps):
        x = _Synthesis.apply(route, *bands, *taps)
    else:
        [x] = _unshared([route.path().synthesis(route.plans, bands, taps)])
    return x


class _Analysis(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, route: Route, cut: bool, x: Tensor, *taps: Tensor) -> Bands:
        _save(ctx, route, (x,), taps)
        return analysis(route, x, taps, cut)

    @staticmethod
    def backward(ctx: Any, *bands: Tensor) -> Gradients:
        route, ([x], taps), cut = ctx.route, ctx.route.split(ctx.saved_tensors), len(bands) > 1
        if not has_memory(*bands):
            pull = _pullback(lambda x, *t: plain_plans.analysis(route.plans, x, t, cut), x, *taps)
            return None, None, *pull(bands)
        bands = tuple([part.contiguous() for part in bands])
        by_x = synthesis(route, bands, taps) if ctx.needs_input_grad[2] else None
        by_taps = _TapGradient.apply(route, x, *bands, *taps) if ctx.learns else _none(taps)
        return None, None, by_x, *by_taps


class _Synthesis(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, route: Route, *tensors: Tensor) -> Tensor:
        _save(ctx, route, *route.split(tensors))
        return synthesis(route, *route.split(tensors))

    @staticmethod
    def backward(ctx: Any, x: Tensor) -> Gradients:
        route, inputs = ctx.route, ctx.saved_tensors
        if not has_memory(x):
            pull = _pullback(
                lambda *t: plain_plans.synthesis(route.plans, *route.split(t)), *inputs
            )
            return None, *pull(x)
        x, (bands, taps) = x.contiguous(), route.split(inputs)
        wanted = any(ctx.needs_input_grad[1 : 1 + len(bands)])
        by_bands = analysis(route, x, taps, len(bands) > 1) if wanted else _none(bands)
        by_taps = _TapGradient.apply(route, x, *inputs) if ctx.learns else _none(taps)
        return None, *by_bands, *by_taps


class _TapGradient(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, route: Route, x: Tensor, *tensors: Tensor) -> Taps:
        ctx.route = route
        ctx.save_for_backward(x, *tensors)
        return _unshared(route.path().tap_gradient(route.plans, x, *route.split(tensors)))

    @staticmethod
    def backward(ctx: Any, *directions: Tensor) -> Gradients:
        route, (x, *rest) = ctx.route, ctx.saved_tensors
        if not has_memory(*directions):
            pull = _pullback(
                lambda x, *t: plain_plans.tap_gradient(route.plans, x, *route.split(t)), x, *rest
            )
            return None, *pull(directions)
        (bands, taps), shares = route.split(rest), []
        # Factor i's output, weighted by its direction, is the form with that direction as taps.
        for i, direction in enumerate(directions):
            moved = (*taps[:i], direction, *taps[i + 1 :])
            by_taps = list(_TapGradient.apply(route, x, *bands, *moved))
            by_taps[i] = torch.zeros_like(direction)
            by_bands = analysis(route, x, moved, len(bands) > 1)
            shares.append((synthesis(route, bands, moved), *by_bands, *by_taps))
        return None, *(sum(others, first) for first, *others in zip(*shares, strict=True))


def _is_recorded(*tensors: Tensor) -> bool:
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def _save(ctx: Any, route: Route, data: Bands, taps: Taps) -> None:
    """Keep the data only for the taps' gradient; frozen taps need no more than its shape."""
    ctx.route, ctx.learns = route, any(ctx.needs_input_grad[-len(taps) :])
    kept = data if ctx.learns else [part.new_zeros(()).expand_as(part) for part in data]
    ctx.save_for_backward(*kept, *taps)


def _unshared(results: Sequence[Tensor]) -> Bands:
    """Make disjoint views of a temporary into tensors of their own, which may change in place."""
    return tuple([result.data for result in results])


def _none(values: Sequence[Any]) -> Gradients:
    return (None,) * len(values)


def _pullback(function: Callable[..., Any], *inputs: Tensor) -> Callable[[Any], Taps]:
    return torch.func.vjp(function, *inputs)[1]
