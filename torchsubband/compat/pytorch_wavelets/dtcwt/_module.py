"""`TreeModule`: a dual tree's filters, kept as pytorch_wavelets' checkpoints hold them."""

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar, TypeAlias

import numpy as np
import torch
from torch import Tensor, nn

from .... import _checks
from ....banks.parts.filter_arrays import is_array
from ....banks.parts.restorable import has_values
from ....engine.splits.base import make_call
from ....transforms.dual_tree.level import TreeLevel
from ....transforms.pairs import real_frame
from ..._fixed import FixedFilters
from ..dwt._module import same_taps
from . import _tables

Tables: TypeAlias = str | Sequence[Any]

_MODES = (
    "symmetric",
    "zero",
    "constant",
    "reflect",
    "replicate",
    "periodic",
    "periodization",
    "per",
)


class TreeModule(FixedFilters):
    """One direction of a dual tree. Each filter is a column `(1, 1, length, 1)`, reversed."""

    _inverse: ClassVar[bool] = False
    # The scattering layers hold frozen parameters, and may have a third filter for the diagonals.
    _scatters: ClassVar[bool] = False

    def __init__(self, biort: Tables, qshift: Tables | None, mode: str) -> None:
        super().__init__()
        _checks.choice("mode", mode, _MODES)
        self._zero_borders = mode != "symmetric"
        given = [name for name in (biort, qshift) if isinstance(name, str)]
        self._kinds = 3 if self._scatters and given and given[0].endswith("_bp") else 2
        tables = self._listed("biort", biort, "o")
        tables |= {} if qshift is None else self._listed("qshift", qshift, "ab")
        if problem := _problem(tables):
            raise ValueError(problem)
        self._names = tuple(tables)
        for name, taps in tables.items():
            column = taps.to(torch.get_default_device(), self._dtype())
            if self._scatters:
                self.register_parameter(name, nn.Parameter(column, requires_grad=False))
            else:
                self.register_buffer(name, column)
        if replaced := [name for name in given if name in _tables.SUBSTITUTED]:
            warnings.warn(
                f"Kingsbury's tables are not shipped, so for {' and '.join(map(repr, replaced))} "
                "torchsubband uses its own filters of the same length. For his numbers, pass his "
                "tables as arrays, or load a checkpoint that holds them",
                stacklevel=7 if self._scatters else 5,
            )

    def _listed(self, argument: str, tables: Tables, trees: str) -> dict[str, Tensor]:
        letter = "g" if self._inverse else "h"
        names = [f"{letter}{kind}{tree}" for kind in range(self._kinds) for tree in trees]
        if isinstance(tables, str):
            find = _tables.first_tables if trees == "o" else _tables.qshift_tables
            arrays: Any = find(tables, self._inverse)
            if len(arrays) != len(names):
                raise ValueError(
                    f"{argument}={tables!r} does not fit: the _bp filters serve only the "
                    "scattering layers, as biort and qshift together"
                )
        else:
            arrays = tables if isinstance(tables, (list, tuple, np.ndarray, Tensor)) else ()
            if len(arrays) < len(names) or not all(map(is_array, arrays)):
                raise ValueError(
                    f"{argument} must be a name, or the arrays ({', '.join(names)}), got "
                    f"{type(tables).__name__}; a bank that learns goes in torchsubband.DualTree"
                )
        return {name: _column(taps) for name, taps in zip(names, arrays, strict=False)}

    def _levels(self, like: Tensor, count: int) -> list[TreeLevel]:
        """Return the levels of the analysis, or those whose transposes invert it."""
        call = make_call(real_frame(like, None, 2, type(self).__name__), like, "mirror")
        filters = [self._unrounded(name).flatten().to(call.dtype) for name in self._names]
        first, later = filters[: self._kinds], filters[self._kinds :]
        length = max([int(taps.shape[0]) for taps in first])
        first = [nn.functional.pad(f, ((length - int(f.shape[0])) // 2,) * 2) for f in first]
        kind = _ZeroPadded if self._zero_borders else TreeLevel
        levels = [kind(torch.stack(first), True, 2, call)]
        if count > 1:
            # The analysis filters of tree a are the reversed synthesis filters of that tree.
            taps = torch.stack(later[::2])
            levels += [TreeLevel(taps if self._inverse else taps.flip(1), False, 2, call)] * (
                count - 1
            )
        return levels

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any) -> None:
        stored: dict[str, Any] = {name: state_dict.get(prefix + name) for name in self._names}
        tables = {k: v for k, v in stored.items() if has_values(v)}
        if problem := _problem(tables):
            args[-1].append(prefix + problem)
            return
        super()._load_from_state_dict(state_dict, prefix, *args)


class _ZeroPadded(TreeLevel):
    """A first level with zeros beyond the borders: so many that no filter reaches the mirror."""

    def __init__(self, taps: Tensor, *arguments: Any) -> None:
        super().__init__(taps, *arguments)
        self._reach = int(taps.shape[1]) // 4 + 1

    def lowpass(self, x: Tensor) -> Tensor:
        return self._grown(super().lowpass(self._grown(x, 2)), -2)

    def analyze(self, x: Tensor) -> tuple[Tensor, Tensor]:
        low, pairs = super().analyze(self._grown(x, 2))
        return self._grown(low, -2), self._grown(pairs, -1, pairs=True)

    def merge(self, low: Tensor, pairs: Tensor | None) -> Tensor:
        pairs = None if pairs is None else self._grown(pairs, 1, pairs=True)
        return self._grown(super().merge(self._grown(low, 2), pairs), -2)

    def _grown(self, x: Tensor, times: int, *, pairs: bool = False) -> Tensor:
        return nn.functional.pad(x, (0, 0) * pairs + (times * self._reach,) * 4)


def check_images(x: Tensor, name: str = "x") -> None:
    _checks.tensor(x)
    if x.ndim != 4:
        raise ValueError(f"{name} must have shape (N, C, H, W), got {tuple(x.shape)}")


def _column(taps: Any) -> Tensor:
    values = taps.numpy(force=True) if isinstance(taps, Tensor) else taps
    return torch.from_numpy(np.array(values, dtype=np.float64).ravel()).flip(0).view(1, 1, -1, 1)


def _problem(tables: dict[str, Tensor]) -> str | None:
    """Describe a filter that lacks the symmetry on which the borders and the inverse rest."""
    for name, taps in tables.items():
        mirrored = taps.flatten().flip(0)
        if name.endswith("o") and not (len(mirrored) % 2 and same_taps(taps.flatten(), mirrored)):
            return f"{name} must be a symmetric filter of odd length, as level 1 needs"
        other = tables.get(name[:-1] + "b") if name.endswith("a") else None
        lengths = {len(mirrored), tables.get(f"{name[0]}0a", taps).numel()}
        if other is not None and (
            len(mirrored) % 2 or len(lengths) > 1 or not same_taps(other.flatten(), mirrored)
        ):
            return f"{name} must be {name[:-1]}b reversed, and all such filters of one even length"
    return None
