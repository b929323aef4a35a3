"""`Pyramid`: the wavelet transform, which splits the lowpass band again at each level."""

from torch import Tensor

from .._static import sizes
from ..engine.frame import Frame
from ..engine.splits import levels
from ..engine.splits.direct import make_call
from ..registry import register
from .base import Transform, promoted
from .containers.subbands import Layout, Subbands


@register
class Pyramid(Transform):
    """Split a signal of any size into a lowpass band and the details of each level.

    On a non-rectangular lattice the levels iterate the matrix: level j holds the sites of D₁…Dⱼ.

    Args:
        bank: A bank or its name, or a list with one for each level, finest first.
        levels: How many times to split.
        mode: How the borders are continued.
        dim: The axes to transform, if not the last ones.
        ndim: How many axes a 1-D bank is to transform. Its name requires this.

    >>> pyramid = tsb.Pyramid("db4", levels=2, ndim=2)
    >>> c = pyramid(torch.rand(3, 29, 40))
    >>> c.low.shape, c.details[0].shape
    (torch.Size([3, 8, 10]), torch.Size([3, 3, 15, 20]))
    >>> pyramid.inverse(c).shape
    torch.Size([3, 29, 40])
    """

    def forward(self, x: Tensor) -> Subbands:
        """Return the subbands of `(..., *size)`."""
        banks = self.level_banks()
        frame = Frame(x, self.dim, self.ndim, integers=banks[0]._maps_integers())
        splits = self._splits(make_call(frame, x, self.mode))
        low, details, padding = frame.enter(x), [], []
        chain = levels.chain(splits, frame.size, lowpass=True)
        for split, level in zip(splits, chain, strict=True):
            low, detail = split.analyze(low, level, cut=True)
            low = low.squeeze(1)
            details.append(frame.leave(detail, banded=True))
            padding.append(split.padding(level))
        layout = Layout(frame.size, frame.dims, self.mode, self._matrices(), tuple(padding))
        return Subbands._build(frame.leave(low), details, layout)

    def inverse(self, c: Subbands) -> Tensor:
        """Return the signal, at its own size. The leading axes of `c` may have changed."""
        return self._merge(c, inverse=True)

    def adjoint(self, c: Subbands) -> Tensor:
        """Apply the transpose of the analysis, borders included."""
        return self._merge(c, inverse=False)

    def _merge(self, c: Subbands, inverse: bool) -> Tensor:
        banks = self.level_banks()
        if not isinstance(c, Subbands):
            raise TypeError(
                f"expected Subbands, got {type(c).__name__}; build them with "
                "Subbands(low, details) or Subbands.from_pywt"
            )
        integers = inverse and banks[0]._maps_integers()
        frame = Frame(promoted(c.low, c.details), self.dim, self.ndim, integers=integers)
        c._check_source(frame.dims, self.mode, self._matrices())
        details = [frame.enter(detail, banded=True) for detail in c.details]
        splits = self._splits(make_call(frame, c.details[0], self.mode, scale=2))
        size = c.shape or levels.largest_input(splits[0], sizes(details[0].shape[2:]))
        chain, x = levels.chain(splits, size, lowpass=True), frame.enter(c.low)
        levels.check_bands(splits[-1], chain[-1], (1, *frame.size), 1, "low")
        for j in range(self.levels - 1, -1, -1):
            split, level, bands = splits[j], chain[j], (x.unsqueeze(1), details[j])
            shape = sizes(details[j].shape[1:])
            levels.check_bands(split, level, shape, split.bands - 1, f"details[{j}]")
            x = split.synthesize(bands, level) if inverse else split.adjoint(bands, level)
        return frame.leave(x).contiguous()
