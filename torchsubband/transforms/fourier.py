"""`FourierPyramid`: the wavelet transform, computed in the DFT domain."""

import math
from collections.abc import Sequence
from typing import Literal

from torch import Tensor

from .. import _checks
from .._modes import ModeLike, is_plain
from .._tracing import is_exported
from ..banks.parts.names import BankLike
from ..engine.frame import Dim
from ..engine.splits.base import Call, Split
from ..lattice import Lattice
from ..registry import register
from .base import Levels
from .dft import fourier_split
from .parallel import channel_matrices, channel_responses
from .pyramid import Pyramid


@register
class FourierPyramid(Pyramid):
    """A `Pyramid`, with its arguments and coefficients, that filters and decimates with FFTs.

    Its cost hardly depends on the filters' length. `responses` and `lattices` describe the
    equivalent parallel bank. An exported graph filters directly, as a `Pyramid` does, because
    ONNX lacks most operations on complex tensors. So do `"orthogonal"` and a mode for each axis.

    >>> x = torch.rand(3, 29, 40)
    >>> c = tsb.FourierPyramid("db20", levels=2, ndim=2)(x)
    >>> torch.allclose(c.pack(), tsb.Pyramid("db20", levels=2, ndim=2)(x).pack(), atol=1e-5)
    True
    """

    def __init__(
        self,
        bank: BankLike | Sequence[BankLike],
        levels: Levels = None,
        *,
        mode: ModeLike = "periodization",
        dim: Dim = None,
        ndim: int | None = None,
    ) -> None:
        super().__init__(bank, levels, mode=mode, dim=dim, ndim=ndim)
        self._refuse_rounding()

    def responses(
        self, size: int | Sequence[int], *, side: Literal["analysis", "synthesis"] = "analysis"
    ) -> Tensor:
        """Return the parallel bank at the DFT bins of `size`, as complex `(channels, *size)`.

        The channels are the lowpass and then the details from coarse to fine, as in `pack()`.
        Filtering by one and sampling on its lattice gives that band of the periodized pyramid.
        The delays are compensated, so the synthesis channels add up to the signal itself.

        >>> pyramid = tsb.FourierPyramid("db3", levels=4, ndim=1)
        >>> pyramid.responses(256).shape, [lattice.bands for lattice in pyramid.lattices()]
        (torch.Size([5, 256]), [16, 16, 8, 4, 2])
        """
        _checks.choice("side", side, ("analysis", "synthesis"))
        entries = size if isinstance(size, Sequence) else [size]
        shape = tuple([_checks.integer("size", n, 1) for n in entries])
        if len(shape) != self.ndim:
            raise ValueError(f"size must have {self.ndim} entries, one an axis, got {size!r}")
        _checks.tap_count("each response", math.prod(shape))
        filters = [
            bank.analysis_filters() if side == "analysis" else bank.synthesis_filters()
            for bank in self.level_banks()
        ]
        return channel_responses(filters, self._matrices(), shape)

    def lattices(self) -> list[Lattice]:
        """Return the lattice on which each channel of the parallel bank is sampled."""
        return [Lattice(rows) for rows in channel_matrices(self._matrices(), self._band_counts())]

    def _splits(self, call: Call, count: int | None = None) -> list[Split]:
        if is_exported() or not is_plain(self.mode):
            return super()._splits(call, count)
        splits = [fourier_split(bank, call) for bank in self.banks.all()]
        return splits * (len(self._banks(count)) // len(splits))
