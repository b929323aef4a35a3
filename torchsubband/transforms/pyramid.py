"""`Pyramid`: the wavelet transform, which splits the lowpass band again at each level."""

from collections.abc import Sequence

from torch import Tensor

from .. import _checks
from .._static import pin
from ..banks.parts.streaming import State
from ..engine.frame import Frame
from ..engine.splits import levels
from ..registry import register
from . import octaves, streaming
from .base import Outline, Transform
from .containers.subbands import Layout, Shapes, Subbands


@register
class Pyramid(Transform):
    """Split a signal of any size into a lowpass band and the details of each level.

    On a non-rectangular lattice the levels iterate the matrix: level j holds the sites of D₁…Dⱼ.

    Args:
        bank: A bank or its name, or a list with one for each level, finest first.
        levels: How many times to split. `"max"` is as often as the filters fit each input, by the
            rule of `pywt.dwtn_max_level`.
        mode: How the borders are continued. A separable bank takes one for each axis.
        dim: The axes to transform, if not the last ones.
        ndim: How many axes a 1-D bank is to transform. Its name requires this.

    >>> pyramid = tsb.Pyramid("db4", levels=2, ndim=2)
    >>> c = pyramid(torch.rand(3, 29, 40))
    >>> c.low.shape, c.details[0].shape
    (torch.Size([3, 8, 10]), torch.Size([3, 3, 15, 20]))
    >>> pyramid.inverse(c).shape
    torch.Size([3, 29, 40])
    """

    _any_depth = _any_mode = True

    def forward(self, x: Tensor) -> Subbands:
        """Return the subbands of `(..., *size)`."""
        integers = self.banks[0]._maps_integers()
        if integers and _checks.lacks_float64(x):
            return Pyramid.forward(self, x.cpu()).to(x.device)
        frame = Frame(x, self.dim, self.ndim, integers=integers, dynamic=True)
        count = self._depth(frame.size)
        x = pin(x, frame.size) if self.levels == "max" else x
        splits = self._splits(call := self._call(frame, x), count)
        if all([split.takes_channels for split in splits]):
            frame.keep_channels_last(x)
            frame.keep_half(call.backend)
        chain = levels.chain(splits, frame.size, lowpass=True)
        padding = [split.padding(level) for split, level in zip(splits, chain, strict=True)]
        matrices = tuple([split.matrix for split in splits])
        layout = Layout(frame.size, frame.dims, self.mode, matrices, tuple(padding))
        return Subbands._build(*octaves.split(frame, x, splits, chain), layout)

    def inverse(self, c: Subbands) -> Tensor:
        """Return the signal, at its own size. The leading axes of `c` may have changed.

        None in place of `c.low` or of a level's details stands for zeros.
        """
        return self._merge(c, inverse=True)

    def adjoint(self, c: Subbands) -> Tensor:
        """Apply the transpose of the analysis, borders included."""
        return self._merge(c, inverse=False)

    def shapes(self, size: int | Sequence[int]) -> Shapes:
        """Return the shapes of `low` and `details` for a signal of shape `size`, without data.

        >>> tsb.Pyramid("db2", levels=2, mode="zero", ndim=1).shapes((5, 24))
        Shapes(low=torch.Size([5, 8]), details=[torch.Size([5, 1, 13]), torch.Size([5, 1, 8])])
        """
        outline = Outline(size, self.dim, self.ndim)
        splits = self._splits(self._dry_call(), self._depth(outline.size))
        grid, details = outline.size, []
        for split, level in zip(splits, levels.chain(splits, grid, lowpass=True), strict=True):
            grid = split.grid(level)
            details.append(outline.shape(grid, split.bands - 1))
        return Shapes(outline.shape(grid), details)

    def components(self, x: Tensor) -> list[Tensor]:
        """Return the inverse of each band alone: tensors like `x` that sum to it.

        The lowpass comes first, and then the details from coarse to fine, as in `pywt.mra`.

        >>> parts = tsb.Pyramid("haar", levels=1, ndim=1).components(torch.tensor([1.0, 3.0]))
        >>> [part.round().tolist() for part in parts]
        [[2.0, 2.0], [-1.0, 1.0]]
        """
        self._refuse_rounding("components")
        return [self.inverse(c) for c in self.forward(x)._alone()]

    def stream(
        self, chunk: Tensor, state: State | None = None, final: bool = False
    ) -> tuple[Subbands, State | None]:
        """Split the next `(..., n)` of a 1-D signal, as `Bank.stream` does.

        Each band's pieces join into that of `mode="zero"`, whatever this pyramid's own mode.

        >>> pyramid, x = tsb.Pyramid("db4", levels=3, ndim=1), torch.randn(80)
        >>> c, _ = pyramid.stream(x)
        >>> start, _ = pyramid.inverse_stream(c)
        >>> pyramid.latency, torch.allclose(start, x[: 80 - 42], atol=1e-5)
        (42, True)
        """
        return streaming.analyze(self, chunk, state, final)

    def inverse_stream(
        self, c: Subbands, state: State | None = None, final: bool = False
    ) -> tuple[Tensor, State | None]:
        """Merge the next subbands of `stream`, and return the samples they complete and the state.

        The final subbands know the signal's length, so the samples join into exactly the signal.
        """
        return streaming.synthesize(self, c, state, final)

    @property
    def latency(self) -> int | None:
        """The samples by which a stream of whole hops lags, or None if this cannot stream."""
        return streaming.latency(self)

    def _merge(self, c: Subbands, inverse: bool) -> Tensor:
        if not isinstance(c, Subbands):
            raise TypeError(
                f"expected Subbands, got {type(c).__name__}; build them with "
                "Subbands(low, details) or Subbands.from_pywt"
            )
        integers = inverse and self.banks[0]._maps_integers()
        if integers and (device := c._narrow_device()) is not None:
            return self._merge(c.to("cpu"), inverse).to(device)
        frame, like = octaves.frame_of(c.low, c.details, self.dim, self.ndim, integers=integers)
        count = len(c.details) if self.levels == "max" else self.levels
        splits = self._splits(call := self._call(frame, like, scale=2), count)
        c._check_source(frame.dims, self.mode, tuple([split.matrix for split in splits]))
        if all([split.takes_channels for split in splits]):
            frame.keep_channels_last(like)
            frame.keep_half(call.backend)
        return octaves.merge(frame, c.low, c.details, splits, c._size(), inverse=inverse)
