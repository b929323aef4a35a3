"""`SteerablePyramid`: a tight frame of scales and orientations, applied in the DFT domain."""

from typing import Any

import torch
from torch import Tensor, nn

from ... import _checks
from ..._fx import leaf
from ...banks.base import describe
from ...banks.parts.restorable import Restorable
from ...engine.frame import Dim, Frame, check_dim
from ...lattice.integer import Matrix, Vector
from ...registry import register
from ..absent import with_zeros
from ..base import check_size, promoted
from ..containers.subbands import Layout, Subbands
from ..decomposition import Decomposition
from ..pairs import enter_pairs, leave_pairs, low_frame, real_frame, real_part
from .responses import PIECES, Responses, Setting, responses
from .spectra import cropped, dft, halved, packed, padded, plus_products, times, unpacked

_MOST_ORIENTATIONS = 32


@register
class SteerablePyramid(Decomposition, Restorable):
    """Simoncelli and Freeman's steerable pyramid of an image. It keeps energy at any size.

    `details[0]` is the highpass residual, `(..., 1, H, W)`. Level j ≥ 1 follows as
    `(..., orientations, *grid)`, with ⌈n / 2ʲ⁻¹⌉ samples along each axis. Band k of K has the
    angular response `cos(θ − πk/K)^(K − 1)`, where θ turns from the last axis to the other. The
    borders are periodic.

    Args:
        levels: The number of oriented levels.
        orientations: The number K of bands in each.
        complex: Give complex oriented bands, each on half of the frequency plane.
        trainable: Learn each level's radial transition, `radial`, and the Fourier coefficients of
            its angular response, `angular`. They start at the classical pyramid, and any values
            leave it tight and steerable.
        dim: The two axes to transform, if not the last ones.

    >>> pyramid = tsb.SteerablePyramid(levels=2, orientations=4)
    >>> x = torch.rand(3, 29, 40)
    >>> c = pyramid(x)
    >>> [tuple(band.shape) for band in (*c.details, c.low)]
    [(3, 1, 29, 40), (3, 4, 29, 40), (3, 4, 15, 20), (3, 8, 10)]
    >>> torch.allclose(pyramid.inverse(c), x, atol=1e-5)
    True
    """

    ndim = 2

    def __init__(
        self,
        levels: int = 3,
        orientations: int = 4,
        *,
        complex: bool = False,
        trainable: bool = False,
        dim: Dim = None,
    ) -> None:
        super().__init__()
        self.levels = _checks.integer("levels", levels, 1, _checks.MAX_LEVELS)
        self.orientations = _checks.integer("orientations", orientations, 1, _MOST_ORIENTATIONS)
        self.complex = _checks.flag("complex", complex)
        self.trainable = _checks.flag("trainable", trainable)
        self.dim = check_dim(dim, 2)
        if trainable:
            self.radial = nn.Parameter(torch.zeros(self.levels + 1, PIECES))
            self.angular = nn.Parameter(torch.zeros(self.levels, (self.orientations + 1) // 2))

    @leaf
    def forward(self, x: Tensor) -> Subbands:
        """Return the subbands of `(..., H, W)`."""
        if self.complex:
            frame = real_frame(x, self.dim, 2, "a complex SteerablePyramid")
        else:
            frame = Frame(x, self.dim, 2, dynamic=True)
        gains, grid = self._responses(frame, frame.size, synthesis=False), frame.size
        spectrum = dft(packed(frame.enter(x).unsqueeze(1)))
        residual = dft(times(spectrum, gains.residual), inverse=True)
        details = [frame.leave(unpacked(residual, 1), banded=True)]
        for high, low in zip(gains.bands, gains.lows, strict=True):
            bands, grid = dft(times(spectrum, high), inverse=True), halved(grid)
            if self.complex:
                details.append(leave_pairs(frame, bands))
            else:
                details.append(frame.leave(unpacked(bands, self.orientations), banded=True))
            spectrum = cropped(spectrum, grid) * low
        low = unpacked(dft(spectrum, inverse=True), 1).squeeze(1)
        layout = Layout(frame.size, frame.dims, "periodization", self._matrices())
        return Subbands._build(frame.leave(low), details, layout)

    @leaf
    def inverse(self, c: Subbands) -> Tensor:
        """Return the image. The leading axes of `c` may have changed."""
        c = with_zeros(self, c)
        if self.complex:
            frame, low = low_frame(c.low, self.dim, 2)
        else:
            frame = Frame(promoted(c.low, c.details), self.dim, 2, dynamic=True)
            low = frame.enter(c.low)
        c._check_source(frame.dims, "periodization", self._matrices())
        residual = real_part(c.details[0]) if self.complex else c.details[0]
        residual = frame.enter(residual, banded=True)
        grids = [c.shape or tuple(residual.shape[2:])]
        for _ in range(self.levels):
            grids.append(halved(grids[-1]))
        check_size("details[0]", tuple(residual.shape[1:]), (1, *grids[0]))
        check_size("low", frame.size, grids[-1])
        gains = self._responses(frame, grids[0], synthesis=True)
        spectrum = dft(packed(low.unsqueeze(1)))
        for j in range(self.levels - 1, -1, -1):
            bands = self._enter(frame, c.details[j + 1], f"details[{j + 1}]", grids[j])
            total = padded(spectrum * gains.lows[j], grids[j])
            spectrum = plus_products(total, dft(bands), gains.bands[j])
        spectrum = plus_products(spectrum, dft(packed(residual)), gains.residual)
        return frame.leave(dft(spectrum, inverse=True)[:, 0, ..., 0]).contiguous()

    @leaf
    def adjoint(self, c: Subbands) -> Tensor:
        """Apply the transpose of the analysis, which is its inverse."""
        return self.inverse(c)

    def arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments by name. A bank file stores them."""
        names = ("levels", "orientations", "complex", "trainable", "dim")
        return {name: getattr(self, name) for name in names}

    def extra_repr(self) -> str:
        return describe({k: v for k, v in self.arguments().items() if v is not None})

    def _matrices(self) -> tuple[Matrix, ...]:
        return (((1, 0), (0, 1)),) + (((2, 0), (0, 2)),) * self.levels

    def _enter(self, frame: Frame, bands: Tensor, name: str, grid: Vector) -> Tensor:
        """Return one level's bands as pairs."""
        bands = enter_pairs(frame, bands, name) if self.complex else frame.enter(bands, banded=True)
        check_size(name, tuple(bands.shape[1:4]), (self.orientations, *grid))
        return bands if self.complex else packed(bands)

    def _responses(self, frame: Frame, size: Vector, synthesis: bool) -> Responses:
        form = (self.levels, self.orientations, self.complex)
        setting = Setting(*form, size, synthesis, frame.working_dtype, frame.device)
        learned = (self.radial, self.angular) if self.trainable else (None, None)
        return responses(setting, *learned)
