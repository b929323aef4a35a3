"""PyWavelets' lists of coefficients."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...engine.frame import Dim, resolve_dim
from ...lattice import integer
from ...lattice.integer import Matrix, Vector
from .common import check_present


def export(
    low: Tensor, details: list[Tensor], dims: Vector, matrices: tuple[Matrix, ...] | None
) -> list[Any]:
    """Return the format of `wavedecn`."""
    check_present([low, *details])
    keys, axis = _keys(len(dims)), min(dims) - 1
    halving = integer.diagonal_matrix((2,) * len(dims))
    if set(matrices or ()) - {halving} or any(band.shape[axis] != len(keys) for band in details):
        raise ValueError(
            "PyWavelets' format holds only banks that halve every transformed axis; "
            "use low and details, or pack()"
        )
    levels = [dict(zip(keys, map(to_array, band.unbind(axis)), strict=True)) for band in details]
    return [to_array(low), *levels[::-1]]


def convert(coeffs: Sequence[Any], dim: Dim) -> tuple[Any, list[Any], Vector]:
    """Return the lowpass, details and axes of a result of `wavedec`, `wavedec2` or `wavedecn`."""
    if isinstance(coeffs, (list, tuple)) and _is_stationary(coeffs):
        raise ValueError(
            "coeffs holds an approximation at every level, as from pywt.swt, swt2 or swtn; call "
            'that with trim_approx=True, convert with mode="periodization", and invert with '
            "Undecimated"
        )
    if not isinstance(coeffs, (list, tuple)) or len(coeffs) < (2 if dim is None else 1):
        raise ValueError(
            "coeffs must be a list of the approximation and at least one level; with no level, "
            "give the axes as dim="
        )
    low, levels = _tensor(coeffs[0]), [_as_dict(level) for level in coeffs[:0:-1]]
    given = [
        {k: _tensor(band) for k, band in level.items() if band is not None} for level in levels
    ]
    like = next((band for level in given for band in level.values()), low)
    if like is None:
        raise ValueError("every band is None; at least one must say what size the others have")
    named = next((len(key) for level in levels for key in level), None)
    keys = _keys(named or (len(dim) if isinstance(dim, Sequence) else 1))
    dims = resolve_dim(dim, len(keys[0]), like.ndim)
    for level in levels:
        if not set(level) <= set(keys):
            raise ValueError(f"each level must hold the bands {keys}, got {sorted(level)}")
    details = [_stacked(level, keys, min(dims) - 1) for level in given]
    if low is not None and details and details[-1] is None:
        details[-1] = torch.stack([torch.zeros_like(low)] * len(keys), min(dims) - 1)
    if low is None and details[-1] is not None:
        low = torch.zeros_like(details[-1].select(min(dims) - 1, 0))
    return low, details, dims


def _stacked(level: dict[str, Any], keys: list[str], axis: int) -> Tensor | None:
    """Stack a level, with zeros for the bands that it lacks. Without any, its size is unknown."""
    if not level:
        return None
    zeros = torch.zeros_like(next(iter(level.values())))
    return torch.stack([level.get(key, zeros) for key in keys], axis)


def _keys(ndim: int) -> list[str]:
    return ["".join(letters) for letters in itertools.product("ad", repeat=ndim)][1:]


def _is_stationary(coeffs: Sequence[Any]) -> bool:
    """Whether each level comes with an approximation of its own, and all have one shape."""
    shapes = set()
    for level in coeffs:
        if isinstance(level, dict):
            low = next((band for key, band in level.items() if set(key) == {"a"}), None)
        else:
            low = level[0] if isinstance(level, (tuple, list)) and len(level) == 2 else None
        if not isinstance(low, (np.ndarray, Tensor)) or not low.ndim:
            return False
        shapes.add(tuple(low.shape))
    return len(shapes) == 1


def _as_dict(level: Any) -> dict[str, Any]:
    if level is None:
        return {}
    if isinstance(level, (tuple, list)) and len(level) == 3 and _is_image(level[0]):
        # cH is the detail along the first of the two axes.
        return dict(zip(("da", "ad", "dd"), level, strict=True))
    return level if isinstance(level, dict) else {"d": level}


def _is_image(band: Any) -> bool:
    return band is None or np.ndim(band) >= 2


def to_array(band: Tensor) -> Any:
    return (band.float() if band.dtype == torch.bfloat16 else band).numpy(force=True).copy()


def _tensor(band: Any) -> Any:
    return band if band is None or isinstance(band, Tensor) else torch.from_numpy(np.array(band))
