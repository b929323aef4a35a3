"""`Subbands`: the coefficients of a pyramid."""

import json
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.utils import _pytree as pytree

from .. import _checks
from .._static import fixed, sizes, static, table
from ..engine import Mode
from ..engine.borders import MODES
from ..engine.frame import Dim, check_tensor, resolve_dim
from ..engine.split import Region
from ..lattice.integer import Matrix, Vector
from . import pywt_format


class Layout(NamedTuple):
    """What subbands remember of their analysis; None for what is not known."""

    shape: Vector | None
    dims: Vector | None
    mode: str | None = None
    matrices: tuple[Matrix, ...] | None = None
    padding: tuple[tuple[Region, ...], ...] = ()


class Subbands:
    """A lowpass band and the details of each level. It is a pytree of those tensors.

    Args:
        low: The coarsest lowpass band, `(..., *grid)`.
        details: Each level's other bands, `(..., M − 1, *grid)`, finest first.
        shape: The signal's sizes along the transformed axes. Without them, the inverse returns
            the largest size that fits.
        dim: The transformed axes, if not the last ones.

    >>> c = tsb.Pyramid("haar", levels=2, ndim=1)(torch.arange(8.0))
    >>> c
    Subbands(low=(2,), details=[(1, 4), (1, 2)], shape=(8,))
    >>> c.map(torch.abs).pack().shape
    torch.Size([8])
    """

    def __init__(
        self,
        low: Tensor,
        details: Iterable[Tensor],
        shape: Sequence[int] | None = None,
        *,
        dim: Dim = None,
    ) -> None:
        self.low, self.details = low, list(details)
        for band in (low, *self.details):
            check_tensor(band)
        size = None if shape is None else sizes(shape)
        ndim = len(dim) if isinstance(dim, Sequence) else 1 if dim is not None else len(size or ())
        self._layout = Layout(size, resolve_dim(dim, ndim, low.ndim) if ndim else None)

    @property
    def shape(self) -> Vector | None:
        """The signal's sizes along the transformed axes."""
        return fixed(self._layout.shape)

    def map(self, fn: Callable[..., Tensor], *others: "Subbands", low: bool = True) -> "Subbands":
        """Apply `fn` to each tensor, along with its match in `others`; `low=False` spares `low`."""
        lows, details = [c.low for c in (self, *others)], [c.details for c in (self, *others)]
        mapped = [fn(*bands) for bands in zip(*details, strict=True)]
        return self._build(fn(*lows) if low else self.low, mapped, self._layout)

    def pack(self) -> Tensor:
        """Return all coefficients as `(..., N)`: `low`, then the details from coarse to fine.

        The zeros that pad bands of unequal size are left out.
        """
        pieces = []
        for band, axes, padding in self._bands():
            last = tuple(range(-len(axes), 0))
            band = band.movedim(axes, last)
            flat = band.flatten(last[0])
            if padding:
                arguments = (sizes(band.shape[last[0] :]), padding)
                flat = flat.index_select(-1, table(_kept, arguments, torch.int64, flat.device))
            pieces.append(flat)
        return torch.cat(pieces, -1)

    def unpack(self, flat: Tensor) -> "Subbands":
        """Return subbands like these with the values of `flat`, which is laid out as by `pack`."""
        parts = self._bands()
        shapes = [sizes([band.shape[axis] for axis in axes]) for band, axes, _ in parts]
        counts = [_kept_count(shapes[i], part[2]) for i, part in enumerate(parts)]
        if flat.shape[-1:] != (sum(counts),):
            raise ValueError(f"flat must have shape (..., {sum(counts)}), got {tuple(flat.shape)}")
        bands = []
        for piece, shape, part in zip(flat.split(counts, -1), shapes, parts, strict=True):
            _, axes, padding = part
            if padding:
                kept = table(_kept, (shape, padding), torch.int64, flat.device)
                piece = piece.new_zeros(*piece.shape[:-1], math.prod(shape)).index_add(
                    -1, kept, piece
                )
            bands.append(piece.unflatten(-1, shape).movedim(tuple(range(-len(axes), 0)), axes))
        return self._build(bands[0], bands[:0:-1], self._layout)

    def to_pywt(self) -> list[Any]:
        """Return NumPy arrays in the format of `pywt.wavedecn`, for separable two-channel banks."""
        return pywt_format.export(self.low, self.details, self._dims(), self._layout.matrices)

    @classmethod
    def from_pywt(
        cls,
        coeffs: Sequence[Any],
        mode: Mode = "symmetric",
        shape: Sequence[int] | None = None,
        *,
        dim: Dim = None,
    ) -> "Subbands":
        """Convert the result of `pywt.wavedec`, `wavedec2` or `wavedecn`.

        Args:
            mode: The mode of that call. The inverse must have the same.
            shape: The signal's shape, which PyWavelets does not record.
            dim: The `axes` of that call.

        >>> import pywt
        >>> tsb.Subbands.from_pywt(pywt.wavedec([1.0] * 9, "db2", level=1), shape=(9,))
        Subbands(low=(6,), details=[(1, 6)], shape=(9,))
        """
        _checks.choice("mode", mode, MODES)
        low, details, dims = pywt_format.convert(coeffs, dim)
        size = None if shape is None else sizes(np.ravel(shape).tolist())
        if size is not None and len(size) != len(dims):
            if len(size) != low.ndim:
                raise ValueError(f"shape must have {low.ndim} entries, as the signal, got {shape}")
            size = tuple(size[axis] for axis in dims)
        return cls._build(low, details, Layout(size, dims, mode))

    def __repr__(self) -> str:
        details = [tuple(band.shape) for band in self.details]
        return f"Subbands(low={tuple(self.low.shape)}, details={details}, shape={self.shape})"

    @staticmethod
    def _build(low: Tensor, details: Iterable[Tensor], layout: Layout) -> "Subbands":
        """Skip the checks, since a pytree's leaves can be anything."""
        c = object.__new__(Subbands)
        c.low, c.details, c._layout = low, list(details), layout
        return c

    def _dims(self) -> Vector:
        if self._layout.dims is None:
            raise ValueError("these Subbands do not know their axes; give them shape= or dim=")
        return fixed(self._layout.dims)

    def _bands(self) -> list[tuple[Tensor, Vector, tuple[Region, ...]]]:
        """List each tensor from coarse to fine, with its own axes and its padding."""
        dims = self._dims()
        padding = fixed(self._layout.padding) or ((),) * len(self.details)
        details = [
            (band, (min(dims) - 1, *dims), _regions(regions, low=False))
            for band, regions in zip(self.details, padding, strict=True)
        ]
        return [(self.low, dims, _regions(padding[-1], low=True)), *details[::-1]]

    def _check_source(self, dims: Vector, mode: str, matrices: tuple[Matrix, ...]) -> None:
        """Raise if these subbands are known to come from another kind of pyramid."""
        layout = self._layout
        checks = (
            ("levels", len(self.details), len(matrices)),
            ("dim", layout.dims, dims),
            ("mode", layout.mode, mode),
            ("lattices", layout.matrices, matrices),
        )
        for name, found, expected in checks:
            if found is not None and found != expected:
                raise ValueError(
                    f"these subbands have {name}={found!r}, but this transform has "
                    f"{name}={expected!r}; invert with the options of the analysis"
                )


