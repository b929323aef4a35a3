"""The backward pass of each operation.

Analysis, synthesis and the tap gradient are the partial derivatives of one multilinear form,
⟨analysis(x, taps), bands⟩, so each one's backward is made of the others, to any order.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ...lattice.integer import Vector
from ..backends import choice
from ..backends.interface import Backend, Bands, Taps, count_axes
from ..geometry.plan import Plans

Gradients = Sequence[Tensor | None]


class Operator(NamedTuple):
    """The plans of a separable product, whether its bands are cut, and its back end's name."""

    plans: Plans
    cut: bool
    backend: str

    def on(self, like: Tensor, banded: bool = False) -> Backend:
        """Return the back end for a signal, or for subbands."""
        return choice.find(self.backend, like, self._channels(like, banded))

    def portable(self, like: Tensor, banded: bool = False) -> Backend:
        return choice.find("torch", like, self._channels(like, banded))

    def _channels(self, like: Tensor, banded: bool) -> bool:
        return like.ndim > 1 + int(banded) + count_axes(self.plans)


class Route(NamedTuple):
    """The three operations, each of which records its own backward."""

    analysis: Callable[[Operator, Tensor, Taps], Bands]
    synthesis: Callable[[Operator, Bands, Taps, Vector], Tensor]
    tap_gradient: Callable[[Operator, Tensor, Bands, Taps], Taps]


def save(ctx: Any, operator: Operator, data: Bands, taps: Taps, learns: bool) -> None:
    """Keep the taps, and the data if their gradient is wanted."""
    ctx.operator, ctx.learns, ctx.shapes = operator, learns, [part.shape for part in data]
    ctx.save_for_backward(*taps, *(data if learns else ()))


def saved(ctx: Any) -> tuple[Operator, Bands, Taps]:
    tensors, count = ctx.saved_tensors, len(ctx.operator.plans)
    return ctx.operator, tuple(tensors[count:]), tuple(tensors[:count])


def of_analysis(
    route: Route, ctx: Any, bands: Bands, by_x: bool
) -> tuple[Tensor | None, Gradients]:
    operator, data, taps = saved(ctx)
    size = _size(operator, ctx.shapes[0])
    return (
        route.synthesis(operator, bands, taps, size) if by_x else None,
        route.tap_gradient(operator, data[0], bands, taps) if ctx.learns else [None] * len(taps),
    )


def of_synthesis(route: Route, ctx: Any, x: Tensor, by_bands: bool) -> tuple[Gradients, Gradients]:
    operator, bands, taps = saved(ctx)
    return (
        route.analysis(operator, x, taps) if by_bands else [None] * len(ctx.shapes),
        route.tap_gradient(operator, x, bands, taps) if ctx.learns else [None] * len(taps),
    )


def of_tap_gradient(route: Route, ctx: Any, directions: Taps) -> tuple[Tensor, Bands, Taps]:
    operator, (x, *rest), taps = saved(ctx)
    bands, shares = tuple(rest), []
    # Factor i's output, weighted by its direction, is the form with that direction as taps.
    for i, direction in enumerate(directions):
        moved = (*taps[:i], direction, *taps[i + 1 :])
        by_taps = list(route.tap_gradient(operator, x, bands, moved))
        by_taps[i] = torch.zeros_like(direction)
        by_x = route.synthesis(operator, bands, moved, _size(operator, x.shape))
        shares.append((by_x, *route.analysis(operator, x, moved), *by_taps))
    by_x, *others = [sum(more, first) for first, *more in zip(*shares, strict=True)]
    return by_x, tuple(others[: len(bands)]), tuple(others[len(bands) :])


def _size(operator: Operator, shape: Sequence[int]) -> Vector:
    return tuple(shape[1 : 1 + count_axes(operator.plans)])
