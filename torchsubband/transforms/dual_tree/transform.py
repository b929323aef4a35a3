"""`DualTree`: complex wavelets that are oriented and nearly shift invariant."""

from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike
from torch import Tensor

from ... import _checks
from ..._fx import leaf
from ...banks.base import describe
from ...banks.parts.names import BankLike
from ...banks.parts.restorable import Restorable
from ...engine.frame import Dim, check_dim
from ...engine.splits.base import Call, make_call
from ...lattice import integer
from ...lattice.integer import Matrix
from ...registry import register
from ..absent import with_zeros
from ..base import check_size
from ..containers.subbands import Layout, Subbands
from ..decomposition import Decomposition
from ..pairs import enter_pairs, leave_pairs, low_frame, real_frame
from .banks import first_bank, first_taps, qshift_bank, qshift_taps
from .level import TreeLevel, orientations

TreeMode = Literal["mirror", "periodization"]


@register
class DualTree(Decomposition, Restorable):
    """Kingsbury's dual-tree complex wavelet transform, of a real signal of any size.

    Level j has complex details `(..., bands, *grid)`, with ⌈n / 2ʲ⌉ samples along each axis. There
    is 1 band in 1-D and 28 in 3-D. The 6 of an image have stripes at 15°, 45°, 75°, 105°, 135° and
    165°, anticlockwise. The lowpass is real and holds all trees interleaved, so it has twice the
    last level's size. Half-precision input gives complex64 details.

    Args:
        bank: The orthogonal two-channel bank of levels 2 and up, whose lowpass should lie a quarter
            of a sample before its centre. It is a name such as `"qshift-14"`, a bank, which may
            learn, or the table `h0a` of another library.
        levels: How many times to split.
        ndim: How many axes to transform, 1 to 3; by default those of `dim`, or two.
        first: The two-channel bank of level 1, with symmetric filters of odd length.
        mode: `"mirror"` reflects the borders, repeating the edge sample; or `"periodization"`.
        dim: The axes to transform, if not the last ones.

    >>> tree = tsb.DualTree("qshift-14", levels=3, ndim=2)
    >>> x = torch.rand(5, 37, 50)
    >>> c = tree(x)
    >>> c.low.shape, c.details[0].shape, c.details[0].dtype
    (torch.Size([5, 10, 14]), torch.Size([5, 6, 19, 25]), torch.complex64)
    >>> torch.allclose(tree.inverse(c), x, atol=1e-5)
    True
    """

    def __init__(
        self,
        bank: BankLike | ArrayLike | Tensor = "qshift-14",
        levels: int = 3,
        *,
        ndim: int | None = None,
        first: BankLike = "bior4.4",
        mode: TreeMode = "mirror",
        dim: Dim = None,
    ) -> None:
        super().__init__()
        self.levels = _checks.integer("levels", levels, 1, _checks.MAX_LEVELS)
        if ndim is None:
            ndim = 2 if dim is None else len(dim) if isinstance(dim, Sequence) else 1
        self.ndim = _checks.integer("ndim", ndim, 1, 3)
        self.dim = check_dim(dim, self.ndim)
        _checks.choice("mode", mode, ("mirror", "periodization"))
        self.mode: TreeMode = mode
        self.first, self.bank = first_bank(first), qshift_bank(bank)

    @leaf
    def forward(self, x: Tensor) -> Subbands:
        """Return the subbands of `(..., *size)`."""
        frame = real_frame(x, self.dim, self.ndim, "DualTree")
        low, details = frame.enter(x), []
        for level in self._levels(make_call(frame, x, self.mode), inverse=False):
            low, pairs = level.analyze(level.extend(low))
            details.append(leave_pairs(frame, pairs))
        layout = Layout(frame.size, frame.dims, self.mode, self._matrices())
        return Subbands._build(frame.leave(low), details, layout)

    @leaf
    def inverse(self, c: Subbands) -> Tensor:
        """Return the signal, at its own size. The leading axes of `c` may have changed."""
        return self._merge(c, inverse=True)

    @leaf
    def adjoint(self, c: Subbands) -> Tensor:
        """Apply the transpose of the analysis, in which a complex number is two real ones."""
        return self._merge(c, inverse=False)

    def arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments by name. A bank file stores them."""
        named = {"bank": self.bank, "levels": self.levels, "ndim": self.ndim, "first": self.first}
        return named | {"mode": self.mode, "dim": self.dim}

    def extra_repr(self) -> str:
        return describe({k: v for k, v in self.arguments().items() if v is not None})

    def _matrices(self) -> tuple[Matrix, ...]:
        return (integer.diagonal_matrix((2,) * self.ndim),) * self.levels

    def _levels(self, call: Call, inverse: bool) -> list[TreeLevel]:
        """Return the levels of the analysis, or those whose transposes invert it."""
        own, other = self.first.analysis_filters(), self.first.synthesis_filters()
        taps = first_taps(other, own) if inverse else first_taps(own, other)
        first = TreeLevel(taps, True, self.ndim, call)
        if self.levels == 1:
            return [first]
        taps = qshift_taps(self.bank.analysis_filters().taps[0])
        return [first] + [TreeLevel(taps, False, self.ndim, call)] * (self.levels - 1)

    def _merge(self, c: Subbands, inverse: bool) -> Tensor:
        c = with_zeros(self, c)
        frame, x = low_frame(c.low, self.dim, self.ndim)
        c._check_source(frame.dims, self.mode, self._matrices())
        details = [enter_pairs(frame, band, f"details[{j}]") for j, band in enumerate(c.details)]
        levels = self._levels(make_call(frame, details[0], self.mode), inverse)
        inputs = [c._size() or tuple([2 * n for n in details[0].shape[2:-1]])]
        for j, level in enumerate(levels):
            grid = level.grid(inputs[-1])
            found = tuple(details[j].shape[1:-1])
            check_size(f"details[{j}]", found, (orientations(self.ndim), *grid))
            inputs.append(tuple([2 * n for n in grid]))
        check_size("low", frame.size, inputs[-1])
        for j in range(self.levels - 1, -1, -1):
            x = levels[j].restrict(levels[j].merge(x, details[j]), inputs[j], fold=not inverse)
        return frame.leave(x).contiguous()
