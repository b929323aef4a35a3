"""What the containers of coefficients share: packing, and their checks."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..._static import fixed, pin, sizes, static, surely, table
from ..._tracing import is_traced
from ...engine.geometry.extents import Region
from ...lattice.integer import Vector


class Part(NamedTuple):
    """One of a container's tensors, its band and grid axes, and the regions that pad it."""

    tensor: Tensor
    axes: Vector
    padding: tuple[Region, ...]

    def box(self) -> Vector:
        return sizes([self.tensor.shape[axis] for axis in self.axes])


def pack(parts: Sequence[Part]) -> Tensor:
    """Return the coefficients of all parts as `(..., N)`, without their padding."""
    pieces = []
    for part in parts:
        last = tuple(range(-len(part.axes), 0))
        bands = part.tensor.movedim(part.axes, last)
        if len(part.padding) == 0:
            pieces.append(bands.flatten(last[0]))
        elif is_traced() and (trims := _trims(part.padding, bands.shape[last[0] :])):
            pieces += _trimmed(bands, trims, len(last))
        else:
            kept = table(_kept, (part.box(), fixed(part.padding)), torch.int64, bands.device)
            pieces.append(pin(bands, _limits(part.padding)).flatten(last[0]).index_select(-1, kept))
    return torch.cat(pieces, -1)


def _trims(padding: tuple[Region, ...], shape: Sequence[int]) -> list[tuple[int, int, int]]:
    """Return each region as (band, axis from the end, samples kept), if all shorten an axis."""
    trims = []
    for band, box in padding:
        cut = [axis for axis, (start, _, _) in enumerate(box) if not surely(start == 0)]
        ends = [surely(box[axis][1] == shape[axis - len(box)]) for axis in range(len(box))]
        if len(cut) != 1 or len(shape) == len(box) or not all(ends):
            return []
        if any([not surely(step == 1) for _, _, step in box]):
            return []
        trims.append((band, cut[0] - len(box), box[cut[0]][0]))
    return trims


def _trimmed(bands: Tensor, trims: list[tuple[int, int, int]], rank: int) -> list[Tensor]:
    """Return each band without its padding, in a way that serves every size."""
    parts = list(bands.unbind(-rank))
    for band, axis, kept in trims:
        parts[band] = parts[band].index_select(axis, torch.arange(kept, device=bands.device))
    return [part.flatten(1 - rank) for part in parts]


def _limits(padding: tuple[Region, ...]) -> list[int]:
    return [n for _, box in padding for limits in box for n in limits]


def unpack(flat: Tensor, parts: Sequence[Part]) -> list[Tensor]:
    """Invert `pack`, into tensors that are laid out like those of `parts`."""
    counts = [_kept_count(part.box(), fixed(part.padding)) for part in parts]
    if flat.shape[-1:] != (sum(counts),):
        raise ValueError(f"flat must have shape (..., {sum(counts)}), got {tuple(flat.shape)}")
    tensors = []
    for piece, part in zip(flat.split(counts, -1), parts, strict=True):
        box, piece = part.box(), pin(piece, _limits(part.padding))
        if len(part.padding):
            kept = table(_kept, (box, fixed(part.padding)), torch.int64, flat.device)
            zeros = piece.new_zeros(*piece.shape[:-1], math.prod(box))
            # Unlike `index_add`, `scatter_add` keeps no values for the backward pass.
            piece = zeros.scatter_add(-1, kept.expand_as(piece), piece)
        tensors.append(piece.unflatten(-1, box).movedim(tuple(range(-len(box), 0)), part.axes))
    return tensors


def check_present(bands: Sequence[Tensor | None]) -> None:
    """Raise if a band is None."""
    if any([band is None for band in bands]):
        raise ValueError("a band is None, which only an inverse reads as zeros; give it zeros")


def check_source(what: str, **options: tuple[Any, Any]) -> None:
    """Raise if an option that the coefficients remember is not the transform's."""
    for name, (found, expected) in options.items():
        if found is not None and found != expected:
            raise ValueError(
                f"these {what} have {name}={found!r}, but this transform has "
                f"{name}={expected!r}; invert with the options of the analysis"
            )


def _kept(shape: Vector, padding: tuple[Region, ...]) -> NDArray[np.intp]:
    mask = np.ones(shape, dtype=bool)
    for band, box in padding:
        index = (slice(band, band + 1), *(slice(*limits) for limits in box))
        mask[index[-len(shape) :]] = False
    return np.flatnonzero(mask)


@static
def _kept_count(shape: Vector, padding: tuple[Region, ...]) -> int:
    return len(_kept(shape, padding)) if padding else math.prod(shape)
