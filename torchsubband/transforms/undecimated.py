"""`Undecimated`: the pyramid without decimation, also called stationary or à trous."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from .. import _checks
from .._static import sizes
from ..banks.parts.names import BankLike
from ..engine import Mode
from ..engine.frame import Dim, Frame
from ..engine.splits.direct import Call, make_call
from ..registry import register
from .base import Transform, check_size, check_type, promoted
from .containers.subbands import Layout, Subbands
from .dilated import DilatedLevel, dilated_levels, level_factors


@register
class Undecimated(Transform):
    """A shift-invariant pyramid at any size: level j is `y[k, p] = Σ h_k[n]·x[p − D₁…Dⱼ₋₁ n]`.

    With periodization the filtering is circular and every band has the signal's size, as in
    `pywt.swtn`. In the other modes each level grows by the reach of its filters.

    Args:
        bank: A bank or its name, or a list with one for each level, finest first.
        levels: How many times to split.
        mode: How the borders are continued; any mode but `"mirror"`.
        dim: The axes to transform, if not the last ones.
        ndim: How many axes a 1-D bank is to transform. Its name requires this.
        normalize: Divide each level by √M, so that an orthogonal bank keeps the energy.

    >>> transform = tsb.Undecimated("db2", levels=3, ndim=2)
    >>> x = torch.rand(29, 40)
    >>> c = transform(x)
    >>> c.low.shape, c.details[2].shape
    (torch.Size([29, 40]), torch.Size([3, 29, 40]))
    >>> torch.allclose(transform.inverse(c), x, atol=1e-5)
    True
    """

    def __init__(
        self,
        bank: BankLike | Sequence[BankLike],
        levels: int | None = None,
        *,
        mode: Mode = "periodization",
        dim: Dim = None,
        ndim: int | None = None,
        normalize: bool = False,
    ) -> None:
        super().__init__(bank, levels, mode=mode, dim=dim, ndim=ndim)
        self._refuse_rounding()
        self._refuse_mirror()
        self.normalize = _checks.flag("normalize", normalize)

    def forward(self, x: Tensor) -> Subbands:
        """Return the subbands of `(..., *size)`."""
        frame = Frame(x, self.dim, self.ndim)
        low, details = frame.enter(x), []
        for level in self._levels(make_call(frame, x, self.mode)):
            low, detail = level.analyze(low, sizes(low.shape[1:]))
            low = low.squeeze(1)
            details.append(frame.leave(detail, banded=True))
        layout = Layout(frame.size, frame.dims, self.mode, self._matrices())
        return Subbands._build(frame.leave(low), details, layout)

    def inverse(self, c: Subbands) -> Tensor:
        """Return the signal, as the mean of the decimated inverses over all shifts."""
        return self._merge(c, inverse=True)

    def adjoint(self, c: Subbands) -> Tensor:
        """Apply the transpose of the analysis, borders included."""
        return self._merge(c, inverse=False)

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"normalize": self.normalize}

    def _levels(self, call: Call) -> list[DilatedLevel]:
        factors = level_factors(self.level_banks())
        return dilated_levels(factors, self._matrices(), call, self.normalize)

    def _merge(self, c: Subbands, inverse: bool) -> Tensor:
        check_type(c, Subbands)
        frame = Frame(promoted(c.low, c.details), self.dim, self.ndim)
        c._check_source(frame.dims, self.mode, self._matrices())
        levels = self._levels(make_call(frame, c.low, self.mode))
        x, grid = frame.enter(c.low), frame.size
        for j in range(self.levels - 1, -1, -1):
            detail = frame.enter(c.details[j], banded=True)
            check_size(f"details[{j}]", sizes(detail.shape[1:]), (levels[j].bands - 1, *grid))
            grid = tuple([n - extra for n, extra in zip(grid, levels[j].growth, strict=True)])
            if min(grid) < 1:
                raise ValueError(f"no input gives a low of size {frame.size} in mode={self.mode!r}")
            x = levels[j].merge((x.unsqueeze(1), detail), grid, inverse=inverse)
        check_size("the signal", grid, c.shape or grid)
        return frame.leave(x).contiguous()
