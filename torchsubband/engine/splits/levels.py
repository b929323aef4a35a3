"""The sizes that a chain of splits passes through, forwards and backwards."""

import math
import warnings
from collections.abc import Sequence

from torch import Tensor

from ..._static import comparable, static, surely
from ..._tracing import is_exported, is_traced
from ...lattice import integer, layout
from ...lattice.integer import Matrix, Vector
from ..geometry.plan import Level, first_level, is_upright
from .base import Split

# Padding a smaller input is cheap, whatever the ratio.
_LARGE = 2**12
_MOST_PADDING = 2**31
# More blocks than any filter spans.
_ANY_BLOCKS = 2**32


def chain(splits: Sequence[Split], size: Vector, *, lowpass: bool = False) -> list[Level]:
    """Return the input of each split when the first gets `size` and each feeds the next.

    `lowpass` says that only the lowpass band goes on, so that its padding is known.
    """
    matrices = tuple([split.matrix for split in splits])
    basis, levels = integer.identity(len(size)), []
    extent: Vector = ()
    for j, split in enumerate(splits):
        levels.append(_level(size, basis, extent, matrices[j:], split.call.mode))
        if j + 1 < len(splits):
            extent = split.extent(levels[-1]) if lowpass else ()
            size, basis = split.grid(levels[-1]), layout.next_basis(basis, split.matrix)
    return levels


def largest_input(split: Split, grid: Vector) -> Vector:
    """Return the largest size that a split turns into `grid`."""
    steps = layout.spacing(split.matrix)
    size = tuple(
        [n * step - less for n, step, less in zip(grid, steps, _growth(split), strict=True)]
    )
    # An exported graph finds this out when it runs.
    too_small = any([surely(n < 1) if is_exported() else n < 1 for n in comparable(size)])
    if too_small or comparable(split.grid(first_level(size, split.matrix))) != comparable(grid):
        raise ValueError(f"no input gives subbands of size {grid} with mode={split.call.mode!r}")
    return size


def _growth(split: Split) -> Vector:
    """Return by how many samples the bands outgrow their largest input, whatever its size."""
    period, steps = integer.period(split.matrix), layout.spacing(split.matrix)
    start = tuple([n * _ANY_BLOCKS for n in period])
    wanted, found = layout.grid(split.matrix, start), split.grid(first_level(start, split.matrix))
    if found == wanted:
        return (0,) * len(start)
    size = [n - (found[i] - wanted[i]) * steps[i] for i, n in enumerate(start)]
    for bit in range(max(period).bit_length(), -1, -1):
        found = split.grid(first_level(tuple([n + 2**bit for n in size]), split.matrix))
        size = [n + 2**bit * int(found[i] == wanted[i]) for i, n in enumerate(size)]
    return tuple([max(a - b, 0) for a, b in zip(start, size, strict=True)])


def check_bands(split: Split, level: Level, bands: Sequence[Tensor], names: Sequence[str]) -> None:
    """Raise unless these are the bands, whole or cut, that the split gives at this level."""
    grid, counts = split.grid(level), (1, split.bands - 1) if len(bands) > 1 else (split.bands,)
    for part, count, name in zip(bands, counts, names, strict=True):
        found, expected = comparable(part.shape[1 : 2 + len(grid)]), comparable((count, *grid))
        if found != expected:
            raise ValueError(
                f"{name} must hold {count} bands of size {expected[1:]} for an input of size "
                f"{level.size} with mode={split.call.mode!r}, got {found[0]} of size {found[1:]}; "
                "use the bank, mode, dim and shape of the analysis"
            )


def check_padding(size: Vector, padded: Vector) -> None:
    """Warn if padding more than doubles a large input, and raise if it passes the limit."""
    before, after = math.prod(size), math.prod(padded)
    # A graph serves other sizes too, and cannot warn when it runs.
    if is_traced() or not (
        (after > 2 * before and before >= _LARGE) or after > before + _MOST_PADDING
    ):
        return
    message = (
        f"periodization on this lattice pads an input of size {size} to {padded}; "
        "use fewer levels, or a size that fits"
    )
    if after > before + _MOST_PADDING:
        raise ValueError(message)
    warnings.warn(message, stacklevel=2)


def _level(
    size: Vector, basis: Matrix, extent: Vector, matrices: tuple[Matrix, ...], mode: str
) -> Level:
    level = Level(size, basis, _multiple(basis, matrices, mode), extent)
    if not is_upright(basis, matrices[0]):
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
