"""Two splits in a row, as one: the second splits every band of the first."""

from torch import Tensor

from ..._static import static
from ...lattice import integer, layout
from ...lattice.integer import Matrix, Vector
from .. import operators
from ..geometry.extents import Region
from ..geometry.plan import Level
from ..operators import Bands
from .base import Split


class TreeSplit(Split):
    """Runs the splits in turn, in the modes that do not expand.

    Args:
        matrix: Any basis of the lattice of the two splits together.
    """

    def __init__(self, matrix: Matrix, first: Split, second: Split) -> None:
        self.matrix, self.bands, self.call = matrix, first.bands * second.bands, first.call
        self._first, self._second = first, second

    def grid(self, level: Level) -> Vector:
        return self._second.grid(self._levels(level)[1])

    def padding(self, level: Level) -> tuple[Region, ...]:
        regions, count = self._second.padding(self._levels(level)[1]), self._second.bands
        return tuple([(j * count + k, box) for j in range(self._first.bands) for k, box in regions])

    def analyze(self, x: Tensor, level: Level, *, cut: bool = False) -> Bands:
        outer, inner = self._levels(level)
        y = self._second.analyze(self._first.analyze(x, outer)[0].flatten(0, 1), inner)[0]
        return operators.as_bands(y.reshape(x.shape[0], self.bands, *y.shape[2:]), cut)

    def synthesize(self, bands: Bands, level: Level) -> Tensor:
        outer, inner = self._levels(level)
        y = self._second.synthesize(self._branches(bands), inner)
        return self._first.synthesize(self._trunk(y), outer)

    def adjoint(self, bands: Bands, level: Level) -> Tensor:
        outer, inner = self._levels(level)
        y = self._second.adjoint(self._branches(bands), inner)
        return self._first.adjoint(self._trunk(y), outer)

    def _branches(self, bands: Bands) -> Bands:
        counts = (self._first.bands, self._second.bands)
        return (operators.join(bands).unflatten(1, counts).flatten(0, 1),)

    def _trunk(self, y: Tensor) -> Bands:
        return (y.unflatten(0, (y.shape[0] // self._first.bands, self._first.bands)),)

    def _levels(self, level: Level) -> tuple[Level, Level]:
        # The first split's bands have their padding in different places, so all counts as data.
        periodic = self.call.mode == "periodization"
        multiple = level.multiple if periodic else _multiple(level.basis, self._first.matrix)
        outer = Level(level.size, level.basis, multiple)
        basis = layout.next_basis(level.basis, self._first.matrix)
        multiple = _multiple(basis, self._second.matrix)
        return outer, Level(self._first.grid(outer), basis, multiple)


@static
def _multiple(basis: Matrix, matrix: Matrix) -> Vector:
    return integer.period(matrix) if basis == integer.identity(len(basis)) else (1,) * len(basis)
