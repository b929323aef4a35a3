"""The pseudo-QMF of ParallelWaveGAN and the multi-band vocoders that descend from it."""

import math
import warnings

import torch
from torch import Tensor

from .. import _checks, functional
from ..design.cosine import pseudo_qmf
from ..filters import Filters
from ._fixed import FixedFilters

__all__ = ["PQMF"]

# Below this SNR in dB a cutoff is a mistake. Old checkpoints were trained at 19.
_RUINED = 15


class PQMF(FixedFilters):
    """ParallelWaveGAN's `PQMF`: its arguments, subbands and buffers, so its checkpoints load.

    The filters are read from the buffers, and so are the checkpoint's own. As in the original,
    frames that overhang the signal are dropped, and the first and last `taps/2` samples come back
    badly. `design.pseudo_qmf` gives the same filters, times √M, as a bank with every border mode.

    Args:
        taps: The filters' length less one, which must be even.
        cutoff_ratio: The prototype's cutoff as a fraction of π, or None to search for the best.
            The default suits only the other defaults.

    >>> from torchsubband.compat.vocoder import PQMF
    >>> pqmf = PQMF(subbands=4)
    >>> y = pqmf.analysis(torch.randn(2, 1, 1000))
    >>> y.shape, pqmf.synthesis(y).shape
    (torch.Size([2, 4, 250]), torch.Size([2, 1, 1000]))
    """

    analysis_filter: Tensor
    synthesis_filter: Tensor
    updown_filter: Tensor

    def __init__(
        self,
        subbands: int = 4,
        taps: int = 62,
        cutoff_ratio: float | None = 0.142,
        beta: float = 9.0,
    ) -> None:
        super().__init__()
        self.subbands = _checks.integer("subbands", subbands, 2, 256)
        self.taps = _checks.integer("taps", taps, subbands)
        if taps % 2:
            raise ValueError(f"taps is the filters' length less one and must be even, got {taps}")
        prototype = pseudo_qmf.kaiser_prototype(subbands, taps + 1, cutoff_ratio, beta)
        snr = -10 * math.log10(pseudo_qmf.distortion(prototype, subbands) or 1e-30)
        if snr < _RUINED and cutoff_ratio is not None:
            warnings.warn(
                f"with subbands={subbands} and taps={taps}, cutoff_ratio={cutoff_ratio} leaves the "
                f"round trip an SNR of {snr:.0f} dB; cutoff_ratio=None searches for the best",
                stacklevel=3,
            )
        filters = torch.tensor(pseudo_qmf.modulate(prototype, subbands), dtype=torch.float32)
        self.register_buffer("analysis_filter", filters.unsqueeze(1))
        self.register_buffer("synthesis_filter", filters.flip(1).unsqueeze(0))
        # The original resamples by convolving with this. Here it only matches the checkpoints.
        picks = torch.eye(subbands, dtype=torch.float32).unsqueeze(2)
        self.register_buffer("updown_filter", torch.nn.functional.pad(picks, (0, subbands - 1)))

    def analysis(self, x: Tensor) -> Tensor:
        """Split `(B, 1, T)` into `(B, subbands, T // subbands)`."""
        _check_channels(x, 1)
        filters, skipped = self._aligned(self._unrounded("analysis_filter")[:, 0].flip(1))
        y = functional.analyze(x.squeeze(-2), filters, self.subbands, mode="zero")
        return y[..., skipped : skipped + x.shape[-1] // self.subbands].contiguous()

    def synthesis(self, x: Tensor) -> Tensor:
        """Merge `(B, subbands, T // subbands)` into `(B, 1, T)`."""
        _check_channels(x, self.subbands)
        dual, skipped = self._aligned(self.subbands * self._unrounded("synthesis_filter")[0])
        y = torch.nn.functional.pad(x, (skipped, (dual.shape[0] - 1) // self.subbands - skipped))
        shape = (*x.shape[:-2], self.subbands * x.shape[-1])
        merged = functional.synthesize(
            y, dual.reversed(), self.subbands, shape=shape, mode="zero", partner=dual
        )
        return merged.unsqueeze(-2)

    def extra_repr(self) -> str:
        return f"subbands={self.subbands}, taps={self.taps}"

    def _aligned(self, taps: Tensor) -> tuple[Filters, int]:
        """Pad centred filters so that frames of `mode="zero"` are centred on multiples of the hop.

        Also return how many of those frames come before the one at sample 0.
        """
        skipped = self.taps // 2 // self.subbands
        extra = (skipped + 1) * self.subbands - 1 - self.taps // 2
        return Filters(torch.nn.functional.pad(taps, (extra, 0)), 0), skipped


def _check_channels(x: Tensor, channels: int) -> None:
    _checks.tensor(x)
    if x.ndim < 2 or x.shape[-2] != channels:
        raise ValueError(f"x must have shape (B, {channels}, T), got {tuple(x.shape)}")
