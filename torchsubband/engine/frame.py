"""Between a caller's tensor and the engine's: axes in, axes out, and the working dtype."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .. import _checks
from .._static import sizes
from ..lattice.integer import Vector

Dim = int | Sequence[int] | None


def check_dim(dim: Dim, ndim: int) -> Vector | None:
    """Return `dim` as a tuple with an entry for each of a bank's `ndim` axes."""
    if dim is None:
        return None
    entries = dim if isinstance(dim, (list, tuple, range)) else [dim]
    dims = tuple([_checks.integer("dim", entry) for entry in entries])
    if len(dims) != ndim:
        raise ValueError(f"dim must name {ndim} axes for a {ndim}-D bank, got {dim!r}")
    return dims


def resolve_dim(dim: Dim, ndim: int, rank: int) -> Vector:
    """Return the transformed axes of a signal with `rank` axes, counted from the end."""
    if rank < ndim:
        raise ValueError(
            f"a {ndim}-D bank needs a signal with at least {ndim} axes, got {max(rank, 0)}; "
            "add axes or use a bank of lower dimension"
        )
    dims = check_dim(dim, ndim)
    if dims is None:
        return tuple(range(-ndim, 0))
    if any(not -rank <= axis < rank for axis in dims):
        raise ValueError(f"dim={dim!r} is out of range for a signal with {rank} axes")
    negative = tuple([axis % rank - rank for axis in dims])
    if len(set(negative)) != ndim:
        raise ValueError(f"dim={dim!r} names an axis twice")
    return negative


class Frame:
    """The axes and dtype of one call.

    The engine works on real `(batch, *size)` signals and `(batch, bands, *grid)` subbands, in
    float32 or float64. Half precision is widened, and the two parts of a complex tensor become
    batch entries.

    Args:
        like: A signal, or subbands if `banded`.
        integers: Whether the bank maps integers to integers, which it then does in float64.
    """

    def __init__(
        self, like: Tensor, dim: Dim, ndim: int, *, banded: bool = False, integers: bool = False
    ) -> None:
        _checks.tensor(like)
        self.dtype, self.device = like.dtype, like.device
        is_float = like.is_floating_point() or like.is_complex()
        if not (is_float or integers):
            raise TypeError(
                f"expected a floating-point or complex tensor, got {like.dtype}; convert it with "
                ".float(); only the analysis and inverse of a LiftingBank with integer=True take it"
            )
        if not is_float and like.dtype != torch.int64:
            self.dtype = torch.int32
        wide = integers or like.dtype in (torch.float64, torch.complex128)
        self.working_dtype = torch.float64 if wide else torch.float32
        self.dims = resolve_dim(dim, ndim, like.ndim - banded)
        moved = self._to_end(like, banded)
        self.leading = tuple(moved.shape[: moved.ndim - ndim - banded])
        self.size = sizes(moved.shape[-ndim:])
        if 0 in self.size:
            raise ValueError(f"cannot transform an empty axis, got shape {tuple(like.shape)}")

    def enter(self, x: Tensor, *, banded: bool = False) -> Tensor:
        """Convert a signal, or subbands, to the engine's form."""
        x = self._to_end(x, banded)
        kept = len(self.dims) + banded
        if tuple(x.shape[: x.ndim - kept]) != self.leading:
            raise ValueError(
                f"all subbands must agree on the axes that are not transformed, got "
                f"{tuple(x.shape[: x.ndim - kept])} beside {self.leading}"
            )
        if self.dtype.is_complex:
            x = x.to(self.dtype)
            x = torch.stack([x.real, x.imag])
        if x.dtype != self.working_dtype:
            x = x.to(self.working_dtype)
        return x.unsqueeze(0) if x.ndim == kept else x.flatten(0, -kept - 1)

    def leave(self, x: Tensor, *, banded: bool = False) -> Tensor:
        """Convert a signal, or subbands, back to the caller's form."""
        if self.dtype.is_complex:
            real, imaginary = x.reshape(2, *self.leading, *x.shape[1:]).unbind(0)
            x = torch.complex(real, imaginary)
        else:
            x = x.reshape(*self.leading, *x.shape[1:])
        if x.dtype != self.dtype:
            x = x.to(self.dtype)
        axes = self._axes(banded)
        last = tuple(range(-len(axes), 0))
        return x if axes == last else x.movedim(last, axes)

    def input_size(self, shape: Sequence[int]) -> Vector:
        """Pick the transformed sizes from a signal's whole shape, or take them as given."""
        shape = shape if isinstance(shape, (list, tuple)) else (shape,)
        ndim = len(self.dims)
        if len(shape) == ndim and self.leading:
            return sizes(shape)
        if len(shape) < -min(self.dims):
            raise ValueError(
                f"shape must be the signal's shape, or its {ndim} transformed sizes, "
                f"got {tuple(shape)}"
            )
        return sizes([shape[axis] for axis in self.dims])

    def _axes(self, banded: bool) -> Vector:
        # The band axis goes just before the first grid axis, so no grid axis moves.
        return (min(self.dims) - 1, *self.dims) if banded else self.dims

    def _to_end(self, x: Tensor, banded: bool) -> Tensor:
        axes = self._axes(banded)
        last = tuple(range(-len(axes), 0))
        return x if axes == last else x.movedim(axes, last)
