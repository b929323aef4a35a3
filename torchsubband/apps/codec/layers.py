"""From channels of pixels to bands and back: the colour transform, the pyramid and its norms."""

import contextlib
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
from ...engine.splits.base import Call
from ...transforms import Pyramid, Subbands
from . import colour, geometry

# The lowpass band and then the details from coarse to fine, each `(C, bands, *grid)`.
Bands = list[NDArray[Any]]

MAX_BANDS = 1024

# Orthonormal, so that an error in any channel weighs the same in the pixels.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
# Small images may be padded to this many coefficients, whatever the ratio.
_FREE_COEFFICIENTS = 2**21
# From this many pixels on, channels take turns to save memory, and the engine may use its kernels.
_LARGE = 2**20
# Colours are converted in strips of about this many pixels, which stay in the cache.
_STRIP = 2**15


class Layer:
    """One or three channels of an image under one pyramid. An integer pyramid is `exact`.

    Attributes:
        number_type: The dtype of the bands.
    """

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
        self.number_type: type[np.number] = (
            np.int32 if self.exact else np.float32 if dtype == torch.uint8 else np.float64
        )
        self._peak, self._large = torch.iinfo(dtype).max, math.prod(self.size) >= _LARGE

    def neighbours(self, offset: int, singly: bool) -> list[geometry.Neighbours]:
        """Return the neighbours on each level, coarse to fine."""
        return _neighbours(self.pyramid, offset, singly)

    def zeros(self) -> Bands:
        """Return bands that hold nothing."""
        shapes = zip([1, *self._counts], [self.grids[0], *self.grids], strict=True)
        return [np.zeros((self.channels, n, *grid), self.number_type) for n, grid in shapes]

    def analyze(self, pixels: Tensor) -> Bands:
        """Return the bands. Unless exact, they are scaled so that errors add up as in pixels."""
        values, bands = pixels.numpy(), self.zeros()
        x = np.empty(values.shape, self.number_type)
        basis = OPPONENT.astype(x.dtype)
        for rows in self._strips():
            strip = values[:, rows].astype(x.dtype) - (self._peak + 1) // 2
            if self.channels == 3:
                strip = colour.to_ycocg(strip) if self.exact else np.tensordot(basis, strip, 1)
            x[:, rows] = strip
        for part in self._turns():
            with self._backend():
                c = self.pyramid(torch.from_numpy(x[part]))
            found = (c.low[:, None], *c.details[::-1])
            for band, each, norm in zip(bands, found, self._norms(), strict=True):
                np.multiply(each.numpy(), norm, out=band[part], casting="unsafe")
        return bands

    def synthesize(self, bands: Bands, step: float) -> Tensor:
        """Return the pixels for bands in units of `step`."""
        planes: list[NDArray[Any]] = []
        for part in self._turns():
            low, *details = (
                torch.from_numpy(band[part] if self.exact else band[part] * (step / norm))
                for band, norm in zip(bands, self._norms(), strict=True)
            )
            with self._backend():
                planes.extend(
                    self.pyramid.inverse(Subbands(low[:, 0], details[::-1], self.size)).numpy()
                )
        pixels = torch.empty(self.channels, *self.size, dtype=self.dtype)
        basis = OPPONENT.T.astype(planes[0].dtype)
        for rows in self._strips():
            x = np.stack([plane[rows] for plane in planes])
            if not np.isfinite(x).all():
                raise ValueError(
                    "the bank turns these coefficients into values that are not finite"
                )
            if self.channels == 3:
                x = colour.from_ycocg(x) if self.exact else np.tensordot(basis, x, 1)
            x = (x if self.exact else np.rint(x)) + (self._peak + 1) // 2
            pixels.numpy()[:, rows] = x.clip(0, self._peak)
        return pixels

    def _turns(self) -> list[slice]:
        return [slice(c, c + 1) for c in range(self.channels)] if self._large else [slice(None)]

    def _strips(self) -> list[slice]:
        rows = max(_STRIP // self.size[1], 1)
        return [slice(start, start + rows) for start in range(0, self.size[0], rows)]

    def _backend(self) -> contextlib.AbstractContextManager[Any]:
        # A small image is done before the kernels would have loaded, let alone compiled.
        return contextlib.nullcontext() if self._large else backend("torch")

    def _norms(self) -> Bands:
        norms = [self._spectra.norms[0][:1], *(level[1:] for level in self._spectra.norms)]
        norms = [np.ones(1) if self.exact else norm for norm in norms]
        return [norm.astype(self.number_type)[:, None, None] for norm in norms]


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
def _neighbours(pyramid: Pyramid, offset: int, singly: bool) -> list[geometry.Neighbours]:
    return geometry.find_neighbours(_measure(pyramid).centres, offset, singly)
