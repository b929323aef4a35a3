"""The mixed-domain filter of one group of subbands: a DFT in space and a recursion in time.

Only half of each spectrum is kept. The result is still the real part of what the whole spectrum
would give, because the edge rows, on which a bin and its mirror image may disagree about their
frequency, are filtered both ways and averaged. The inverse DFT does that for the columns.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..._static import constant, sizes, table
from ...filters import Filters
from ...lattice.integer import Vector

# Both sections' last outputs, each `(batch, centres, bands, rows, columns)`.
Memory = tuple[Tensor, Tensor]


class Recursion(NamedTuple):
    """The filters `gain / (1 − pole/z)²` of every bin, whose outputs add up over the centres."""

    turn: Tensor  # exp(jω₃), as (centres, bands or 1, rows, columns)
    pole: Tensor
    gain: Tensor

    def run(self, x: Tensor, memory: Memory | None, warm: bool) -> tuple[Tensor, Memory]:
        """Filter `(batch, T, bands, h, w)`."""
        height, width = sizes(x.shape[-2:])
        rows = constant(_edge_rows(height), torch.int64, x.device)
        spectra = torch.fft.rfft2(x)
        spectra = torch.cat([spectra, spectra.index_select(-2, rows)], -2).unsqueeze(2)
        first, second = self._start(spectra[:, 0], warm) if memory is None else memory
        if first.shape != spectra.shape[:1] + self.pole.shape[:1] + spectra.shape[3:]:
            raise ValueError(OTHER_STATE)
        frames = []
        for spectrum in spectra.unbind(1):
            first = torch.addcmul(spectrum * self.gain, self.pole, first)
            second = torch.addcmul(first, self.pole, second)
            frames.append(second.sum(1) if len(self.pole) > 1 else second[:, 0])
        y = torch.stack(frames, 1)
        edges = (y.index_select(-2, rows) + y[..., height:, :]) / 2
        y = y[..., :height, :].index_copy(-2, rows, edges)
        return torch.fft.irfft2(y, (height, width)), (first, second)

    def _start(self, spectrum: Tensor, warm: bool) -> Memory:
        """Return zeros, or what is left by the first frame if it has always moved at this speed."""
        before = spectrum * self.turn.conj() / len(self.turn)
        if not warm:
            before = torch.zeros_like(before)
        return before * self.gain.sqrt(), before


OTHER_STATE = (
    "state comes from another filter, or from frames of another shape; pass what the last call of "
    "this filter's stream returned, or None to start a new clip"
)


def make_recursion(
    velocity: Tensor,
    bandwidth: Tensor,
    grid: Vector,
    factors: Vector,
    cells: Tensor,
    dtype: torch.dtype,
) -> Recursion:
    """Return the recursion of subbands of size `grid`, decimated by `factors`.

    Args:
        velocity: In samples a frame of the signal that was split.
        cells: Which of the split's frequency cells each filter is tuned to, `(centres, bands)`.
    """
    down, across = [
        table(_frequencies, (grid, factors, axis), velocity.dtype, velocity.device)
        for axis in (0, 1)
    ]
    down = down[cells // factors[1]].unsqueeze(-1)
    own, mirrored = across[cells % factors[1]].split(1, -2)
    edges = len(_edge_rows(grid[0]))
    across = torch.cat([own.expand(-1, -1, grid[0], -1), mirrored.expand(-1, -1, edges, -1)], -2)
    centre = -(velocity[0] * down + velocity[1] * across)
    # The half-power condition is a quadratic in √r. No bandwidth, even a negative one that an
    # optimiser strays to, gives a root above 1.
    s = (bandwidth * math.pi / 2).sin().abs() / math.sqrt(math.sqrt(2) - 1)
    radius = ((1 + s.square()).sqrt() - s).square().to(dtype)
    centre = (centre - 2 * math.pi * (centre / (2 * math.pi)).round()).to(dtype)
    turn = torch.complex(centre.cos(), centre.sin())
    return Recursion(turn, radius * turn, (1 - radius).square())


def strongest_cells(filters: Filters, factors: Vector) -> Tensor:
    """Return for each band the frequency cell where it responds most, in raster order."""
    points = table(_cell_centres, (factors,), filters.taps.dtype, filters.taps.device)
    return filters.response(points).abs().square().sum(-1).argmax(1)


def _cell_centres(factors: Vector) -> NDArray[np.float64]:
    """Return `(cells, 2, 2)`: each cell's middle in two quadrants, as fractions of π."""
    centres = (np.array(list(np.ndindex(*factors))) + 0.5) / factors
    return np.stack([centres, centres * (1, -1)], 1)


def _edge_rows(height: int) -> Vector:
    """Return the rows of a spectrum that are their own mirror images."""
    return (0,) if height % 2 else (0, height // 2)


def _frequencies(grid: Vector, factors: Vector, axis: int) -> NDArray[np.float64]:
    """Return the frequency along one axis, before decimation, of each bin in each cell.

    Down the rows that is `(cells, h + edges)`, ending with the edge rows as their mirror images
    see them. Across it is `(cells, 2, w // 2 + 1)`, for the ordinary rows and for those last.
    """
    size, factor = grid[axis], factors[axis]
    omega, cell = 2 * np.pi * np.fft.fftfreq(size), np.arange(factor)[:, None]
    shift = np.where(cell % 2, -(cell + 1), cell) * np.pi
    own = (omega + np.where(omega >= 0, shift, -shift)) / factor
    mirrored = -own[:, -np.arange(size)]
    if axis == 0:
        return np.hstack([own, mirrored[:, _edge_rows(size)]])
    return np.stack([own, mirrored], 1)[..., : size // 2 + 1]
