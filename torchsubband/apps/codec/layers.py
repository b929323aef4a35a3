"""From channels of pixels to bands and back: the colour transform, the pyramid and its norms."""

import functools
import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ...banks.separable import build_splits
from ...engine import backend
from ...engine.splits import levels
from ...engine.splits.direct import Call
from ...transforms import Pyramid, Subbands
from . import geometry

# The lowpass band and then the details from coarse to fine, each `(C, bands, *grid)`.
Bands = list[NDArray[Any]]

MAX_BANDS = 1024

# Orthonormal, so that an error in any channel weighs the same in the pixels.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
# Small images may be padded to this many coefficients, whatever the ratio.
_FREE_COEFFICIENTS = 2**21


class Layer:
    """One or three channels of an image under one pyramid. An integer pyramid is `exact`."""

    def __init__(self, pyramid: Pyramid, shape: tuple[int, int, int], dtype: torch.dtype) -> None:
        self.pyramid, self.channels, self.size, self.dtype = pyramid, shape[0], shape[1:], dtype
        banks = pyramid.level_banks()
        self.exact = banks[0]._maps_integers()
        if any(bank.bands > bank.lattice.bands for bank in banks):
            raise ValueError("bank must be critically sampled; a frame has more values than pixels")
        self._counts = [bank.lattice.bands - 1 for bank in banks[::-1]]
        if not all(0 < count < MAX_BANDS for count in self._counts):
            found = [count + 1 for count in self._counts[::-1]]
            raise ValueError(f"bank must have 2 to {MAX_BANDS} bands a level, got {found}")
        self.grids = grids(pyramid, self.size)
        total = sum(n * math.prod(grid) for n, grid in zip(self._counts, self.grids, strict=True))
        if total > 4 * math.prod(self.size) + _FREE_COEFFICIENTS:
            raise ValueError(
                f"the bank pads {self.size[1]}×{self.size[0]} pixels to {total} coefficients; "
                "use fewer levels"
            )
        self._spectra = _measure(pyramid)
        self.offset = geometry.safest_offset(self._spectra.centres)
        self._float: type[np.floating] = np.float32 if dtype == torch.uint8 else np.float64
        self._peak = torch.iinfo(dtype).max

    def neighbours(self, offset: int) -> list[geometry.Neighbours]:
        """Return the neighbours on each level, coarse to fine."""
        return _neighbours(self.pyramid, offset)

    def zeros(self) -> Bands:
        """Return bands that hold nothing."""
        shapes = zip([1, *self._counts], [self.grids[0], *self.grids], strict=True)
        dtype = np.int32 if self.exact else self._float
        return [np.zeros((self.channels, count, *grid), dtype) for count, grid in shapes]

    def analyze(self, pixels: Tensor) -> Bands:
        """Return the bands. Unless exact, they are scaled so that errors add up as in pixels."""
        x: NDArray[Any] = pixels.numpy().astype(np.int32) - (self._peak + 1) // 2
        if not self.exact:
            x = x.astype(self._float)
        if self.channels == 3:
            x = _to_ycocg(x) if self.exact else np.tensordot(OPPONENT.astype(x.dtype), x, 1)
        # One image is done before the kernels would have loaded, let alone compiled.
        with backend("torch"):
            c = self.pyramid(torch.from_numpy(x))
        bands = [band.numpy().astype(x.dtype) for band in (c.low[:, None], *c.details[::-1])]
        if self.exact:
            return bands
        return [band * norm for band, norm in zip(bands, self._norms(), strict=True)]

    def synthesize(self, bands: Bands, step: float) -> Tensor:
        """Return the pixels for bands in units of `step`."""
        if not self.exact:
            bands = [band * (step / norm) for band, norm in zip(bands, self._norms(), strict=True)]
        low, *details = map(torch.from_numpy, bands)
        with backend("torch"):
            x = self.pyramid.inverse(Subbands(low[:, 0], details[::-1], self.size)).numpy()
        if not np.isfinite(x).all():
            raise ValueError("the bank turns these coefficients into values that are not finite")
        if self.channels == 3:
            x = _from_ycocg(x) if self.exact else np.tensordot(OPPONENT.T.astype(x.dtype), x, 1)
        x = (x if self.exact else np.rint(x)) + (self._peak + 1) // 2
        return torch.from_numpy(x.clip(0, self._peak)).to(self.dtype)

    def _norms(self) -> Bands:
        norms = [self._spectra.norms[0][:1], *(level[1:] for level in self._spectra.norms)]
        return [norm.astype(self._float)[:, None, None] for norm in norms]


def grids(pyramid: Pyramid, size: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Return the shape of each level's bands, coarse to fine, without touching any data."""
    call = Call(pyramid.mode, torch.float64, torch.device("cpu"))
    splits = build_splits(pyramid.level_banks(), call)
    chain = levels.chain(splits, size)
    return [split.grid(level) for split, level in zip(splits, chain, strict=True)][::-1]


@functools.lru_cache(maxsize=8)
def _measure(pyramid: Pyramid) -> geometry.Spectra:
    return geometry.measure(pyramid.level_banks())


@functools.lru_cache(maxsize=8)
def _neighbours(pyramid: Pyramid, offset: int) -> list[geometry.Neighbours]:
    return geometry.find_neighbours(_measure(pyramid).centres, offset)


def _to_ycocg(rgb: NDArray[Any]) -> NDArray[Any]:
    """The reversible YCoCg-R transform, as lifting steps."""
    orange = rgb[0] - rgb[2]
    middle = rgb[2] + (orange >> 1)
    green = rgb[1] - middle
    return np.stack([middle + (green >> 1), orange, green])


def _from_ycocg(planes: NDArray[Any]) -> NDArray[Any]:
    luma, orange, green = planes
    middle = luma - (green >> 1)
    blue = middle - (orange >> 1)
    return np.stack([blue + orange, green + middle, blue])
