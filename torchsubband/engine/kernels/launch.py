"""The three operations on tensors, without autograd."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..plan import Plan
from . import loops, program, threads
from .program import Operator, Program

# Fewer samples than this are not worth waking another thread for.
_SAMPLES_PER_THREAD = 2**16


def analysis(plans: tuple[Plan, ...], x: Tensor, taps: Sequence[Tensor], cut: bool) -> list[Tensor]:
    count, grid = _band_shape(plans, taps)
    bands = [x.new_empty(x.shape[0], k, *grid) for k in ((1, count - 1) if cut else (count,))]
    code = program.transform(_operator(plans, x, bands, taps), False)
    arguments = (_data([x]), _data(bands), _joined(taps), *code.tables)
    _run(loops.transform, lambda part: arguments, code, x, _parts(x))
    return bands


def synthesis(plans: tuple[Plan, ...], bands: Sequence[Tensor], taps: Sequence[Tensor]) -> Tensor:
    x = bands[0].new_empty(bands[0].shape[0], *_signal_size(plans))
    code = program.transform(_operator(plans, x, bands, taps), True)
    arguments = (_data(bands), _data([x]), _joined(taps), *code.tables)
    _run(loops.transform, lambda part: arguments, code, x, _parts(x))
    return x


def tap_gradient(
    plans: tuple[Plan, ...], x: Tensor, bands: Sequence[Tensor], taps: Sequence[Tensor]
) -> list[Tensor]:
    code, parts = program.tap_gradient(_operator(plans, x, bands, taps)), _parts(x)
    arguments = (_data([x]), _data(bands), _joined(taps), *code.tables)
    counts = [factor.numel() for factor in taps]
    # The spare entries keep each thread's sums on cache lines of their own.
    sums = np.zeros((parts, sum(counts) + 16))
    _run(loops.tap_gradient, lambda part: (*arguments, sums[part]), code, x, parts)
    pieces = torch.from_numpy(sums.sum(0)[: sum(counts)]).split(counts)
    return [
        piece.view(t.shape).to(t.dtype, copy=True) for piece, t in zip(pieces, taps, strict=True)
    ]


def _run(
    kernel: Callable[..., None],
    arguments: Callable[[int], tuple[Any, ...]],
    code: Program,
    like: Tensor,
    parts: int,
) -> None:
    """Give each part an equal range of tiles and its own scratch memory."""
    tasks, scratch = like.shape[0] * code.tiles, like.new_empty(parts, code.scratch).numpy()

    def task(part: int) -> None:
        kernel(*arguments(part), scratch[part], tasks * part // parts, tasks * (part + 1) // parts)

    threads.run(task, parts)


def _parts(signal: Tensor) -> int:
    return max(1, min(threads.available(), signal.numel() // _SAMPLES_PER_THREAD))


def _signal_size(plans: tuple[Plan, ...]) -> tuple[int, ...]:
    return tuple([by.size for plan in plans for by in plan.extensions])


def _band_shape(plans: tuple[Plan, ...], taps: Sequence[Tensor]) -> tuple[int, tuple[int, ...]]:
    grid = tuple([n for plan in plans for n in plan.stencil.grid])
    return math.prod([factor.shape[0] for factor in taps]), grid


def _operator(
    plans: tuple[Plan, ...], x: Tensor, bands: Sequence[Tensor], taps: Sequence[Tensor]
) -> Operator:
    """Describe a call, after checking all that the loops take on trust."""
    count, grid = _band_shape(plans, taps)
    shapes = [(x.shape[0], k, *grid) for k in ((count,) if len(bands) == 1 else (1, count - 1))]
    if x.shape[1:] != _signal_size(plans) or [part.shape for part in bands] != shapes:
        raise ValueError(
            f"expected a signal of size {_signal_size(plans)} and bands of shapes {shapes}, "
            f"got {tuple(x.shape[1:])} and {[tuple(part.shape) for part in bands]}"
        )
    if any(tensor.dtype != x.dtype for tensor in (*bands, *taps)):
        raise TypeError(f"the bands and the taps must all be {x.dtype}")
    return Operator(plans, tuple([tuple(factor.shape) for factor in taps]), x.itemsize)


def _flat(tensor: Tensor) -> NDArray[Any]:
    return tensor.contiguous().numpy(force=True).reshape(-1)


def _joined(taps: Sequence[Tensor]) -> NDArray[Any]:
    return np.concatenate([factor.numpy(force=True) for factor in taps], axis=None)


def _data(tensors: Sequence[Tensor]) -> loops.Data:
    first = (_flat(tensors[0]), tensors[0].numel() // len(tensors[0]), 0)
    if len(tensors) == 1:
        return first, first
    return first, (_flat(tensors[1]), tensors[1].numel() // len(tensors[1]), first[1])
