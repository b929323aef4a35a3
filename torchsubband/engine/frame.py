"""Between a caller's tensor and the engine's: axes in, axes out, and the working dtype."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .. import _checks
from .._static import as_size, comparable, pin, sizes
from .._tracing import is_exported
from ..lattice.integer import Vector
from .backends.interface import HALF

Dim = int | Sequence[int] | None

# With fewer channels than this the kernels' vectors would be mostly empty.
_MANY_CHANNELS = 8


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


def is_channels_last(x: Tensor) -> bool:
    """Whether the channels of `(batch, channels, ...)` lie closer in memory than its last axis."""
    if x.ndim < 4 or is_exported():
        return False
    return 0 < x.stride(1) < x.stride(-1) and x.shape[1] > 1 and not x.is_contiguous()


class Frame:
    """The axes and dtype of one call.

    The engine works on real `(batch, *size)` signals and `(batch, bands, *grid)` subbands, in
    float32 or float64. Half precision is widened unless `keep_half` says otherwise, and the two
    parts of a complex tensor become batch entries.

    Args:
        like: A signal, or subbands if `banded`.
        integers: Whether the bank maps integers to integers, which it then does in float64.
        dynamic: Whether the caller can work with a symbolic `size`. If not, a tracer's graph
            serves this size alone, and raises at any other.
    """

    def __init__(
        self,
        like: Tensor,
        dim: Dim,
        ndim: int,
        *,
        banded: bool = False,
        integers: bool = False,
        dynamic: bool = False,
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
        self._stored_dtype = self.working_dtype
        self.dims = resolve_dim(dim, ndim, like.ndim - banded)
        self._at_end = dim is None or self.dims == tuple(range(-ndim, 0))
        shape = tuple(self._to_end(like, banded).shape)
        self.leading = shape[: len(shape) - ndim - banded]
        self.size = shape[-ndim:] if dynamic else sizes(shape[-ndim:])
        self._dynamic, self._channels_last = dynamic, False
        if 0 in comparable(self.size):
            raise ValueError(f"cannot transform an empty axis, got shape {tuple(like.shape)}")

    def keep_channels_last(self, like: Tensor) -> None:
        """If `like` has many channels, last in memory, give them to the engine as a last axis."""
        fits = self._at_end and len(self.dims) > 1 and len(self.leading) == 2
        if fits and not self.dtype.is_complex and is_channels_last(like):
            self._channels_last = self.leading[1] >= _MANY_CHANNELS

    def keep_half(self, backend: str) -> None:
        """Give Triton half precision as it is. Its kernels widen each sample as they read it."""
        if backend == "triton" and self.dtype in HALF:
            self._stored_dtype = self.dtype

    def enter(self, x: Tensor, *, banded: bool = False) -> Tensor:
        """Convert a signal, or subbands, to the engine's form."""
        x = self._to_end(x, banded)
        kept = len(self.dims) + banded
        if comparable(x.shape[: x.ndim - kept]) != comparable(self.leading):
            raise ValueError(
                f"all subbands must agree on the axes that are not transformed, got "
                f"{tuple(x.shape[: x.ndim - kept])} beside {self.leading}"
            )
        if not self._dynamic:
            x = pin(x, x.shape[x.ndim - kept :])
        if self.dtype.is_complex:
            x = x.to(self.dtype)
            x = torch.stack([x.real, x.imag])
        if x.dtype != self._stored_dtype:
            x = x.to(self._stored_dtype)
        if self._channels_last:
            return x.movedim(1, -1)
        return x.unsqueeze(0) if x.ndim == kept else x.flatten(0, -kept - 1)

    def leave(self, x: Tensor, *, banded: bool = False) -> Tensor:
        """Convert a signal, or subbands, back to the caller's form."""
        if self._channels_last:
            x = x.movedim(-1, 1)
        elif self.dtype.is_complex:
            real, imaginary = x.reshape(2, *self.leading, *x.shape[1:]).unbind(0)
            x = torch.complex(real, imaginary)
        else:
            x = x.reshape(*self.leading, *x.shape[1:])
        if x.dtype != self.dtype:
            x = x.to(self.dtype)
        if self._at_end:
            return x
        axes, last = self._axes(x, banded)
        return x.movedim(last, axes).clone(memory_format=torch.contiguous_format)

    def finish(self, x: Tensor) -> Tensor:
        """Convert a signal back to the caller's form, contiguous or channels-last."""
        return self.leave(x.contiguous()) if self._channels_last else self.leave(x).contiguous()

    def input_size(self, shape: Sequence[int]) -> Vector:
        """Pick the transformed sizes from a signal's whole shape, or take them as given."""
        shape = shape if isinstance(shape, (list, tuple)) else (shape,)
        ndim = len(self.dims)
        if len(shape) == ndim and self.leading:
            return as_size(shape)
        if len(shape) < -min(self.dims):
            raise ValueError(
                f"shape must be the signal's shape, or its {ndim} transformed sizes, "
                f"got {tuple(shape)}"
            )
        return as_size([shape[axis] for axis in self.dims])

    def _axes(self, x: Tensor, banded: bool) -> tuple[Vector, Vector]:
        """Return the caller's axes and the engine's, from the front, as legacy ONNX needs."""
        # The band axis goes just before the first grid axis, so no grid axis moves.
        axes = (min(self.dims) - 1, *self.dims) if banded else self.dims
        return tuple([x.ndim + axis for axis in axes]), tuple(range(x.ndim - len(axes), x.ndim))

    def _to_end(self, x: Tensor, banded: bool) -> Tensor:
        return x if self._at_end else x.movedim(*self._axes(x, banded))
