"""The discrete wavelets of PyWavelets, as banks."""

import functools

from ..banks import Bank, FIRBank, OrthogonalBank
from ..filters import Filters


@functools.cache
def wavelet_names() -> tuple[str, ...]:
    import pywt

    return tuple(pywt.wavelist(kind="discrete"))


def wavelet_bank(name: str, trainable: bool) -> Bank:
    """Return a wavelet's fixed filters, or a cascade that starts at them."""
    import pywt

    wavelet = pywt.Wavelet(name)
    approximate = name == "dmey"
    if not trainable:
        half = wavelet.dec_len // 2
        analysis = Filters([wavelet.dec_lo, wavelet.dec_hi], -half)
        synthesis = Filters([wavelet.rec_lo, wavelet.rec_hi], 1 - half)
        return FIRBank(2, analysis, synthesis, approximate=approximate)
    if approximate or not wavelet.orthogonal:
        raise ValueError(
            f"{name!r} is not exactly orthogonal, so no cascade equals it; "
            "load it frozen, or train a long wavelet such as 'sym20'"
        )
    return OrthogonalBank.from_filter(wavelet.dec_lo)
