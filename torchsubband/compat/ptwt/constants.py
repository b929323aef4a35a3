"""The types of ptwt's arguments and results."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import torch
from torch import Tensor

from ...banks import Bank

BoundaryMode = Literal[
    "constant", "zero", "reflect", "periodic", "symmetric", "smooth", "antisymmetric", "antireflect"
]
PacketNodeOrder = Literal["freq", "natural"]


class Wavelet(Protocol):
    """Anything that lists its filters as `pywt.Wavelet` does."""

    @property
    def filter_bank(self) -> Sequence[Any]:
        """`dec_lo`, `dec_hi`, `rec_lo` and `rec_hi`."""


class WaveletTensorTuple(NamedTuple):
    """The four filters of a wavelet, as tensors that may have gradients."""

    dec_lo: Tensor
    dec_hi: Tensor
    rec_lo: Tensor
    rec_hi: Tensor

    @property
    def dec_len(self) -> int:
        """The length of the analysis filters."""
        return len(self.dec_lo)

    @property
    def rec_len(self) -> int:
        """The length of the synthesis filters."""
        return len(self.rec_lo)

    @property
    def filter_bank(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The four filters."""
        return self.dec_lo, self.dec_hi, self.rec_lo, self.rec_hi

    @classmethod
    def from_wavelet(cls, wavelet: Wavelet, dtype: torch.dtype) -> "WaveletTensorTuple":
        """Convert the filters of a `pywt.Wavelet`."""
        return cls(*[torch.as_tensor(taps, dtype=dtype) for taps in wavelet.filter_bank])


class WaveletDetailTuple2d(NamedTuple):
    """The details of a 2-D level: along the first axis, along the second, and along both."""

    horizontal: Tensor
    vertical: Tensor
    diagonal: Tensor


WaveletLike: TypeAlias = str | Wavelet | Bank | Sequence[Any]
WaveletCoeff1d: TypeAlias = Sequence[Tensor]
WaveletDetailDict: TypeAlias = dict[str, Tensor]
WaveletCoeff2d: TypeAlias = tuple[Tensor, *tuple[WaveletDetailTuple2d, ...]]
WaveletCoeffNd: TypeAlias = tuple[Tensor, *tuple[WaveletDetailDict, ...]]
WaveletCoeff2dSeparable: TypeAlias = WaveletCoeffNd
