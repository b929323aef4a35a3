"""Complex arrays `(batch, bands, H, W, 2)`, held as real pairs for compilers and exporters."""

import torch
from torch import Tensor

from ..._static import is_eager
from ...lattice.integer import Vector


def paired(real: Tensor, imaginary: Tensor) -> Tensor:
    if is_eager():
        return torch.view_as_real(torch.complex(real, imaginary))
    return torch.stack([real, imaginary], -1)


def times(a: Tensor, b: Tensor) -> Tensor:
    if is_eager():
        return torch.view_as_real(_complex(a) * _complex(b))
    (p, q), (r, s) = a.unbind(-1), b.unbind(-1)
    return paired(p * r - q * s, p * s + q * r)


def packed(bands: Tensor) -> Tensor:
    """Make each two real bands one complex band, which halves the number of DFTs."""
    if bands.shape[-3] % 2:
        bands = torch.nn.functional.pad(bands, (0, 0, 0, 0, 0, 1))
    return paired(*bands.unflatten(-3, (bands.shape[-3] // 2, 2)).unbind(-3))


def unpacked(pairs: Tensor, count: int) -> Tensor:
    """Undo `packed`."""
    bands = pairs[..., 0] if count == 1 else pairs.movedim(-1, 2).flatten(1, 2)[:, :count]
    return bands.contiguous()


def dft(pairs: Tensor, *, inverse: bool = False) -> Tensor:
    """Apply the unitary DFT, also to an empty batch, which `torch.fft` refuses."""
    if pairs.shape[0] == 0:
        return pairs
    transform = torch.fft.ifft2 if inverse else torch.fft.fft2
    return torch.view_as_real(transform(_complex(pairs), norm="ortho"))


def halved(grid: Vector) -> Vector:
    return tuple([(n + 1) // 2 for n in grid])


def cropped(spectrum: Tensor, grid: Vector) -> Tensor:
    """Keep the lowest frequencies of each axis."""
    for axis, n in enumerate(grid, 2):
        negative = spectrum.narrow(axis, spectrum.shape[axis] - n // 2, n // 2)
        spectrum = torch.cat([spectrum.narrow(axis, 0, n - n // 2), negative], axis)
    return spectrum


def padded(spectrum: Tensor, grid: Vector) -> Tensor:
    """Apply the transpose of `cropped`."""
    for axis in (3, 2):
        shape, n = list(spectrum.shape), spectrum.shape[axis]
        shape[axis] = grid[axis - 2] - n
        positive, negative = spectrum.split([n - n // 2, n // 2], axis)
        spectrum = torch.cat([positive, spectrum.new_zeros(shape), negative], axis)
    return spectrum


def _complex(pairs: Tensor) -> Tensor:
    return torch.view_as_complex(pairs.contiguous())
