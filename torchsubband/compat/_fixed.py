"""`FixedFilters`: filters kept under the names, shapes and dtype of another library's."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ..banks.parts.rounding import HALVES, Unrounded


class FixedFilters(Unrounded):
    """Its tensors follow every cast, as theirs do, but `_unrounded` reads them whole."""

    _fixed = True
    # The other libraries' filters are float32, so that rounding is part of their numbers.
    _narrow_dtypes = HALVES

    @staticmethod
    def _dtype() -> torch.dtype:
        """Return the default dtype, unless a loader has set that to one which would round."""
        return torch.promote_types(torch.get_default_dtype(), torch.float32)

    def _values_changed(self) -> None:
        self._undo_rounding()
        self._keep_exact()

    def _convert(self, fn: Callable[[Tensor], Tensor], recurse: bool) -> None:
        self._keep_exact()
        was_half = any([tensor.dtype in HALVES for tensor in self._untrained().values()])
        super()._convert(fn, recurse)
        if was_half:
            self._undo_rounding()

    def _load_from_state_dict(self, *args: Any, **kwargs: Any) -> None:
        super()._load_from_state_dict(*args, **kwargs)
        self._values_changed()
