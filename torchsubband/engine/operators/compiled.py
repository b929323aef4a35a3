"""The operations as `torch.library` operators, so that a compiled graph has one node a level.

An operator's plans go into the graph as text, which the compiler's caches can keep between
processes. The back end is chosen when the graph runs.
"""

import functools
import json
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..._static import static
from ...lattice.integer import Vector
from ..backends.interface import Bands, Taps, empty_bands
from ..geometry.borders import Border
from ..geometry.plan import Plan
from ..geometry.stencil import Stencil
from . import gradients
from .gradients import Operator

Tensors = list[Tensor]


def analysis(operator: Operator, x: Tensor, taps: Taps) -> Bands:
    return tuple(_analysis(encode(*operator), x, list(taps)))


def synthesis(operator: Operator, bands: Bands, taps: Taps, size: Vector) -> Tensor:
    x: Tensor = _synthesis(encode(*operator), list(bands), list(taps), list(size))
    return x


def tap_gradient(operator: Operator, x: Tensor, bands: Bands, taps: Taps) -> Taps:
    return tuple(_tap_gradient(encode(*operator), x, list(bands), list(taps)))


@static
def encode(*operator: Any) -> str:
    """Return the fields of an `Operator` as text."""
    return json.dumps(operator, separators=(",", ":"))


@functools.lru_cache(maxsize=512)
def _decode(text: str) -> Operator:
    factors, cut, backend = tuples(json.loads(text))
    plans = [Plan(Stencil(*stencil), tuple(Border(*b) for b in ends)) for stencil, ends in factors]
    return Operator(tuple(plans), cut, backend)


def tuples(value: Any) -> Any:
    """Turn the lists that JSON gives back into tuples."""
    return tuple(map(tuples, value)) if isinstance(value, list) else value


# torch 2.6 cannot infer a schema from `list[Tensor]`.
@torch.library.custom_op(
    "torchsubband::analysis",
    mutates_args=(),
    schema="(str text, Tensor x, Tensor[] taps) -> Tensor[]",
)
def _analysis(text: str, x: Tensor, taps: list[Tensor]) -> list[Tensor]:
    operator = _decode(text)
    return list(operator.on(x).analysis(operator.plans, x, tuple(taps), operator.cut))


@torch.library.custom_op(
    "torchsubband::synthesis",
    mutates_args=(),
    schema="(str text, Tensor[] bands, Tensor[] taps, SymInt[] size) -> Tensor",
)
def _synthesis(text: str, bands: list[Tensor], taps: list[Tensor], size: list[int]) -> Tensor:
    operator = _decode(text)
    backend = operator.on(bands[0], banded=True)
    return _dense(backend.synthesis(operator.plans, tuple(bands), tuple(taps), tuple(size)))


@torch.library.custom_op(
    "torchsubband::tap_gradient",
    mutates_args=(),
    schema="(str text, Tensor x, Tensor[] bands, Tensor[] taps) -> Tensor[]",
)
def _tap_gradient(text: str, x: Tensor, bands: list[Tensor], taps: list[Tensor]) -> list[Tensor]:
    operator = _decode(text)
    found = operator.on(x).tap_gradient(operator.plans, x, tuple(bands), tuple(taps))
    return [_dense(gradient) for gradient in found]


def _dense(x: Tensor) -> Tensor:
    """The compiler takes a result to be contiguous, and to start where its memory does."""
    return x.clone(memory_format=torch.contiguous_format) if x.storage_offset() else x.contiguous()


@_analysis.register_fake
def _fake_analysis(text: str, x: Tensor, taps: Tensors) -> Tensors:
    operator = _decode(text)
    return list(empty_bands(operator.plans, x, tuple(taps), operator.cut))


@_synthesis.register_fake
def _fake_synthesis(text: str, bands: Tensors, taps: Tensors, size: Sequence[int]) -> Tensor:
    batch, _, *shape = bands[0].shape
    return bands[0].new_empty((batch, *size, *shape[len(size) :]))


@_tap_gradient.register_fake
def _fake_tap_gradient(text: str, x: Tensor, bands: Tensors, taps: Tensors) -> Tensors:
    return [factor.new_empty(factor.shape) for factor in taps]


_ROUTE = gradients.Route(analysis, synthesis, tap_gradient)


def _save(ctx: Any, text: str, data: Tensors, taps: Tensors, always: bool = False) -> None:
    learns = always or any([factor.requires_grad for factor in taps])
    gradients.save(ctx, _decode(text), tuple(data), tuple(taps), learns)
    ctx.by_data = any([part.requires_grad for part in data])


def _analysis_backward(ctx: Any, bands: Tensors) -> tuple[Any, ...]:
    by_x, by_taps = gradients.of_analysis(_ROUTE, ctx, tuple(bands), ctx.by_data)
    return None, by_x, list(by_taps)


def _synthesis_backward(ctx: Any, x: Tensor) -> tuple[Any, ...]:
    by_bands, by_taps = gradients.of_synthesis(_ROUTE, ctx, x, ctx.by_data)
    return None, list(by_bands), list(by_taps), None


def _tap_gradient_backward(ctx: Any, directions: Tensors) -> tuple[Any, ...]:
    by_x, by_bands, by_taps = gradients.of_tap_gradient(_ROUTE, ctx, tuple(directions))
    return None, by_x, list(by_bands), list(by_taps)


_analysis.register_autograd(
    _analysis_backward,
    setup_context=lambda ctx, inputs, output: _save(ctx, inputs[0], [inputs[1]], inputs[2]),
)
_synthesis.register_autograd(
    _synthesis_backward, setup_context=lambda ctx, inputs, output: _save(ctx, *inputs[:3])
)
_tap_gradient.register_autograd(
    _tap_gradient_backward,
    setup_context=lambda ctx, inputs, output: _save(
        ctx, inputs[0], [inputs[1], *inputs[2]], inputs[3], always=True
    ),
)
