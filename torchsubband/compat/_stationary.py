"""The levels of a stationary transform on bare tensors, each of the signal's size."""

from collections.abc import Sequence

from torch import Tensor
from torch.nn.functional import pad

from ..banks import Bank
from ..engine.frame import Dim, Frame
from ..engine.splits.base import Call, make_call
from ..lattice import integer
from ..transforms import octaves
from ..transforms.base import check_size
from ..transforms.dilated import DilatedLevel, Factor, dilated_levels, level_factors
from ._wavelets import Wave


def decompose(
    x: Tensor, waves: Sequence[Wave], ndim: int, count: int, mode: str, dim: Dim = None
) -> list[tuple[Tensor, Tensor]]:
    """Return the lowpass band and the details of every level, finest first."""
    frame = Frame(x, dim, ndim, dynamic=True)
    low, bands = frame.enter(x), []
    for level in _levels(waves, ndim, count, make_call(frame, x, mode)):
        low, detail = level.analyze(low)
        if margins := level.margins():
            low, detail = [pad(part, [-n for n in margins]) for part in (low, detail)]
        low = low.squeeze(1)
        bands.append((frame.leave(low), frame.leave(detail, banded=True)))
    return bands


def reconstruct(
    low: Tensor, details: Sequence[Tensor | None], waves: Sequence[Wave], ndim: int, dim: Dim = None
) -> Tensor:
    """Invert the circular transform. None stands for a level of zeros."""
    frame, like = octaves.frame_of(low, details, dim, ndim)
    levels = _levels(waves, ndim, len(details), make_call(frame, like, "periodization"))
    x = frame.enter(low)
    for level, given in zip(levels[::-1], details[::-1], strict=True):
        shape = (level.bands - 1, *frame.size)
        if given is None:
            detail = x.new_zeros(x.shape[0], *shape)
        else:
            detail = frame.enter(given, banded=True)
        check_size("the details of each level", detail.shape[1:], shape)
        x = level.merge((x.unsqueeze(1), detail), frame.size, inverse=True)
    return frame.leave(x).contiguous()


def _levels(waves: Sequence[Wave], ndim: int, count: int, call: Call) -> list[DilatedLevel]:
    banks = [wave for wave in waves if isinstance(wave, Bank)]
    if any([bank._maps_integers() for bank in banks]):
        raise ValueError("a stationary transform cannot round; leave out integer=True")
    factors = [factor for group in level_factors(banks) for factor in group]
    factors += [Factor(wave, wave) for wave in waves if not isinstance(wave, Bank)]
    halving = integer.diagonal_matrix((2,) * ndim)
    return dilated_levels([factors] * count, (halving,) * count, call) if count else []
