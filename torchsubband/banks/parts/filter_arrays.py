"""Two-channel filters as PyWavelets lists them: arrays of one length, with no origin."""

from collections.abc import Iterator, Sequence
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


def both_sides(arrays: Sequence[Any]) -> tuple[Filters, Filters]:
    """Return the analysis and the synthesis filters of `(dec_lo, dec_hi[, rec_lo, rec_hi])`."""
    if len(arrays) not in (2, 4):
        raise ValueError(
            f"a wavelet is (dec_lo, dec_hi) or (dec_lo, dec_hi, rec_lo, rec_hi), got {len(arrays)} "
            "filters; FIRBank takes any number"
        )
    if any(getattr(taps, "requires_grad", False) for taps in arrays):
        raise ValueError(
            "filters that stand for a bank are copied, and would get no gradient; detach them, or "
            "use load(name, trainable=True), functional.analyze or compat.ptwt"
        )
    pairs = [stack_pair(arrays[i : i + 2]).double() for i in range(0, len(arrays), 2)]
    if pairs[0].shape != pairs[-1].shape:
        lengths = [pair.shape[1] for pair in pairs]
        raise ValueError(f"the four filters of a wavelet must have one length, got {lengths}")
    # PyWavelets lengthens odd filters in the same way.
    analysis, *given = [torch.nn.functional.pad(pair, (0, pair.shape[1] % 2)) for pair in pairs]
    synthesis = given[0] if given else _alias_cancelling(analysis)
    return centred(analysis), centred(synthesis.flip(1)).reversed()


def tabulated(length: int) -> Iterator[Tensor]:
    """Yield the four filters of each wavelet in PyWavelets that has this length."""
    import pywt

    for wavelet in map(pywt.Wavelet, pywt.wavelist(kind="discrete")):
        if wavelet.dec_len == length:
            yield torch.tensor(wavelet.filter_bank, dtype=torch.float64, device="cpu")


def _alias_cancelling(analysis: Tensor) -> Tensor:
    """Return `H₁(−z)` and `−H₀(−z)`, scaled to unit gain: the only inverse that there can be."""
    synthesis = analysis.flip(0).clone()
    synthesis[0, 1::2] *= -1
    synthesis[1, ::2] *= -1
    gain = (analysis * synthesis.flip(1)).sum() / 2
    if not gain.is_meta and gain == 0:
        raise ValueError("these analysis filters have no inverse; give all four filters")
    return synthesis / gain


def _as_tensor(taps: Any) -> Tensor:
    if isinstance(taps, Tensor):
        return taps
    # A reversed array, as in `dec_lo[::-1]`, has strides that a tensor cannot.
    return torch.tensor(
        taps.tolist() if isinstance(taps, np.ndarray) else taps, dtype=torch.float64
    )
