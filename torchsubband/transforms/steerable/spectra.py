"""Complex arrays `(batch, bands, H, W, 2)`, held as real pairs for compilers and exporters."""

import torch
from torch import Tensor

from ..._static import surely
from ..._tracing import is_eager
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


def plus_products(total: Tensor, bands: Tensor, gains: Tensor) -> Tensor:
    """Add each band times its gain to `total`, which is a temporary of one band."""
    if not is_eager():
        return total + times(bands, gains).sum(1, keepdim=True)
    result = _complex(total)
    for band, gain in zip(_complex(bands).split(1, 1), _complex(gains), strict=True):
        result = result.addcmul_(band, gain)
    return torch.view_as_real(result)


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
    if surely(pairs.shape[0] == 0):
        return pairs
    transform = torch.fft.ifft2 if inverse else torch.fft.fft2
    return torch.view_as_real(transform(_complex(pairs), norm="ortho"))


def halved(grid: Vector) -> Vector:
    return tuple([(n + 1) // 2 for n in grid])


def bins(count: int, size: int, device: torch.device) -> Tensor:
    """Return where the `count` lowest frequencies lie among `size`; with size 0, their numbers."""
    index = torch.arange(count, device=device)
    return torch.where(2 * index < count, index, index + (size - count))


def cropped(spectrum: Tensor, grid: Vector) -> Tensor:
    """Keep the lowest frequencies of each axis."""
    for axis, n in enumerate(grid, 2):
        spectrum = spectrum.index_select(axis, bins(n, spectrum.shape[axis], spectrum.device))
    return spectrum


def padded(spectrum: Tensor, grid: Vector) -> Tensor:
    """Apply the transpose of `cropped`."""
    for axis in (3, 2):
        shape, size = list(spectrum.shape), grid[axis - 2]
        places = bins(shape[axis], size, spectrum.device).view(-1, *[1] * (4 - axis))
        shape[axis] = size
        spectrum = spectrum.new_zeros(shape).scatter(axis, places.expand_as(spectrum), spectrum)
    return spectrum


def _complex(pairs: Tensor) -> Tensor:
    return torch.view_as_complex(pairs.contiguous())
