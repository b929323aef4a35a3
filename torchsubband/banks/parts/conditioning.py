"""Noticing when a bank that is PR in theory has stopped being so in floating point."""

import warnings

import numpy as np
import torch
from torch import Tensor

from ..._tracing import is_eager, is_plain

# The relative error of a round trip at which float32 counts as lost.
_LOST = 1e-4


def can_inspect(tensor: Tensor) -> bool:
    """Whether values can be read without stalling a device or breaking a trace."""
    return is_eager() and tensor.is_cpu and is_plain(tensor)


def is_lost(gain: float, dtype: torch.dtype) -> bool:
    """Whether rounding errors are too large once magnified by `gain`."""
    # The largest error of a long sum is several times its rounding unit.
    return 4 * gain * torch.finfo(dtype).eps > _LOST


def warn_if_lost(family: str, analysis: Tensor, dual: Tensor, dtype: torch.dtype) -> None:
    """Warn if rounding to `dtype` spoils a round trip by these taps, `(bands, ...)`.

    Band k is rounded in proportion to the norm of its analysis filter, and the synthesis filter
    magnifies that by its own norm.
    """
    sides = [taps.numpy(force=True).reshape(len(taps), -1) for taps in (analysis, dual)]
    with np.errstate(all="ignore"):
        gain = np.sqrt(np.mean(np.square(sides[0]).sum(1) * np.square(sides[1]).sum(1)))
    if is_lost(float(gain), dtype):
        warnings.warn(
            f"this {family} is so ill-conditioned that a round trip in {dtype} can be off by "
            f"over {_LOST:g} of the signal; use float64, a lower learning rate or weight decay, "
            "and see metrics.frame_bounds",
            RuntimeWarning,
            stacklevel=2,
        )
