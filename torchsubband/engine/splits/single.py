"""One level on a caller's tensor: what a bank and `functional` both do."""

from collections.abc import Callable, Sequence

from torch import Tensor

from ..frame import Dim, Frame
from . import levels
from .base import Call, Split, make_call

Prepare = Callable[[Call], Split]


def analyze(
    prepare: Prepare, x: Tensor, ndim: int, mode: str, dim: Dim, *, integers: bool = False
) -> Tensor:
    frame = Frame(x, dim, ndim, integers=integers, dynamic=True)
    split = prepare(make_call(frame, x, mode))
    if split.takes_channels:
        frame.keep_channels_last(x)
        frame.keep_half(split.call.backend)
    [level] = levels.chain([split], frame.size)
    return frame.leave(split.analyze(frame.enter(x), level)[0], banded=True)


def merge(
    prepare: Prepare,
    y: Tensor,
    ndim: int,
    mode: str,
    dim: Dim,
    shape: Sequence[int] | None,
    *,
    inverse: bool,
    integers: bool = False,
) -> Tensor:
    """Apply the inverse of `analyze`, or else its transpose."""
    frame = Frame(y, dim, ndim, banded=True, integers=integers, dynamic=True)
    split = prepare(make_call(frame, y, mode))
    if split.takes_channels:
        frame.keep_channels_last(y)
        frame.keep_half(split.call.backend)
    size = levels.largest_input(split, frame.size) if shape is None else frame.input_size(shape)
    [level] = levels.chain([split], size)
    bands = (frame.enter(y, banded=True),)
    levels.check_bands(split, level, bands, ["y"])
    x = split.synthesize(bands, level) if inverse else split.adjoint(bands, level)
    return frame.finish(x)
