"""What the containers of coefficients share: packing, and their checks."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..._static import sizes, static, table
from ...engine.splits.direct import Region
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
        flat = part.tensor.movedim(part.axes, last).flatten(last[0])
        if part.padding:
            kept = table(_kept, (part.box(), part.padding), torch.int64, flat.device)
            flat = flat.index_select(-1, kept)
        pieces.append(flat)
    return torch.cat(pieces, -1)


def unpack(flat: Tensor, parts: Sequence[Part]) -> list[Tensor]:
    """Invert `pack`, into tensors that are laid out like those of `parts`."""
    counts = [_kept_count(part.box(), part.padding) for part in parts]
    if flat.shape[-1:] != (sum(counts),):
        raise ValueError(f"flat must have shape (..., {sum(counts)}), got {tuple(flat.shape)}")
    tensors = []
    for piece, part in zip(flat.split(counts, -1), parts, strict=True):
        box = part.box()
        if part.padding:
            kept = table(_kept, (box, part.padding), torch.int64, flat.device)
            zeros = piece.new_zeros(*piece.shape[:-1], math.prod(box))
            # Unlike `index_add`, `scatter_add` keeps no values for the backward pass.
            piece = zeros.scatter_add(-1, kept.expand_as(piece), piece)
        tensors.append(piece.unflatten(-1, box).movedim(tuple(range(-len(box), 0)), part.axes))
    return tensors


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
