"""`SubbandLoss`: the distance between two signals, scale by scale."""

import math
from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor

from .. import _checks
from .._fx import leaf
from ..banks.parts.restorable import Restorable
from ..engine import Mode
from ..transforms import Subbands
from ._shared import PyramidLike, resolve_pyramid, widen


class SubbandLoss(Restorable):
    """`Σ_j w_j Σ |c_j|^p / N`, over the subbands c of `input − target`, which has N samples.

    With an orthogonal bank, `p=2` and equal weights it is the mean squared error. Keep the bank
    out of the optimiser, or it will learn to hide the error.

    Args:
        bank: A bank, its name, a list with one for each level, or a whole `Pyramid` or
            `Undecimated`, which brings its own `levels`, `mode` and `ndim`.
        p: The exponent, at least 1.
        weights: One for each level's details, finest first, and a last one for the lowpass band.
        reduction: `"mean"`; `"sum"`, which does not divide by N; or `"none"`, for the mean of
            each signal of `(..., *size)`, as `(...)`.

    >>> loss = tsb.nn.SubbandLoss("haar", levels=2, weights=[2, 1, 0], ndim=1)
    >>> loss(torch.tensor([1.0, 1, 0, 0]), torch.zeros(4))
    tensor(0.2500)
    """

    def __init__(
        self,
        bank: PyramidLike,
        levels: int | None = None,
        *,
        p: float = 1,
        weights: Sequence[float] | None = None,
        reduction: Literal["mean", "sum", "none"] = "mean",
        mode: Mode | None = None,
        ndim: int | None = None,
    ) -> None:
        super().__init__()
        self.transform = resolve_pyramid(bank, levels, mode, ndim)
        _checks.choice("reduction", reduction, ("mean", "sum", "none"))
        self.p, self.reduction = _checks.number("p", p, 1, closed=True), reduction
        count = self.transform.levels + 1
        given = [1] * count if weights is None else weights
        given = given.tolist() if hasattr(given, "tolist") else given
        if not isinstance(given, Sequence) or len(given) != count:
            raise ValueError(
                f"weights must be {count} numbers, one for each level and one for the lowpass "
                f"band, got {weights!r}"
            )
        self.weights = tuple(
            _checks.number("each of weights", weight, 0, closed=True) for weight in given
        )

    @leaf
    def forward(self, input: Tensor, target: Tensor) -> Tensor:
        """Return the loss of two tensors of one shape."""
        _checks.tensor(input)
        _checks.tensor(target)
        if input.shape != target.shape:
            raise ValueError(
                f"input and target must have the same shape, got {tuple(input.shape)} and "
                f"{tuple(target.shape)}"
            )
        ndim = self.transform.ndim
        c: Subbands = self.transform(widen(input) - widen(target))
        levels = zip(self.weights, [*c.details, c.low.unsqueeze(-ndim - 1)], strict=True)
        terms = [weight * self._power(bands).flatten(-ndim - 1).sum(-1) for weight, bands in levels]
        loss = torch.stack(terms).sum(0)
        if self.reduction == "sum":
            loss = loss.sum()
        else:
            loss = loss / math.prod(input.shape[-ndim:])
            loss = loss.mean() if self.reduction == "mean" else loss
        dtype = torch.promote_types(input.dtype, target.dtype)
        return loss if dtype.is_complex else loss.to(dtype)

    def _power(self, y: Tensor) -> Tensor:
        # Through the modulus, the square would lose its curvature at zero.
        return (y * y.conj()).real if self.p == 2 else y.abs().pow(self.p)

    def extra_repr(self) -> str:
        return f"p={self.p:g}, weights={self.weights}, reduction={self.reduction!r}"
