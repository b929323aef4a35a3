"""`Split`: one level of a bank, ready to run, with its taps built for the current call."""

import abc
from typing import NamedTuple

import torch
from torch import Tensor

from ... import _checks
from ...lattice.integer import Matrix, Vector
from ..backends import choice
from ..frame import Frame
from ..geometry.borders import MODES
from ..geometry.extents import Region
from ..geometry.plan import Level, Plans
from ..operators import Bands, Taps

# What one operator takes: the taps and the plan of each factor.
Operands = tuple[Taps, Plans]


class Call(NamedTuple):
    """What all levels of one call share. They work in `dtype`, and the caller gets `result`."""

    mode: str
    dtype: torch.dtype
    device: torch.device
    backend: str = "torch"
    result: torch.dtype = torch.float64


def make_call(frame: Frame, like: Tensor, mode: str, scale: int = 1) -> Call:
    """Describe a call on a signal `scale` times as large as `like`."""
    _checks.choice("mode", mode, MODES)
    return Call(mode, frame.working_dtype, frame.device, choice.choose(like, scale), frame.dtype)


class Split(abc.ABC):
    """One level of analysis and synthesis on `(batch, *size)` and `(batch, bands, *grid)`.

    Sizes may be symbolic. A split that `takes_channels` also serves tensors with one more axis at
    the end, which it leaves alone.
    """

    matrix: Matrix
    bands: int
    call: Call
    takes_channels = False
    # False promises that `padding` and `extent` are empty, and spares asking.
    pads = True

    @abc.abstractmethod
    def grid(self, level: Level) -> Vector:
        """Return the shape of each band."""

    def padding(self, level: Level) -> tuple[Region, ...]:
        """Return the regions that hold no coefficient, where bands differ in size."""
        return ()

    def extent(self, level: Level) -> Vector:
        """Return the next level's `extent`, if the lowpass band holds padding."""
        return ()

    def operands(self, level: Level, *, inverse: bool = False) -> Operands | None:
        """Describe the analysis, or the map whose transpose inverts it, if one operator does."""
        return None

    @abc.abstractmethod
    def analyze(self, x: Tensor, level: Level, *, cut: bool = False) -> Bands:
        """Return the subbands, cut into lowpass and details if asked."""

    @abc.abstractmethod
    def synthesize(self, bands: Bands, level: Level) -> Tensor:
        """Invert `analyze`."""

    @abc.abstractmethod
    def adjoint(self, bands: Bands, level: Level) -> Tensor:
        """Apply the transpose of `analyze`."""
