"""`Subbands`: the coefficients of a pyramid."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ... import _checks
from ..._modes import ModeLike, Modes, read_mode
from ..._static import as_size, fixed, is_known, sizes
from ..._tracing import is_exported, is_traced
from ...engine.frame import Dim, resolve_dim
from ...engine.geometry.extents import Region
from ...lattice.integer import Matrix, Vector
from . import common, mosaic, pywt_format
from .base import Container, container, unless_absent
from .common import Part
from .mosaic import Tiling


class Layout(NamedTuple):
    """What subbands remember of their analysis; None for what is not known.

    An exported graph serves many sizes and can return only tensors, so its subbands have the empty
    `shape`, and None for `padding` if they may have any.
    """

    shape: Vector | None
    dims: Vector | None
    mode: Modes | None = None
    matrices: tuple[Matrix, ...] | None = None
    padding: tuple[tuple[Region, ...], ...] | None = ()


_LOST = (
    "these subbands come from a graph that was exported for any size, so they do not know {}; "
    "rebuild them with Subbands(c.low, c.details, shape), or export the inverse too"
)


class Shapes(NamedTuple):
    """The shapes of the tensors in `Subbands`."""

    low: torch.Size
    details: list[torch.Size]


@container(Layout)
class Subbands(Container):
    """A lowpass band and the details of each level. It is a pytree of those tensors.

    It unpacks as `low, details = c`. To an inverse, None in place of a tensor stands for zeros.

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

    low: Tensor
    details: list[Tensor]
    _layout: Layout

    def __init__(
        self,
        low: Tensor,
        details: Iterable[Tensor],
        shape: Sequence[int] | None = None,
        *,
        dim: Dim = None,
    ) -> None:
        self.low, self.details = low, list(details)
        given = [band for band in (low, *self.details) if band is not None] or [low]
        for band in given:
            _checks.tensor(band)
        size = None if shape is None else as_size(shape)
        ndim = len(dim) if isinstance(dim, Sequence) else 1 if dim is not None else len(size or ())
        self._layout = Layout(
            size, resolve_dim(dim, ndim, given[0].ndim - (low is None)) if ndim else None
        )

    @property
    def shape(self) -> Vector | None:
        """The signal's sizes along the transformed axes."""
        return self._layout.shape or None

    def map(self, fn: Callable[..., Tensor], *others: "Subbands", low: bool = True) -> "Subbands":
        """Apply `fn` to each tensor, along with its match in `others`; `low=False` spares `low`."""
        lows, details = [c.low for c in (self, *others)], [c.details for c in (self, *others)]
        mapped = [unless_absent(fn, bands) for bands in zip(*details, strict=True)]
        return self._build(unless_absent(fn, lows) if low else self.low, mapped, self._layout)

    def pack(self) -> Tensor:
        """Return all coefficients as `(..., N)`: `low`, then the details from coarse to fine.

        The zeros that pad bands of unequal size are left out.
        """
        return common.pack(self._parts())

    def unpack(self, flat: Tensor) -> "Subbands":
        """Return subbands like these with the values of `flat`, which is laid out as by `pack`."""
        bands = common.unpack(flat, self._parts())
        return self._build(bands[0], bands[:0:-1], self._layout)

    def mosaic(self) -> Tensor:
        """Return all bands side by side, `(..., *size)`, as `pywt.coeffs_to_array` lays them out.

        The lowpass is in the first corner, and zeros fill the gaps that an expanding mode leaves.

        >>> c = tsb.Pyramid("haar", levels=2, ndim=2)(torch.rand(3, 16, 24))
        >>> c.mosaic().shape, torch.equal(c.unmosaic(c.mosaic()).pack(), c.pack())
        (torch.Size([3, 16, 24]), True)
        """
        return mosaic.paste(self._parts(), self._tiling(), self._dims())

    def unmosaic(self, array: Tensor) -> "Subbands":
        """Return subbands like these with the values of `array`, laid out as by `mosaic`."""
        return self.unpack(mosaic.cut(array, self._parts(), self._tiling(), self._dims()))

    def to_pywt(self) -> list[Any]:
        """Return NumPy arrays in the format of `pywt.wavedecn`, for separable two-channel banks."""
        return pywt_format.export(self.low, self.details, self._dims(), self._layout.matrices)

    @classmethod
    def from_pywt(
        cls,
        coeffs: Sequence[Any],
        mode: ModeLike = "symmetric",
        shape: Sequence[int] | None = None,
        *,
        dim: Dim = None,
    ) -> "Subbands":
        """Convert the result of `pywt.wavedec`, `wavedec2` or `wavedecn`. None stands for zeros.

        Args:
            mode: The mode of that call. The inverse must have the same.
            shape: The signal's shape, which PyWavelets does not record.
            dim: The `axes` of that call.

        >>> import pywt
        >>> tsb.Subbands.from_pywt(pywt.wavedec([1.0] * 9, "db2", level=1), shape=(9,))
        Subbands(low=(6,), details=[(1, 6)], shape=(9,))
        """
        low, details, dims = pywt_format.convert(coeffs, dim)
        size = None if shape is None else sizes(np.ravel(shape).tolist())
        rank = max([band.ndim - 1 for band in details if band is not None] or [low.ndim])
        if size is not None and len(size) == rank:
            size = tuple(size[axis] for axis in dims)
        elif size is not None and len(size) != len(dims):
            raise ValueError(f"shape must have {rank} entries, as the signal, got {shape}")
        return cls._build(low, details, Layout(size, dims, read_mode(mode, len(dims))))

    def __iter__(self) -> Iterator[Any]:
        return iter((self.low, self.details))

    def __repr__(self) -> str:
        low, *details = [b if b is None else tuple(b.shape) for b in (self.low, *self.details)]
        return f"Subbands(low={low}, details={details}, shape={self.shape})"

    @staticmethod
    def _build(low: Tensor, details: Iterable[Tensor], layout: Layout) -> "Subbands":
        return Subbands._assemble((low, list(details)), layout)

    def _size(self) -> Vector | None:
        """Return the size for an inverse, or None for the largest that fits."""
        if self._layout.shape is not None and len(self._layout.shape) == 0:
            raise ValueError(_LOST.format("their signal's size"))
        return self._layout.shape

    def _context(self) -> tuple[Any, ...]:
        shape, dims, mode, matrices, padding = self._layout
        pads = padding is None or any([len(regions) for regions in padding])
        if is_exported() and not all([is_known(n) for n in shape or ()]):
            return (), dims, mode, matrices, None if pads else ()
        if padding and pads and not is_traced():
            # A compiled graph also lists regions that are empty at this size.
            padding = tuple(tuple(filter(_holds_samples, regions)) for regions in padding)
        return shape, dims, mode, matrices, padding

    def _dims(self) -> Vector:
        if self._layout.dims is None:
            raise ValueError("these Subbands do not know their axes; give them shape= or dim=")
        return fixed(self._layout.dims)

    def _tiling(self) -> Tiling:
        return mosaic.pyramid_tiling(self._parts(), fixed(self._layout.matrices))

    def _alone(self) -> list["Subbands"]:
        """Return each band by itself, with zeros for all others, in the order of `pack`."""
        absent: list[Any] = [None] * (len(self.details) + 1)
        axis, parts = min(self._dims()) - 1, [self._build(self.low, absent[1:], self._layout)]
        for j in range(len(self.details) - 1, -1, -1):
            bands = self.details[j].unbind(axis)
            for k, band in enumerate(bands):
                zeros, details = [torch.zeros_like(band)] * len(bands), absent[1:]
                details[j] = torch.stack([*zeros[:k], band, *zeros[k + 1 :]], axis)
                parts.append(self._build(absent[0], details, self._layout))
        return parts

    def _parts(self) -> list[Part]:
        """List each tensor from coarse to fine, with its own axes and its padding."""
        common.check_present([self.low, *self.details])
        dims = self._dims()
        if self._layout.padding is None:
            raise ValueError(_LOST.format("which samples are padding"))
        padding = self._layout.padding or ((),) * len(self.details)
        details = [
            Part(band, (min(dims) - 1, *dims), _regions(regions, low=False))
            for band, regions in zip(self.details, padding, strict=True)
        ]
        return [
            Part(self.low, dims, _regions(padding[-1] if padding else (), low=True)),
            *details[::-1],
        ]

    def _check_source(self, dims: Vector, mode: Modes, matrices: tuple[Matrix, ...]) -> None:
        """Raise if these subbands are known to come from another kind of pyramid."""
        layout = self._layout
        common.check_source(
            "subbands",
            levels=(len(self.details), len(matrices)),
            dim=(layout.dims, dims),
            mode=(layout.mode, mode),
            lattices=(layout.matrices, matrices),
        )


def _holds_samples(region: Region) -> bool:
    return all(start < stop for start, stop, _ in region[1])


def _regions(regions: tuple[Region, ...], low: bool) -> tuple[Region, ...]:
    """Pick the regions of band 0, or else those of the details, counted from the first detail."""
    return tuple([(max(fixed(band) - 1, 0), box) for band, box in regions if (band == 0) == low])
