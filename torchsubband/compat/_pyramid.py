"""The levels of a wavelet transform on bare tensors, whose inverse does not know the size."""

from collections.abc import Sequence

from torch import Tensor

from ..engine.frame import Dim, Frame
from ..engine.splits import levels
from ..engine.splits.base import make_call
from ..transforms import octaves
from ._wavelets import Wave, build_split


def decompose(
    x: Tensor, waves: Sequence[Wave], ndim: int, count: int, mode: str, dim: Dim = None
) -> tuple[Tensor, list[Tensor]]:
    """Return the lowpass band and the details of `count` levels, laid out as in `Subbands`."""
    frame = Frame(x, dim, ndim, dynamic=True)
    if not count:
        return x, []
    splits = [build_split(waves, make_call(frame, x, mode))] * count
    return octaves.split(frame, x, splits, levels.chain(splits, frame.size, lowpass=True))


def reconstruct(
    low: Tensor,
    details: Sequence[Tensor | None],
    waves: Sequence[Wave],
    ndim: int,
    mode: str,
    dim: Dim = None,
) -> Tensor:
    """Invert `decompose`, to the largest size that fits. None stands for a level of zeros."""
    frame, like = octaves.frame_of(low, details, dim, ndim)
    if not details:
        return low
    splits = [build_split(waves, make_call(frame, like, mode, scale=2))] * len(details)
    return octaves.merge(frame, low, details, splits, None, trim=True)