def _regions(regions: tuple[Region, ...], low: bool) -> tuple[Region, ...]:
    """Pick the regions of band 0, or else those of the details, counted from the first detail."""
    return tuple([(max(band - 1, 0), box) for band, box in regions if (band == 0) == low])


def _kept(shape: Vector, padding: tuple[Region, ...]) -> NDArray[np.intp]:
    mask = np.ones(shape, dtype=bool)
    for band, box in padding:
        mask[(band, *(slice(*limits) for limits in box))[-len(shape) :]] = False
    return np.flatnonzero(mask)


@static
def _kept_count(shape: Vector, padding: tuple[Region, ...]) -> int:
    return len(_kept(shape, padding)) if padding else math.prod(shape)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _flatten_with_keys(c: Subbands) -> tuple[list[tuple[Any, Any]], Any]:
    children = [(pytree.GetAttrKey("low"), c.low), (pytree.GetAttrKey("details"), c.details)]
    return children, tuple(c._layout)


def _unflatten(children: Iterable[Any], layout: Any) -> Subbands:
    low, details = children
    return Subbands._build(low, details, Layout(*layout))


pytree.register_pytree_node(
    Subbands,
    lambda c: ([c.low, c.details], tuple(c._layout)),
    _unflatten,
    serialized_type_name="torchsubband.Subbands",
    to_dumpable_context=json.dumps,
    from_dumpable_context=lambda text: _tuples(json.loads(text)),
    flatten_with_keys_fn=_flatten_with_keys,
)
torch.serialization.add_safe_globals([Subbands, Layout])
