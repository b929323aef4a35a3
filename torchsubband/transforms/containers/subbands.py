"""`Subbands`: the coefficients of a pyramid."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from ... import _checks
from ..._static import fixed, sizes
from ...engine import Mode
from ...engine.frame import Dim, resolve_dim
from ...engine.geometry.borders import MODES
from ...engine.splits.direct import Region
from ...lattice.integer import Matrix, Vector
from . import common, pywt_format
from .base import Container, container
from .common import Part


class Layout(NamedTuple):
    """What subbands remember of their analysis; None for what is not known."""

    shape: Vector | None
    dims: Vector | None
    mode: str | None = None
    matrices: tuple[Matrix, ...] | None = None
    padding: tuple[tuple[Region, ...], ...] = ()


@container(Layout)
class Subbands(Container):
    """A lowpass band and the details of each level. It is a pytree of those tensors.

    It unpacks as `low, details = c`.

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
        for band in (low, *self.details):
            _checks.tensor(band)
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
        return common.pack(self._parts())

    def unpack(self, flat: Tensor) -> "Subbands":
        """Return subbands like these with the values of `flat`, which is laid out as by `pack`."""
        bands = common.unpack(flat, self._parts())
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
        if size is not None and len(size) == low.ndim:
            size = tuple(size[axis] for axis in dims)
        elif size is not None and len(size) != len(dims):
            raise ValueError(f"shape must have {low.ndim} entries, as the signal, got {shape}")
        return cls._build(low, details, Layout(size, dims, mode))

    def __iter__(self) -> Iterator[Any]:
        return iter((self.low, self.details))

    def __repr__(self) -> str:
        details = [tuple(band.shape) for band in self.details]
        return f"Subbands(low={tuple(self.low.shape)}, details={details}, shape={self.shape})"

    @staticmethod
    def _build(low: Tensor, details: Iterable[Tensor], layout: Layout) -> "Subbands":
        return Subbands._assemble((low, list(details)), layout)

    def _dims(self) -> Vector:
        if self._layout.dims is None:
            raise ValueError("these Subbands do not know their axes; give them shape= or dim=")
        return fixed(self._layout.dims)

    def _parts(self) -> list[Part]:
        """List each tensor from coarse to fine, with its own axes and its padding."""
        dims = self._dims()
        padding = fixed(self._layout.padding) or ((),) * len(self.details)
        details = [
            Part(band, (min(dims) - 1, *dims), _regions(regions, low=False))
            for band, regions in zip(self.details, padding, strict=True)
        ]
        return [Part(self.low, dims, _regions(padding[-1], low=True)), *details[::-1]]

    def _check_source(self, dims: Vector, mode: str, matrices: tuple[Matrix, ...]) -> None:
        """Raise if these subbands are known to come from another kind of pyramid."""
        layout = self._layout
        common.check_source(
            "subbands",
            levels=(len(self.details), len(matrices)),
            dim=(layout.dims, dims),
            mode=(layout.mode, mode),
            lattices=(layout.matrices, matrices),
        )


def _regions(regions: tuple[Region, ...], low: bool) -> tuple[Region, ...]:
    """Pick the regions of band 0, or else those of the details, counted from the first detail."""
    return tuple([(max(band - 1, 0), box) for band, box in regions if (band == 0) == low])
