"""Two-channel filters as PyWavelets lists them: arrays of one length, with no origin."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...filters import Filters


def is_array(value: Any) -> bool:
    """Whether `value` is a tensor, an array or a list of numbers."""
    if isinstance(value, (list, tuple)):
        return len(value) > 0 and isinstance(value[0], (int, float, np.number))
    return isinstance(value, (Tensor, np.ndarray))


def listed_arrays(wavelet: Any) -> list[Any] | None:
    """Return the filters of anything with a `filter_bank`, or of a list of arrays, or else None."""
    arrays = getattr(wavelet, "filter_bank", wavelet)
    if isinstance(arrays, (Tensor, np.ndarray)):
        return list(arrays) if arrays.ndim == 2 else None
    if isinstance(arrays, (list, tuple)) and len(arrays) > 0 and all(map(is_array, arrays)):
        return list(arrays)
    return None


def stack_pair(arrays: Sequence[Any]) -> Tensor:
    """Return a lowpass and a highpass filter as `(2, length)`, keeping their gradients."""
    low, high = [_as_tensor(taps).flatten() for taps in arrays]
    if low.shape != high.shape or low.shape[0] < 2:
        raise ValueError(
            f"the filters of a wavelet must have one length, of at least 2, got {low.shape[0]} "
            f"and {high.shape[0]}; pad them with zeros, or give their origins with Filters"
        )
    return torch.stack([low, high])


def centred(taps: Tensor) -> Filters:
    """Place analysis filters, or reversed synthesis filters, `(2, length)` as PyWavelets does."""
    return Filters(taps, -(int(taps.shape[1]) // 2))


def _as_tensor(taps: Any) -> Tensor:
    if isinstance(taps, Tensor):
        return taps
    # A reversed array, as in `dec_lo[::-1]`, has strides that a tensor cannot.
    return torch.tensor(
        taps.tolist() if isinstance(taps, np.ndarray) else taps, dtype=torch.float64
    )
