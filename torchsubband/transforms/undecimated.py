"""`Undecimated`: the pyramid without decimation, also called stationary or à trous."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor
from torch.nn.functional import pad

from .. import _checks
from .._modes import ModeLike
from .._static import comparable, pin, surely
from .._tracing import is_exported
from ..banks.parts.names import BankLike
from ..engine.frame import Dim, Frame
from ..engine.splits.base import Call
from ..lattice.integer import Vector
from ..registry import register
from . import octaves
from .base import Levels, Outline, Transform, check_size, check_type
from .containers.subbands import Layout, Shapes, Subbands
from .dilated import DilatedLevel, dilated_levels, level_factors


@register
class Undecimated(Transform):
    """A shift-invariant pyramid at any size: level j is `y[k, p] = Σ h_k[n]·x[p − D₁…Dⱼ₋₁ n]`.

    With periodization the filtering is circular and every band has the signal's size, as in
    `pywt.swtn`. In the other modes each level grows by the reach of its filters.

    Args:
        bank: A bank or its name, or a list with one for each level, finest first.
        levels: How many times to split. `"max"` goes as deep as a `Pyramid` would.
        mode: How the borders are continued; any mode but `"mirror"` and `"orthogonal"`. A
            separable bank takes one for each axis.
        dim: The axes to transform, if not the last ones.
        ndim: How many axes a 1-D bank is to transform. Its name requires this.
        normalize: Divide each level by √M, so that an orthogonal bank keeps the energy.
        start_level: Skip this many levels, as if the input were their lowpass band.
        expand: False keeps the signal's size in every mode. The inverse is then exact only away
            from the borders.

    >>> transform = tsb.Undecimated("db2", levels=3, ndim=2)
    >>> x = torch.rand(29, 40)
    >>> c = transform(x)
    >>> c.low.shape, c.details[2].shape
    (torch.Size([29, 40]), torch.Size([3, 29, 40]))
    >>> torch.allclose(transform.inverse(c), x, atol=1e-5)
    True
    """

    _any_depth = _any_mode = True
    start_level, expand = 0, True

    def __init__(
        self,
        bank: BankLike | Sequence[BankLike],
        levels: Levels = None,
        *,
        mode: ModeLike = "periodization",
        dim: Dim = None,
        ndim: int | None = None,
        normalize: bool = False,
        start_level: int = 0,
        expand: bool = True,
    ) -> None:
        super().__init__(bank, levels, mode=mode, dim=dim, ndim=ndim)
        self._refuse_rounding()
        self._refuse_mirror()
        self.normalize = _checks.flag("normalize", normalize)
        self.start_level = _checks.integer("start_level", start_level, 0, _checks.MAX_LEVELS)
        self.expand = _checks.flag("expand", expand)

    def forward(self, x: Tensor) -> Subbands:
        """Return the subbands of `(..., *size)`."""
        frame = Frame(x, self.dim, self.ndim, dynamic=True)
        count = self._depth(frame.size)
        x = pin(x, frame.size) if self.levels == "max" else x
        low, details = frame.enter(x if count else x.clone()), []
        for level in self._levels(self._call(frame, x), count):
            low, detail = level.analyze(low)
            if margins := self._dropped(level):
                low, detail = [pad(part, [-n for n in margins]) for part in (low, detail)]
            low = low.squeeze(1)
            details.append(frame.leave(detail, banded=True))
        layout = Layout(frame.size, frame.dims, self.mode, self._matrices(count))
        return Subbands._build(frame.leave(low), details, layout)

    def inverse(self, c: Subbands) -> Tensor:
        """Return the signal, as the mean of the decimated inverses over all shifts."""
        return self._merge(c, inverse=True)

    def adjoint(self, c: Subbands) -> Tensor:
        """Apply the transpose of the analysis, borders included."""
        return self._merge(c, inverse=False)

    def shapes(self, size: int | Sequence[int]) -> Shapes:
        """Return the shapes of `low` and `details` for a signal of shape `size`, without data."""
        outline = Outline(size, self.dim, self.ndim)
        grid, details = outline.size, []
        for level in self._levels(self._dry_call(), self._depth(grid)):
            grid = self._grown(grid, level, 1)
            details.append(outline.shape(grid, level.bands - 1))
        return Shapes(outline.shape(grid), details)

    def components(self, x: Tensor) -> list[Tensor]:
        """Return the inverse of each band alone, from coarse to fine, as `pywt.mra` does."""
        return [self.inverse(c) for c in self.forward(x)._alone()]

    def arguments(self) -> dict[str, Any]:
        arguments = super().arguments() | {"normalize": self.normalize}
        arguments |= {"start_level": self.start_level} if self.start_level else {}
        return arguments | ({} if self.expand else {"expand": False})

    def _depth(self, size: Vector) -> int:
        count = super()._depth(size)
        return max(count - self.start_level, 0) if self.levels == "max" else count

    def _levels(self, call: Call, count: int) -> list[DilatedLevel]:
        if not count:
            return []
        banks = [self.banks[0]] * self.start_level + self._banks(count)
        matrices = tuple([bank.lattice.rows for bank in banks])
        levels = dilated_levels(level_factors(banks), matrices, call, self.normalize, self.mode)
        return levels[self.start_level :]

    def _dropped(self, level: DilatedLevel) -> list[int]:
        """Return the margins that `expand=False` cuts off a level, in the order of `pad`."""
        return [] if self.expand else level.margins()

    def _grown(self, grid: Vector, level: DilatedLevel, sign: int) -> Vector:
        pairs = zip(grid, level.growth, strict=True)
        return tuple([n + sign * extra for n, extra in pairs]) if self.expand else grid

    def _merge(self, c: Subbands, inverse: bool) -> Tensor:
        check_type(c, Subbands)
        frame, like = octaves.frame_of(c.low, c.details, self.dim, self.ndim)
        count = len(c.details) if self.levels == "max" else self.levels
        c._check_source(frame.dims, self.mode, self._matrices(count))
        levels, grid = self._levels(self._call(frame, like), count), frame.size
        if c.low is None:
            last = max([j for j, band in enumerate(c.details) if band is not None])
            for level in levels[last + 1 :]:
                grid = self._grown(grid, level, 1)
            like = frame.enter(like, banded=True)
            x = like.new_zeros(like.shape[0], *grid)
        else:
            x = frame.enter(c.low if count else c.low.clone())
        for j in range(count - 1, -1, -1):
            level, given, shape = levels[j], c.details[j], (levels[j].bands - 1, *grid)
            if given is None:
                detail = x.new_zeros(x.shape[0], *shape)
            else:
                detail = frame.enter(given, banded=True)
            check_size(f"details[{j}]", detail.shape[1:], shape)
            grid = self._grown(grid, level, -1)
            if any([surely(n < 1) if is_exported() else n < 1 for n in comparable(grid)]):
                raise ValueError(f"no input gives a low of size {frame.size} in mode={self.mode!r}")
            bands = (x.unsqueeze(1), detail)
            if margins := self._dropped(level):
                bands = (pad(bands[0], margins), pad(detail, margins))
            x = level.merge(bands, grid, inverse=inverse)
        check_size("the signal", grid, c._size() or grid)
        return frame.leave(x).contiguous()
