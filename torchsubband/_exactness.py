"""Checks that filters are what they declare, and that a pair of them reconstructs."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from .filters import Filters
from .lattice import Lattice

# The largest error of a round trip that counts as none. Taps that were once float32 stay below it.
EXACT = 1e-6
_LARGEST_SPECTRUM = 2**22


def check_declared(name: str, filters: Filters) -> None:
    """Raise if the taps break the support or the symmetry that transforms take on trust."""
    taps = filters.taps.detach().cpu().double().numpy()
    support, box = filters.support or (0,), range(taps[0].size)
    if list(support) != sorted({i for i in support if type(i) is int and i in box}):
        raise ValueError(f"the {name} filters' support must be rising flat indices of their box")
    if not np.isfinite(taps).all():
        return
    live = box if filters.support is None else filters.support
    if np.delete(taps.reshape(len(taps), -1), list(live), 1).any():
        raise ValueError(f"the {name} filters have non-zero taps outside their support")
    for k, (band, pairs) in enumerate(zip(taps, filters.symmetry or (), strict=False)):
        for axis, (s, sign) in enumerate(pairs):
            rows = np.moveaxis(band, axis, -1)
            images = s - 2 * filters.origin[axis] - np.arange(rows.shape[-1])
            mirrored = rows.take(images, -1, mode="clip") * ((images >= 0) & (images < len(images)))
            if abs(rows - sign * mirrored).max() > EXACT * abs(band).max():
                raise ValueError(
                    f"band {k} of the {name} filters lacks the symmetry {(s, sign)} that it "
                    f"declares along axis {axis}; correct it, or leave symmetry out"
                )


def round_trip_error(analysis: Filters, synthesis: Filters, lattice: Lattice) -> float:
    """Return the spectral norm of (synthesis after analysis − identity), on a frequency grid."""
    check_declared("analysis", analysis)
    check_declared("synthesis", synthesis)
    with torch.no_grad():
        forward = analysis.polyphase(lattice)
        backward = synthesis.reversed().polyphase(lattice)
        size = [2 * (a + b - 2) or 1 for a, b in zip(forward.shape, backward.shape, strict=True)]
        # The error is a trigonometric polynomial, which a finer grid resolves better.
        while 1 < math.prod(size) * lattice.bands**2 * 2**lattice.ndim <= 2**16 and max(size) > 1:
            size = [2 * n if n > 1 else 1 for n in size]
        worst = 0.0
        for pair in zip(_spectra(backward, size), _spectra(forward, size), strict=True):
            left, right = (side.flatten(1).T.unflatten(1, (-1, lattice.bands)) for side in pair)
            error = left.mH @ right - torch.eye(lattice.bands, dtype=left.dtype, device=left.device)
            if not error.isfinite().all():
                return math.nan
            worst = max(worst, float(torch.linalg.matrix_norm(error, ord=2).max()))
        return worst


def _spectra(filters: Filters, size: Sequence[int]) -> Iterator[Tensor]:
    """Yield the spectrum; a large one in slabs, and without the half that mirrors the other."""
    if filters.ndim == 1 or filters.bands * math.prod(size) <= _LARGEST_SPECTRUM:
        yield filters.spectrum(size)
        return
    rows, first = filters.shape[0], filters.origin[0]
    wrapped = filters.periodize((rows, *size[1:])).roll(-first, 1).movedim(1, -1).contiguous()
    turns = torch.arange(first, first + rows).to(wrapped) * (-2 * math.pi / size[0])
    for k in range(size[0] // 2 + 1):
        slab = torch.complex(wrapped @ (k * turns).cos(), wrapped @ (k * turns).sin())
        yield torch.fft.fftn(slab, dim=tuple(range(1, filters.ndim)))
