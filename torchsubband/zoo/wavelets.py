"""The discrete wavelets of PyWavelets, as banks."""

import functools

from ..banks import Bank, FIRBank, OrthogonalBank
from ..banks.parts.symmetric_factorization import factor_symmetric
from ..filters import Filters


@functools.cache
def wavelet_names() -> tuple[str, ...]:
    import pywt

    return tuple(pywt.wavelist(kind="discrete"))


def wavelet_bank(name: str, trainable: bool) -> Bank:
    """Return a wavelet's fixed filters, or a learnable bank that starts at them."""
    import pywt

    wavelet = pywt.Wavelet(name)
    approximate = name == "dmey"
    if not trainable:
        half = wavelet.dec_len // 2
        analysis = Filters([wavelet.dec_lo, wavelet.dec_hi], -half)
        synthesis = Filters([wavelet.rec_lo, wavelet.rec_hi], 1 - half)
        return FIRBank(2, analysis, synthesis, approximate=approximate)
    if approximate:
        raise ValueError(
            f"{name!r} is not exactly orthogonal, so no cascade equals it; "
            "load it frozen, or train a long wavelet such as 'sym20'"
        )
    if name.startswith(("bior", "rbio")):
        return factor_symmetric(wavelet.dec_lo, wavelet.dec_hi)
    return OrthogonalBank.from_filter(wavelet.dec_lo)
