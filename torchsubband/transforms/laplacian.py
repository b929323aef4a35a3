"""`LaplacianPyramid`: a lowpass band, and what each level's interpolation misses."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from .._static import at_least, static, surely
from .._tracing import is_eager, is_exported
from ..banks.parts.names import BankLike
from ..engine import Mode, operators
from ..engine.frame import Dim, Frame
from ..engine.geometry.plan import Level
from ..engine.splits import levels
from ..engine.splits.base import Call, Split
from ..lattice import integer, layout
from ..lattice.integer import Matrix, Vector
from ..registry import register
from .absent import with_zeros
from .base import Transform, check_size, promoted, resize
from .containers.subbands import Layout, Subbands
from .decomposition import Decomposition


@register
class LaplacianPyramid(Decomposition, Transform):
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
        frame = Frame(x, self.dim, self.ndim, dynamic=True)
        steps = self._steps(self._call(frame, x), frame.size)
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

    def _steps(self, call: Call, size: Vector) -> Sequence["_Step | _BlockStep"]:
        splits, period = self._splits(call), _period(self._matrices())
        if self.mode == "periodization":
            if period is None:
                steps: list[_BlockStep] = []
                for split in splits:
                    steps.append(_BlockStep(split, steps[-1].grid if steps else size))
                return steps
            padded = layout.round_up(size, period)
            levels.check_padding(size, padded)
            size = padded
        chain = levels.chain(splits, size, lowpass=True)
        return [_Step(split, level) for split, level in zip(splits, chain, strict=True)]

    def _merge(self, c: Subbands, inverse: bool) -> Tensor:
        c = with_zeros(self, c)
        frame = Frame(promoted(c.low, c.details), self.dim, self.ndim, dynamic=True)
        c._check_source(frame.dims, self.mode, self._matrices())
        details = [frame.enter(detail, banded=True) for detail in c.details]
        size = c._size() or tuple(details[0].shape[2:])
        call = self._call(frame, details[0])
        if not inverse and torch.compiler.is_dynamo_compiling():
            # The compiled operators cannot run under the `vjp` that a step may need.
            call = call._replace(backend="torch")
        steps, x = self._steps(call, size), frame.enter(c.low)
        check_size("low", frame.size, steps[-1].grid)
        for j in range(self.levels - 1, -1, -1):
            step, detail = steps[j], details[j].squeeze(1)
            check_size(f"details[{j}]", tuple(details[j].shape[1:]), (1, *step.size))
            if inverse:
                # This is G·(c − H·d) + d where H·G = I, and still inverts where it is not.
                guess = step.expand(x) + detail
                x = guess + step.expand(x - step.reduce(guess))
            else:
                x = step.expand(x - step.reduce(detail, adjoint=True), adjoint=True) + detail
        return frame.leave(resize(x, size)).contiguous()


class _Step:
    """H and G of one level, between `(batch, *size)` and `(batch, *grid)`.

    With `adjoint`, `reduce` applies the transpose of G instead of H, and `expand` that of H.
    """

    def __init__(self, split: Split, level: Level) -> None:
        self._split, self._level = split, level
        self.size, self.grid = level.size, split.grid(level)

    def reduce(self, x: Tensor, *, adjoint: bool = False) -> Tensor:
        split = self._split
        if not adjoint:
            return split.analyze(x, self._level, cut=True)[0].squeeze(1)
        if operands := split.operands(self._level, inverse=True):
            taps, plans = operands
            return operators.analysis(plans, x, taps, split.call.backend, cut=True)[0].squeeze(1)
        # A split of several steps offers this only as the gradient of its synthesis.
        if is_exported():
            raise ValueError(
                "the adjoint of a LaplacianPyramid cannot be exported with this bank, which runs "
                "in several steps; give the bank's filters as a FIRBank"
            )
        low: Tensor = torch.func.vjp(self.expand, x.new_zeros(x.shape[0], *self.grid))[1](x)[0]
        return low

    def expand(self, low: Tensor, *, adjoint: bool = False) -> Tensor:
        split, low = self._split, low.unsqueeze(1)
        bands = (low, low.new_zeros(low.shape[0], split.bands - 1, *low.shape[2:]))
        return (split.adjoint if adjoint else split.synthesize)(bands, self._level)


class _BlockStep:
    """A periodic step on the whole blocks of a rectangular lattice, with sums over the others."""

    def __init__(self, split: Split, size: Vector) -> None:
        self._factors = integer.diagonal(split.matrix)
        axes = list(zip(size, self._factors, strict=True))
        whole = tuple([at_least(n // m, 1) * m for n, m in axes])
        self._whole = _Step(split, levels.chain([split], whole)[0])
        self.size, self.grid = size, tuple([(n + m - 1) // m for n, m in axes])
        self._fits = all([surely(n % m == 0) for n, m in axes])

    def reduce(self, x: Tensor, *, adjoint: bool = False) -> Tensor:
        inner = self._whole.reduce(resize(x, self._whole.size), adjoint=adjoint)
        if self._fits:
            return inner
        weights = self._weights(x)
        for axis, (n, m) in enumerate(zip(self.grid, self._factors, strict=True), 1):
            x = resize(x, (n * m, *self.size[axis:]))
            x = x.reshape(*x.shape[:axis], n, m, *self.size[axis:]).sum(axis + 1)
        return torch.where(weights > 0, x * weights, resize(inner, self.grid))

    def expand(self, low: Tensor, *, adjoint: bool = False) -> Tensor:
        if self._fits:
            return self._whole.expand(low, adjoint=adjoint)
        weights = self._weights(low)
        spread = low * weights
        for axis, (n, m) in enumerate(zip(self.size, self._factors, strict=True), 1):
            spread = spread.index_select(axis, torch.arange(n, device=low.device) // m)
        inner = resize(low * (weights == 0), self._whole.grid)
        return spread + resize(self._whole.expand(inner, adjoint=adjoint), self.size)

    def _weights(self, like: Tensor) -> Tensor:
        """Return one over the root of each block's number of samples, or 0 if it is whole."""
        counts = like.new_ones(())
        for n, blocks, m in zip(self.size, self.grid, self._factors, strict=True):
            # In integers, since float32 cannot count the samples of a long signal.
            starts = m * torch.arange(blocks, device=like.device)
            counts = counts.unsqueeze(-1) * (n - starts).clamp(max=m).to(like.dtype)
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
