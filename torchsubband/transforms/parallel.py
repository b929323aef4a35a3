"""A pyramid as one parallel bank: each channel filters the signal itself, and then decimates."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from .._static import static
from ..filters import Filters
from ..lattice import integer
from ..lattice.integer import Matrix, Vector
from .dft import dft


def channel_responses(
    filters: Sequence[Filters], matrices: tuple[Matrix, ...], size: Vector
) -> Tensor:
    """Return `(channels, *size)` at the DFT bins: the lowpass, then details from coarse to fine.

    A channel of level j is the product of the earlier lowpass responses and its own, each
    stretched by the lattices before it.
    """
    low, channels = None, []
    for level, basis in zip(filters, _bases(matrices, math.lcm(*size)), strict=True):
        spectrum = dft(level._scatter(basis, (0,) * len(size), size), len(size))
        spectrum = spectrum if low is None else spectrum * low
        low = spectrum[:1]
        channels.append(spectrum[1:])
    return torch.cat([spectrum[:1], *channels[::-1]])


@static
def channel_matrices(matrices: tuple[Matrix, ...], bands: Vector) -> tuple[Matrix, ...]:
    """Return the lattice on which each channel is sampled, given each level's number of bands."""
    product, channels = integer.identity(len(matrices[0])), []
    for matrix, count in zip(matrices, bands, strict=True):
        product = integer.multiply(product, matrix)
        channels += [product] * (count - 1)
    return (product, *channels[::-1])


@static
def _bases(matrices: tuple[Matrix, ...], period: int) -> tuple[Matrix, ...]:
    """Return the product of the matrices before each level, modulo `period` against overflow."""
    bases = [integer.identity(len(matrices[0]))]
    for matrix in matrices[:-1]:
        rows = integer.multiply(bases[-1], matrix)
        bases.append(tuple(tuple(value % period for value in row) for row in rows))
    return tuple(bases)
