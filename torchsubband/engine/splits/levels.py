"""The sizes that a chain of splits passes through, forwards and backwards."""

import math
import warnings
from collections.abc import Sequence

from ..._static import opaque, static
from ...lattice import integer, layout
from ...lattice.integer import Matrix, Vector
from ..geometry.plan import Level, first_level, is_upright
from .direct import Split

# Padding a smaller input is cheap, whatever the ratio.
_LARGE = 2**12
_MOST_PADDING = 2**31


def chain(splits: Sequence[Split], size: Vector, *, lowpass: bool = False) -> list[Level]:
    """Return the input of each split when the first gets `size` and each feeds the next.

    `lowpass` says that only the lowpass band goes on, so that its padding is known.
    """
    matrices = tuple([split.matrix for split in splits])
    basis, levels = integer.identity(len(size)), []
    extent: Vector = ()
    for j, split in enumerate(splits):
        levels.append(_level(size, basis, extent, matrices[j:], split.call.mode))
        extent = split.extent(levels[-1]) if lowpass and j + 1 < len(splits) else ()
        size, basis = split.grid(levels[-1]), layout.next_basis(basis, split.matrix)
    return levels


def largest_input(split: Split, grid: Vector) -> Vector:
    """Return the largest size that a split turns into `grid`."""
    size = [n * step for n, step in zip(grid, layout.spacing(split.matrix), strict=True)]
    while min(size) > 0:
        found = split.grid(first_level(tuple(size), split.matrix))
        if found == grid:
            return tuple(size)
        if any(have < want for have, want in zip(found, grid, strict=True)):
            break
        size = [n - (have > want) for n, have, want in zip(size, found, grid, strict=True)]
    raise ValueError(f"no input gives subbands of size {grid} with mode={split.call.mode!r}")


def check_bands(split: Split, level: Level, shape: Vector, bands: int, name: str) -> None:
    """Raise unless `shape`, `(bands, *grid)`, is what the split gives at this level."""
    expected = (bands, *split.grid(level))
    if shape != expected:
        raise ValueError(
            f"{name} must hold {bands} bands of size {expected[1:]} for an input of size "
            f"{level.size} with mode={split.call.mode!r}, got {shape[0]} of size {shape[1:]}; "
            "use the bank, mode, dim and shape of the analysis"
        )


def check_padding(size: Vector, padded: Vector) -> None:
    """Warn if padding more than doubles a large input, and raise if it passes the limit."""
    before, after = math.prod(size), math.prod(padded)
    if (after > 2 * before and before >= _LARGE) or after > before + _MOST_PADDING:
        _report_padding(size, padded)


def _level(
    size: Vector, basis: Matrix, extent: Vector, matrices: tuple[Matrix, ...], mode: str
) -> Level:
    level = Level(size, basis, _multiple(basis, matrices, mode), extent)
    if not is_upright(level, matrices[0]):
        check_padding(size, layout.round_up(size, level.multiple))
    return level


@static
def _multiple(basis: Matrix, matrices: tuple[Matrix, ...], mode: str) -> Vector:
    """Rectangular levels pad for themselves; any other pads once, for all that follow."""
    if basis != integer.identity(len(basis)):
        return (1,) * len(basis)
    product = matrices[0]
    if mode == "periodization" and not integer.is_rectangular(product):
        for matrix in matrices[1:]:
            product = integer.multiply(product, matrix)
    return integer.period(product)


@opaque
def _report_padding(size: Vector, padded: Vector) -> None:
    message = (
        f"periodization on this lattice pads an input of size {size} to {padded}; "
        "use fewer levels, or a size that fits"
    )
    if math.prod(padded) > math.prod(size) + _MOST_PADDING:
        raise ValueError(message)
    warnings.warn(message, stacklevel=2)
