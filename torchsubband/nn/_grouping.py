"""The banks of all channels as one split, whose taps have a group for each."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from .._tracing import is_eager
from ..banks import Bank
from ..banks.parts.borders import upright_product
from ..engine.splits.base import Call, Split
from ..engine.splits.direct import FilterSplit

# What every module has, and what says nothing of how a bank builds its taps.
_NOT_STRUCTURE = {
    *vars(nn.Module()),
    "_start",
    "_exact",
    "_assigned",
    "_fixed",
    "_given",
    "_hidden",
}


class Column:
    """One separable factor's bank in every channel."""

    def __init__(self, banks: Sequence[Bank], compare: bool) -> None:
        self.banks = banks
        self._parts = [list(bank.modules()) for bank in banks] if compare else []
        self._alike = compare and all(_alike(self._parts[0], other) for other in self._parts)
        self._count = sum([len(_tensors(part)) for part in self._parts[0]]) if compare else 0

    def split(self, call: Call, inverse: bool) -> FilterSplit | None:
        """Return one side of all the banks as one split, if they are filters on one box."""
        if self._alike and is_eager() and (stacks := self._stacks()):
            return self._split_together(stacks, call, inverse)
        splits = [bank._split(call) for bank in self.banks]
        filters = [split for split in splits if isinstance(split, FilterSplit)]
        if len(filters) < len(splits) or not all([filters[0].is_like(other) for other in filters]):
            return None
        return filters[0].with_groups(torch.stack([split.taps(inverse) for split in filters]))

    def _stacks(self) -> list[Tensor]:
        """Return each of a bank's tensors for all channels, or none if they differ in shape."""
        rows = [[t for part in parts for t in _tensors(part)] for parts in self._parts]
        # FSDP 1 and parametrisations take parameters away after the banks were compared.
        if any([len(row) != self._count for row in rows]):
            return []
        try:
            return [torch.stack(column) for column in zip(*rows, strict=True)]
        except (RuntimeError, ValueError):
            return []

    def _split_together(
        self, stacks: list[Tensor], call: Call, inverse: bool
    ) -> FilterSplit | None:
        """Build all the taps in the operations that one bank takes."""
        splits: list[Split] = []

        def build(*tensors: Tensor) -> Tensor:
            splits.append(split := _stand_in(self.banks[0], iter(tensors), {})._split(call))
            return split.taps(inverse) if isinstance(split, FilterSplit) else tensors[0]

        taps = torch.vmap(build)(*stacks)
        return splits[0].with_groups(taps) if isinstance(splits[0], FilterSplit) else None


def columns(banks: Sequence[Bank], compare: bool) -> list[Column]:
    """Return a column for each run of axes, or none if the banks are not factored alike."""
    rows = [bank._axis_factors() for bank in banks]
    found: list[Column] = []
    if any([len(row) != len(rows[0]) for row in rows]):
        return []
    for i in range(len(rows[0])):
        earlier = [j for j in range(i) if all([row[j] is row[i] for row in rows])]
        found.append(found[earlier[0]] if earlier else Column([row[i] for row in rows], compare))
    return found


def grouped_split(factors: list[Column], call: Call, inverse: bool) -> Split | None:
    """Return the product of the columns' splits, if all have one."""
    splits: list[Split] = []
    for i, column in enumerate(factors):
        earlier = [j for j in range(i) if factors[j] is column]
        split = splits[earlier[0]] if earlier else column.split(call, inverse)
        if split is None:
            return None
        splits.append(split)
    return upright_product(splits) if splits else None


def _tensors(module: Any) -> list[Tensor]:
    if vars(module).get("_exact") and not module._parameters:
        # The stand-in knows the exact values of the first channel alone.
        return [module._unrounded(name) for name in module._buffers]
    return [t for t in (*module._parameters.values(), *module._buffers.values()) if t is not None]


def _structure(module: nn.Module) -> dict[str, Any]:
    attributes = vars(module).items()
    return {k: v for k, v in attributes if k not in _NOT_STRUCTURE and not isinstance(v, nn.Module)}


def _alike(first: list[nn.Module], other: list[nn.Module]) -> bool:
    """Whether two banks differ only in their tensors. A user's family may not bear `vmap`."""
    ours = all(type(part).__module__.startswith("torchsubband.") for part in first)
    if not ours or [type(part) for part in first] != [type(part) for part in other]:
        return False
    mine, theirs = [[_structure(part) for part in parts] for parts in (first, other)]
    # FSDP 1 and `DataParallel` turn parameters into plain attributes, which no stand-in replaces.
    if any(isinstance(value, Tensor) for part in (*mine, *theirs) for value in part.values()):
        return False
    return mine == theirs


def _stand_in(module: Any, tensors: Iterator[Tensor], made: dict[Any, Any]) -> Any:
    """Return a shallow copy with other tensors. Unlike `functional_call`, it is safe in threads."""
    if module in made:
        return made[module]
    twin = made[module] = object.__new__(type(module))
    state = vars(twin)
    state.update(vars(module))
    for kind in ("_parameters", "_buffers"):
        state[kind] = {k: t if t is None else next(tensors) for k, t in state[kind].items()}
    state["_modules"] = {k: _stand_in(part, tensors, made) for k, part in module._modules.items()}
    state.update({k: made[v] for k, v in state.items() if isinstance(v, nn.Module) and v in made})
    return twin
