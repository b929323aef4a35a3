"""A bank's taps in the formats of other libraries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..banks import Bank, SeparableBank
from ..banks.parts.names import BankLike, load_bank
from ..filters import Filters


def to_pywt(bank: BankLike, *, name: str = "torchsubband") -> Any:
    """Return a two-channel 1-D bank as a `pywt.Wavelet`.

    With `mode="periodization"`, PyWavelets then gives the same coefficients as the bank.

    >>> import pywt
    >>> bank, x = tsb.OrthogonalBank(2, stages=3), torch.randn(16, dtype=torch.float64)
    >>> low, high = pywt.dwt(x.numpy(), tsb.to_pywt(bank), mode="periodization")
    >>> torch.allclose(torch.from_numpy(low), bank(x)[0])
    True
    """
    import pywt

    found = load_bank(bank)
    if isinstance(found, SeparableBank) and len(set(found.factors)) == 1:
        found = found.factors[0]
    if found.lattice.rows != ((2,),):
        raise ValueError(
            f"a pywt.Wavelet is a 1-D bank of two bands, and this bank has {found.lattice}; "
            "take the taps from analysis_filters(), or export them as .npz"
        )
    if found.bands != 2:
        raise ValueError(f"a pywt.Wavelet has two bands, and this frame has {found.bands}")
    if found._maps_integers():
        raise ValueError("a pywt.Wavelet cannot round as this bank does; use integer=False")
    # PyWavelets has no origins: it takes both sides to be centred on boxes of one even length.
    sides = (found.analysis_filters(), found.synthesis_filters())
    starts = [side.origin[0] - shift for shift, side in enumerate(sides)]
    half = max(max(-start, start + sides[i].shape[0]) for i, start in enumerate(starts))
    analysis, synthesis = (
        np.pad(_taps(side), ((0, 0), (half + start, half - start - side.shape[0])))
        for start, side in zip(starts, sides, strict=True)
    )
    wavelet = pywt.Wavelet(name, filter_bank=[*analysis, *synthesis])
    wavelet.biorthogonal = found.perfect_reconstruction
    reversed_alike = np.allclose(analysis, synthesis[:, ::-1], rtol=0, atol=1e-9)
    wavelet.orthogonal = wavelet.biorthogonal and reversed_alike
    return wavelet


def to_arrays(bank: Bank) -> dict[str, NDArray[Any]]:
    """Return the lattice's matrix, and the taps and origin of each side."""
    arrays = {"lattice": np.array(bank.lattice.rows)}
    sides = {"analysis": bank.analysis_filters(), "synthesis": bank.synthesis_filters()}
    for name, side in sides.items():
        arrays |= {f"{name}_taps": _taps(side), f"{name}_origin": np.array(side.origin)}
    return arrays


def _taps(filters: Filters) -> NDArray[np.float64]:
    return filters.taps.numpy(force=True).astype(np.float64)
