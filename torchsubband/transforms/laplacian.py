"""`LaplacianPyramid`: a lowpass band, and what each level's interpolation misses."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from .._static import sizes, static
from .._tracing import is_eager
from ..banks.parts.names import BankLike
from ..engine import Mode
from ..engine.frame import Dim, Frame
from ..engine.geometry.plan import Level
from ..engine.splits import levels
from ..engine.splits.base import Split
from ..lattice import integer, layout
from ..lattice.integer import Matrix, Vector
from ..registry import register
from .base import Transform, check_size, check_type, promoted, resize
from .containers.subbands import Layout, Subbands


@register
class LaplacianPyramid(Transform):
    """Burt and Adelson's pyramid: each level keeps `d = x − G·c` and goes on with `c = H·x`.

    H filters with the bank's lowpass and decimates, and G expands with its synthesis lowpass.
    `details[j]` is `(..., 1, *size)`, at the size of its level's input. With an orthogonal bank and
    periodization the pyramid keeps energy at any size, and `inverse` is the pseudo-inverse (Do and
    Vetterli), which passes less of any noise in the coefficients than `G·c + d` does.

    To stay tight, periodization repeats no sample. A block that the border cuts short gets the
    normalised sum of its samples as its coefficient. On a non-rectangular lattice the input is
    padded with zeros instead.

    Args:
        bank: A bank or its name, or a list with one for each level, finest first.
        levels: How many times to split.
        mode: How the borders are continued.
        dim: The axes to transform, if not the last ones.
        ndim: How many axes a 1-D bank is to transform. Its name requires this.

    >>> pyramid = tsb.LaplacianPyramid("sym4", levels=2, ndim=2)
    >>> x = torch.rand(3, 29, 40)
    >>> c = pyramid(x)
    >>> [tuple(band.shape) for band in (*c.details, c.low)]
    [(3, 1, 29, 40), (3, 1, 15, 20), (3, 8, 10)]
    >>> torch.allclose(pyramid.inverse(c), x, atol=1e-5), torch.allclose(c.pack().norm(), x.norm())
    (True, True)
    """

    def __init__(
        self,
        bank: BankLike | Sequence[BankLike],
        levels: int | None = None,
        *,
        mode: Mode = "periodization",
        dim: Dim = None,
        ndim: int | None = None,
    ) -> None:
        super().__init__(bank, levels, mode=mode, dim=dim, ndim=ndim)
        self._refuse_rounding()

    def forward(self, x: Tensor) -> Subbands:
        """Return the subbands of `(..., *size)`."""
        frame = Frame(x, self.dim, self.ndim)
        steps = self._steps(frame, x, frame.size)
        low, details = resize(frame.enter(x), steps[0].size), []
        for step in steps:
            fine, low = low, step.reduce(low)
            details.append(frame.leave((fine - step.expand(low)).unsqueeze(1), banded=True))
        source = Layout(frame.size, frame.dims, self.mode, self._matrices())
        return Subbands._build(frame.leave(low), details, source)

    def inverse(self, c: Subbands) -> Tensor:
        """Return the signal, at its own size. The leading axes of `c` may have changed."""
        return self._merge(c, inverse=True)

    def adjoint(self, c: Subbands) -> Tensor:
        """Apply the transpose of the analysis, borders included."""
        if is_eager() and torch.is_inference_mode_enabled():
            # This takes a gradient, which older releases of torch give as zeros in that mode.
            with torch.inference_mode(False), torch.no_grad():
                return self._merge(c, inverse=False)
        return self._merge(c, inverse=False)

    def _steps(self, frame: Frame, like: Tensor, size: Vector) -> list["_Step"]:
        splits, period = self._splits(self._call(frame, like)), _period(self._matrices())
        if self.mode == "periodization" and period is None:
            steps: list[_Step] = []
            for split in splits:
                steps.append(_BlockStep(split, steps[-1].grid if steps else size))
            return steps
        if self.mode == "periodization" and period is not None:
            padded = layout.round_up(size, period)
            levels.check_padding(size, padded)
            size = padded
        chain = levels.chain(splits, size, lowpass=True)
        return [_Step(split, level) for split, level in zip(splits, chain, strict=True)]

    def _merge(self, c: Subbands, inverse: bool) -> Tensor:
        check_type(c, Subbands)
        frame = Frame(promoted(c.low, c.details), self.dim, self.ndim)
        c._check_source(frame.dims, self.mode, self._matrices())
        details = [frame.enter(detail, banded=True) for detail in c.details]
        size = c.shape or sizes(details[0].shape[2:])
        steps, x = self._steps(frame, details[0], size), frame.enter(c.low)
        check_size("low", frame.size, steps[-1].grid)
        for j in range(self.levels - 1, -1, -1):
            step, detail = steps[j], details[j].squeeze(1)
            check_size(f"details[{j}]", tuple(details[j].shape[1:]), (1, *step.size))
            if inverse:
                # This is G·(c − H·d) + d where H·G = I, and still inverts where it is not.
                guess = step.expand(x) + detail
                x = guess + step.expand(x - step.reduce(guess))
            else:
                x = step.expand(x - step.transposed_expand(detail, x), adjoint=True) + detail
        return frame.leave(resize(x, size)).contiguous()


class _Step:
    """H and G of one level, between `(batch, *size)` and `(batch, *grid)`."""

    def __init__(self, split: Split, level: Level) -> None:
        self._split, self._level = split, level
        self.size, self.grid = level.size, split.grid(level)

    def reduce(self, x: Tensor) -> Tensor:
        return self._split.analyze(x, self._level, cut=True)[0].squeeze(1)

    def expand(self, low: Tensor, *, adjoint: bool = False) -> Tensor:
        """Apply G, or else the transpose of H."""
        split, low = self._split, low.unsqueeze(1)
        bands = (low, low.new_zeros(low.shape[0], split.bands - 1, *low.shape[2:]))
        return (split.adjoint if adjoint else split.synthesize)(bands, self._level)

    def transposed_expand(self, x: Tensor, like: Tensor) -> Tensor:
        """Apply the transpose of G, which a split offers only as the gradient of its synthesis."""
        low: Tensor = torch.func.vjp(self.expand, torch.zeros_like(like))[1](x)[0]
        return low


class _BlockStep(_Step):
    """A periodic step on the whole blocks of a rectangular lattice, with sums over the others."""

    def __init__(self, split: Split, size: Vector) -> None:
        self._factors = integer.diagonal(split.matrix)
        self._blocks = tuple([n // m for n, m in zip(size, self._factors, strict=True)])
        whole = tuple([max(n, 1) * m for n, m in zip(self._blocks, self._factors, strict=True)])
        super().__init__(split, levels.chain([split], whole)[0])
        self.size = size
        self.grid = tuple([(n + m - 1) // m for n, m in zip(size, self._factors, strict=True)])

    def reduce(self, x: Tensor) -> Tensor:
        if self.size == self._level.size:
            return super().reduce(x)
        sums = x
        for axis, (n, m) in enumerate(zip(self.grid, self._factors, strict=True), 1):
            sums = resize(sums, (n * m, *self.size[axis:])).unflatten(axis, (n, m)).sum(axis + 1)
        inner = super().reduce(resize(x, self._level.size))
        weights = self._weights(x)
        return torch.where(weights > 0, sums * weights, resize(inner, self.grid))

    def expand(self, low: Tensor, *, adjoint: bool = False) -> Tensor:
        if self.size == self._level.size:
            return super().expand(low, adjoint=adjoint)
        weights = self._weights(low)
        spread = low * weights
        for axis, m in enumerate(self._factors, 1):
            spread = torch.stack([spread] * m, axis + 1).flatten(axis, axis + 1)
        inner = resize(low * (weights == 0), self._split.grid(self._level))
        return resize(spread, self.size) + resize(super().expand(inner, adjoint=adjoint), self.size)

    def _weights(self, like: Tensor) -> Tensor:
        """Return one over the root of each block's number of samples, or 0 if it is whole."""
        counts = like.new_ones(())
        for n, blocks, m in zip(self.size, self.grid, self._factors, strict=True):
            starts = m * torch.arange(blocks, device=like.device, dtype=like.dtype)
            counts = counts.unsqueeze(-1) * (n - starts).clamp(max=m)
        return counts.rsqrt() * (counts < math.prod(self._factors))


@static
def _period(matrices: tuple[Matrix, ...]) -> Vector | None:
    """Return the sizes that fit all levels, or None if each is rectangular and fits by itself."""
    if all(map(integer.is_rectangular, matrices)):
        return None
    product = matrices[0]
    for matrix in matrices[1:]:
        product = integer.multiply(product, matrix)
    return integer.period(product)
