"""Down and up the levels of a pyramid, on bare tensors: what `Pyramid` and the adapters run."""

from collections.abc import Sequence

from torch import Tensor

from .._static import surely
from ..engine.frame import Dim, Frame
from ..engine.geometry.plan import Level
from ..engine.splits import levels
from ..engine.splits.base import Split
from ..lattice import integer
from ..lattice.integer import Vector
from .base import promoted


def split(
    frame: Frame, x: Tensor, splits: Sequence[Split], chain: Sequence[Level]
) -> tuple[Tensor, list[Tensor]]:
    """Return the lowpass band and the details of each level, in the caller's form."""
    # With no level, the caller must still not get its own tensor back.
    low, details = frame.enter(x if splits else x.clone()), []
    for own, level in zip(splits, chain, strict=True):
        low, detail = own.analyze(low, level, cut=True)
        low = low.squeeze(1)
        details.append(frame.leave(detail, banded=True))
    return frame.leave(low), details


def frame_of(
    low: Tensor | None,
    details: Sequence[Tensor | None],
    dim: Dim,
    ndim: int,
    *,
    integers: bool = False,
) -> tuple[Frame, Tensor]:
    """Return the frame of the coarsest band that is given, and the largest band."""
    given = [band for band in (*details, low) if band is not None]
    if not given:
        raise ValueError("every band is None; at least one must say what size the others have")
    like = promoted(given[-1], given)
    return Frame(like, dim, ndim, banded=low is None, integers=integers, dynamic=True), given[0]


def merge(
    frame: Frame,
    low: Tensor | None,
    details: Sequence[Tensor | None],
    splits: Sequence[Split],
    size: Vector | None,
    *,
    inverse: bool = True,
    trim: bool = False,
) -> Tensor:
    """Invert `split`, or else transpose it. None stands for zeros.

    Args:
        size: The signal's size, or None for the largest that fits.
        trim: Let `low` be one sample too long, as the largest inverse of coarser levels may be.
    """
    x = None if low is None else frame.enter(low if splits else low.clone())
    bands = [None if detail is None else frame.enter(detail, banded=True) for detail in details]
    chain = levels.chain(splits, size or _largest(splits, bands, frame.size), lowpass=True)
    if x is None:
        given, grid = [band for band in bands if band is not None], splits[-1].grid(chain[-1])
        x = given[0].new_zeros(given[0].shape[0], *grid, *given[0].shape[2 + len(grid) :])
    elif splits and trim:
        x = _trimmed(x, splits[-1].grid(chain[-1]))
    for j in range(len(splits) - 1, -1, -1):
        own, level, detail = splits[j], chain[j], bands[j]
        if detail is None:
            detail = x.new_zeros(x.shape[0], own.bands - 1, *x.shape[1:])
        pair = (x.unsqueeze(1), detail)
        levels.check_bands(own, level, pair, ("low", f"details[{j}]"))
        x = own.synthesize(pair, level) if inverse else own.adjoint(pair, level)
    return frame.finish(x)


def _largest(splits: Sequence[Split], bands: Sequence[Tensor | None], coarsest: Vector) -> Vector:
    """Return the largest size that fits the finest band that is given."""
    size, count = coarsest, len(bands)
    for j in range(len(bands) - 1, -1, -1):
        if (band := bands[j]) is not None:
            size, count = tuple(band.shape[2 : 2 + len(coarsest)]), j + 1
    if count > 1 and not all([integer.is_rectangular(own.matrix) for own in splits[: count - 1]]):
        raise ValueError("on this lattice, None for the finest details needs the signal's shape=")
    for own in splits[:count][::-1]:
        size = levels.largest_input(own, size)
    return size


def _trimmed(low: Tensor, grid: Vector) -> Tensor:
    for axis, n in enumerate(grid, 1):
        if not surely(low.shape[axis] == n) and low.shape[axis] == n + 1:
            low = low.narrow(axis, 0, n)
    return low
