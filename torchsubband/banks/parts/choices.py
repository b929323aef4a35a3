"""A bank's discrete choices, such as signs and delays: held as floats, and saved as integers.

Weight averaging writes `0.9·n + 0.1·n` back into a buffer, and an integer one truncates that
to n − 1. A float keeps it, and is rounded on use.
"""

from typing import Any, Self

import torch
from torch import Tensor, nn

DTYPE = torch.float32


def signs(held: Tensor) -> Tensor:
    """Return ±1 as int64. An average of opposite signs must not switch a band off."""
    return torch.where(held < 0, -1, 1)


def rounded(name: str, held: Tensor) -> Tensor:
    """Return the choices that a buffer of this name stands for, as int64."""
    return signs(held) if name.endswith("signs") else held.round().long()


def saved(name: str, held: Tensor) -> Tensor:
    """Return a buffer's entry in a `state_dict`."""
    values = rounded(name, held)
    if type(values) is not Tensor or values.is_meta:
        return values
    entry = values.as_subclass(Entry)
    entry._source = (name, held)
    return entry


class Entry(Tensor):
    """Integers that pass a `copy_` on to their buffer, and are otherwise a plain tensor.

    A `state_dict` shares its module's memory, and `torch.distributed.checkpoint`, among others,
    loads by copying into it. A mere conversion would drop what they load.
    """

    __torch_function__ = nn.Parameter.__torch_function__
    _source: tuple[str, Tensor]

    def copy_(self, other: Tensor, non_blocking: bool = False) -> Tensor:
        name, held = self._source
        values = rounded(name, other)
        held.copy_(values, non_blocking)
        return super().copy_(values, non_blocking)

    def detach(self) -> Self:
        return self

    @property
    def data(self) -> Self:  # type: ignore[override]
        return self

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.as_subclass(Tensor).__reduce_ex__(protocol)

    def __deepcopy__(self, memo: Any) -> Tensor:
        return self.clone()

    def __repr__(self, *, tensor_contents: Any = None) -> Any:  # type: ignore[override]
        return repr(self.as_subclass(Tensor))
