"""What a back end does, and the shapes and layouts that it is given and returns."""

import math
from typing import Any, Protocol, cast

import torch
from torch import Tensor

from ...lattice.integer import Vector
from ..geometry.plan import Plans, grid

# Subbands `(batch, bands, *grid)`, whole or cut along the band axis into lowpass and details.
# A pyramid keeps them cut, which saves it a copy at every level.
Bands = tuple[Tensor, ...]
# Each factor's taps, `(bands, count)`. With `(groups, bands, count)` for all factors, item i of the
# batch is filtered by group `i % groups`.
Taps = tuple[Tensor, ...]

HALF = (torch.float16, torch.bfloat16)


class Backend(Protocol):
    """The three partial derivatives of the form ⟨analysis(x, taps), bands⟩, without autograd.

    A signal is `(batch, *size)`, in the dtype of the taps, or for Triton in half precision too.
    Channels-last input has its channels as one more axis at the end, which no plan filters. Inputs
    may have any strides. Bands are laid out as by `empty_bands`, and no result shares memory with
    an input or with another result.
    """

    def analysis(self, plans: Plans, x: Tensor, taps: Taps, cut: bool) -> Bands:
        """Return the subbands, whose last factor counts fastest."""

    def synthesis(self, plans: Plans, bands: Bands, taps: Taps, size: Vector) -> Tensor:
        """Apply the transpose of the analysis of a signal of `size`."""

    def tap_gradient(self, plans: Plans, x: Tensor, bands: Bands, taps: Taps) -> Taps:
        """Return the derivative of the form by each factor's taps."""


def join(bands: Bands) -> Tensor:
    return bands[0] if len(bands) == 1 else torch.cat(bands, 1)


def as_bands(y: Tensor, cut: bool) -> Bands:
    """Return whole subbands, or else contiguous copies of their lowpass and their details."""
    if not cut:
        return (y,)
    return tuple(
        [part.clone(memory_format=torch.contiguous_format) for part in (y[:, :1], y[:, 1:])]
    )


def cut_at_once(y: Tensor) -> Bands:
    """Cut whole subbands in one call, which tracers and transforms do not all know."""
    return tuple(cast(Any, torch).split_with_sizes_copy(y, (1, y.shape[1] - 1), 1))


def count_axes(plans: Plans) -> int:
    return sum([len(plan.borders) for plan in plans])


def empty_bands(plans: Plans, x: Tensor, taps: Taps, cut: bool) -> Bands:
    """Allocate the subbands of `x`.

    They are contiguous, except that whole bands with channels have the band axis last in memory.
    Merged with the channels, as `SubbandDown` does, they are then channels-last.
    """
    batch, *size = x.shape
    count, shape = math.prod([factor.shape[-2] for factor in taps]), grid(plans, tuple(size))
    channels = size[len(shape) :]
    if cut:
        return tuple([x.new_empty((batch, k, *shape, *channels)) for k in (1, count - 1)])
    if channels:
        return (x.new_empty((batch, *shape, *channels, count)).movedim(-1, 1),)
    return (x.new_empty((batch, count, *shape)),)


class ChannelsInBatch:
    """Serves channels-last calls, by copies, with a back end that takes no channel axis."""

    def __init__(self, inner: Backend) -> None:
        self._inner = inner

    def analysis(self, plans: Plans, x: Tensor, taps: Taps, cut: bool) -> Bands:
        bands = self._inner.analysis(plans, _to_batch(x), taps, cut)
        parts = [_from_batch(part, x) for part in bands]
        if cut:
            return tuple([part.contiguous() for part in parts])
        return (parts[0].movedim(1, -1).contiguous().movedim(-1, 1),)

    def synthesis(self, plans: Plans, bands: Bands, taps: Taps, size: Vector) -> Tensor:
        x = self._inner.synthesis(plans, tuple([_to_batch(part) for part in bands]), taps, size)
        return _from_batch(x, bands[0]).contiguous()

    def tap_gradient(self, plans: Plans, x: Tensor, bands: Bands, taps: Taps) -> Taps:
        parts = tuple([_to_batch(part) for part in bands])
        return self._inner.tap_gradient(plans, _to_batch(x), parts, taps)


class Widened:
    """Serves half precision, by copies, with a back end that wants data in the taps' dtype."""

    def __init__(self, inner: Backend) -> None:
        self._inner = inner

    def analysis(self, plans: Plans, x: Tensor, taps: Taps, cut: bool) -> Bands:
        bands = self._inner.analysis(plans, x.to(taps[0].dtype), taps, cut)
        return tuple([part.to(x.dtype) for part in bands])

    def synthesis(self, plans: Plans, bands: Bands, taps: Taps, size: Vector) -> Tensor:
        parts = tuple([part.to(taps[0].dtype) for part in bands])
        return self._inner.synthesis(plans, parts, taps, size).to(bands[0].dtype)

    def tap_gradient(self, plans: Plans, x: Tensor, bands: Bands, taps: Taps) -> Taps:
        x, *parts = [part.to(taps[0].dtype) for part in (x, *bands)]
        return self._inner.tap_gradient(plans, x, tuple(parts), taps)


def _to_batch(x: Tensor) -> Tensor:
    return x.movedim(-1, 1).flatten(0, 1)


def _from_batch(x: Tensor, like: Tensor) -> Tensor:
    return x.reshape(like.shape[0], like.shape[-1], *x.shape[1:]).movedim(1, -1)
