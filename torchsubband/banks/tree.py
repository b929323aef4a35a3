"""`TreeBank`: one bank that splits every band of another."""

from typing import Any

from .._static import static
from ..engine.geometry.plan import Geometry, mirror_rules
from ..engine.splits.base import Call, Split
from ..engine.splits.tree import TreeSplit
from ..filters import Filters, Symmetry
from ..lattice import Lattice, LatticeLike, integer
from ..lattice.integer import Matrix
from ..registry import register
from .base import Bank
from .parts.lists import BankList
from .parts.names import BankLike, load_bank
from .separable import build_splits


@register
class TreeBank(Bank):
    """Two splits as one bank: `second` splits every band of `first`.

    Band `j·M₂ + k` has the filter `H_j(z)·G_k(z^D₁)`, and the matrix is D₁·D₂. The bank is
    orthogonal, has linear phase or maps integers to integers if both parts do.

    Args:
        lattice: Another matrix of the same lattice. One level is the same whichever is used, but
            a pyramid iterates this one, and D₁·D₂ may not be a dilation.

    >>> columns = tsb.SeparableBank(None, tsb.OrthogonalBank(2))
    >>> bank = tsb.TreeBank(columns, tsb.OrthogonalBank("quincunx"), lattice="hexagonal")
    >>> bank(torch.zeros(16, 16)).shape
    torch.Size([4, 16, 4])
    """

    def __init__(
        self, first: BankLike, second: BankLike, *, lattice: "LatticeLike | None" = None
    ) -> None:
        first, second = load_bank(first), load_bank(second)
        if first.lattice.ndim != second.lattice.ndim:
            raise ValueError(
                f"first is {first.lattice.ndim}-D but second is {second.lattice.ndim}-D; "
                "widen one with SeparableBank, where None leaves an axis alone"
            )
        if first._maps_integers() != second._maps_integers():
            raise ValueError("either both first and second must have integer=True, or neither")
        product = Lattice(integer.multiply(first.lattice.rows, second.lattice.rows))
        super().__init__(product if lattice is None else lattice)
        if integer.lower_hermite(self.lattice.rows) != integer.lower_hermite(product.rows):
            raise ValueError(
                f"lattice={self.lattice} does not have the points of the two splits, which give "
                f"{product}; leave lattice out, or choose other splits"
            )
        self.parts = BankList([first, second])

    @property
    def first(self) -> Bank:
        """The bank that splits the signal."""
        return self.parts[0]

    @property
    def second(self) -> Bank:
        """The bank that splits each of its bands."""
        return self.parts[1]

    def analysis_filters(self) -> Filters:
        return self._product(self.first.analysis_filters(), self.second.analysis_filters())

    def synthesis_filters(self) -> Filters:
        return self._product(self.first.synthesis_filters(), self.second.synthesis_filters())

    def arguments(self) -> dict[str, Any]:
        return {"first": self.first, "second": self.second, "lattice": self.lattice}

    def _product(self, first: Filters, second: Filters) -> Filters:
        matrix = self.first.lattice.rows
        product = first.convolve(second._stretch(matrix))
        symmetry = _product_symmetry(first.symmetry, second.symmetry, matrix)
        return Filters(product.taps, product.origin, support=product.support, symmetry=symmetry)

    def _parts(self) -> list[Bank]:
        return self.parts.all()

    def _split(self, call: Call) -> Split:
        rows, in_turn = self.lattice.rows, call.mode == "periodization" or self._maps_integers()
        if call.mode == "mirror" and not in_turn:
            in_turn = not _mirrors(self.analysis_filters().symmetry, rows)
        if not in_turn:
            return super()._split(call)
        first, second = build_splits(self._parts(), call)
        return TreeSplit(rows, first, second)

    def _maps_integers(self) -> bool:
        return self.first._maps_integers()

    def _most_zeros(self) -> int | None:
        first, second = self.first._most_zeros(), self.second._most_zeros()
        return None if first is None or second is None else first + second


@static
def _product_symmetry(
    first: Symmetry | None, second: Symmetry | None, matrix: Matrix
) -> Symmetry | None:
    if first is None or second is None or not integer.is_rectangular(matrix):
        return None
    factors = integer.diagonal(matrix)
    return tuple(
        tuple((a[0] + n * b[0], a[1] * b[1]) for a, b, n in zip(left, right, factors, strict=True))
        for left in first
        for right in second
    )


@static
def _mirrors(symmetry: Symmetry | None, matrix: Matrix) -> bool:
    """Whether the product filters mirror by themselves, without a reflection between the splits."""
    return mirror_rules(Geometry(matrix, (), (), symmetry)) is not None
