"""`SubbandShrink`: thresholds that learn."""

import math
from typing import Literal

import torch
from torch import Tensor, nn

from .. import _checks
from .._fx import leaf
from .._modes import ModeLike
from ..banks.parts.restorable import Restorable
from ..transforms import Subbands
from ._shared import (
    PyramidLike,
    check_channels,
    detail_counts,
    laid_out_like,
    resolve_pyramid,
    widen,
)


class SubbandShrink(Restorable):
    """Shrink the details towards zero and invert: `(..., *size)` to the same shape.

    Each detail band has a learnable threshold t, which stays positive. A coefficient y becomes
    zero if |y| ≤ t, and otherwise what the rule makes of it.

    Args:
        bank: A bank, its name, a list with one for each level, or a whole `Pyramid` or
            `Undecimated`, which brings its own `levels`, `mode` and `ndim`.
        threshold: Where the thresholds start, in the units of the coefficients.
        rule: `"soft"` is `y·(1 − t/|y|)`, and `"garrote"` is `y·(1 − t²/|y|²)`. `"hard"` keeps y,
            so t has a zero gradient. `"firm"` rises linearly to meet y at `ratio·t`.
        ratio: The upper threshold of the firm rule over the lower.
        channels: Give each of this many channels its own thresholds.

    >>> shrink = tsb.nn.SubbandShrink("sym4", levels=2, threshold=0.2, ndim=2)
    >>> shrink(torch.rand(1, 3, 20, 21)).shape, shrink.threshold.shape
    (torch.Size([1, 3, 20, 21]), torch.Size([6]))
    """

    ratio = 2.0

    def __init__(
        self,
        bank: PyramidLike,
        levels: int | None = None,
        *,
        threshold: float = 0.1,
        rule: Literal["soft", "garrote", "hard", "firm"] = "soft",
        ratio: float = 2.0,
        channels: int | None = None,
        mode: ModeLike | None = None,
        ndim: int | None = None,
    ) -> None:
        super().__init__()
        self.transform = resolve_pyramid(bank, levels, mode, ndim)
        _checks.choice("rule", rule, ("soft", "garrote", "hard", "firm"))
        self.rule, self.ratio = rule, _checks.number("ratio", ratio, 1)
        self.channels = None if channels is None else _checks.integer("channels", channels, 1)
        bands = sum(detail_counts(self.transform))
        shape = (bands,) if self.channels is None else (self.channels, bands)
        start = math.log(_checks.number("threshold", threshold, 0))
        self.log_threshold = nn.Parameter(torch.full(shape, start))

    @property
    def threshold(self) -> Tensor:
        """The threshold of each detail band, finest level first: `(bands,)` or `(C, bands)`."""
        return self.log_threshold.exp()

    @leaf
    def forward(self, x: Tensor) -> Tensor:
        """Return the shrunk signal."""
        ndim = self.transform.ndim
        if self.channels is not None:
            check_channels(x, ndim, self.channels)
        c: Subbands = self.transform(widen(x))
        thresholds = widen(self.log_threshold).exp().split(detail_counts(self.transform), -1)
        c.details = [
            self._shrink(bands, threshold.reshape(*threshold.shape, *[1] * ndim))
            for bands, threshold in zip(c.details, thresholds, strict=True)
        ]
        return laid_out_like(x, self.transform.inverse(c).to(x.dtype))

    def _shrink(self, y: Tensor, threshold: Tensor) -> Tensor:
        modulus = y.abs()
        # A threshold that underflowed would divide zero by zero, here or in the gradient.
        threshold = threshold.to(modulus.dtype).clamp_min(1e-18)
        share = threshold / torch.maximum(modulus, threshold)
        gain = 1 - (share.square() if self.rule == "garrote" else share)
        if self.rule == "firm":
            gain = (gain * (self.ratio / (self.ratio - 1))).clamp_max(1)
        return y * (gain.sign() if self.rule == "hard" else gain)

    def extra_repr(self) -> str:
        return f"rule={self.rule!r}, channels={self.channels}"
