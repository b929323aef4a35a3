"""What the adapters take as a wavelet, and the split that it makes in the engine.

A function is given its wavelet anew in every call, perhaps as tensors that learn, and perhaps
under the compiler. So filters stay plain `Filters` here, and no module is built around them.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

from torch import Tensor

from .. import _checks
from .._static import static, table, widest
from ..banks import Bank
from ..banks.parts.borders import upright_product
from ..banks.parts.filter_arrays import centred, listed_arrays, stack_pair
from ..engine.splits.base import Call, Split
from ..engine.splits.direct import FilterSplit
from ..filters import Filters
from ..lattice import integer
from ..transforms.depth import deepest, filter_lengths
from ..zoo import list_banks, to_pywt
from ..zoo.wavelets import wavelet_names

# A two-channel bank, or else the filters of the one direction that a call needs: the analysis
# filters, or the reversed synthesis filters.
Wave: TypeAlias = Bank | Filters
Rows: TypeAlias = tuple[tuple[float, ...], ...]


@static
def named_filters(name: str) -> Rows:
    """Return `dec_lo`, `dec_hi`, `rec_lo` and `rec_hi` of a wavelet or a shipped bank."""
    _checks.choice("wavelet", name.lower(), list_banks(wavelets=True))
    import pywt

    wavelet = pywt.Wavelet(name.lower()) if name.lower() in wavelet_names() else to_pywt(name)
    return tuple(tuple(map(float, taps)) for taps in wavelet.filter_bank)


def read_wavelet(wavelet: Any, like: Tensor, *, inverse: bool) -> Wave:
    """Resolve a name, anything with a `filter_bank`, four arrays, or a bank."""
    _checks.tensor(like)
    if isinstance(wavelet, Bank):
        return wavelet
    if isinstance(wavelet, str):
        return centred(table(_named_side, (wavelet, inverse), widest(like.device), like.device))
    arrays = listed_arrays(wavelet)
    if arrays is None or len(arrays) != 4:
        raise TypeError(
            "wavelet must be a name, a bank, an object with a filter_bank, or the four filters "
            f"(dec_lo, dec_hi, rec_lo, rec_hi), got {type(wavelet).__name__}"
        )
    return centred(stack_pair(arrays[2:]).flip(1) if inverse else stack_pair(arrays[:2]))


def per_axis(wave: Wave, ndim: int) -> list[Wave]:
    """Return the factors that together halve `ndim` axes."""
    if not isinstance(wave, Bank) or (wave.lattice.rows == ((2,),) and wave.bands == 2):
        return [wave] * ndim
    if wave.lattice.rows != integer.diagonal_matrix((2,) * ndim) or wave.bands != 2**ndim:
        raise ValueError(
            f"a bank that stands for a wavelet must halve one axis, or each of these {ndim}, but "
            f"this one has {wave.bands} bands on {wave.lattice}; torchsubband.Pyramid takes any"
        )
    return [wave]


def max_level(wave: Wave, size: Sequence[int]) -> int:
    """Return the depth that `pywt.dwtn_max_level` gives."""
    factors = per_axis(wave, len(size))
    lengths = [n for f in factors for n in (filter_lengths(f) if isinstance(f, Bank) else f.shape)]
    return deepest(size, tuple([(max(length - 1, 1), 2) for length in lengths]))


def build_split(waves: Sequence[Wave], call: Call) -> Split:
    """Return one level of the separable product of `waves`."""
    splits: list[Split] = []
    for i, wave in enumerate(waves):
        if i and wave is waves[i - 1]:
            splits.append(splits[-1])
        elif isinstance(wave, Bank):
            splits.append(wave._split(call))
        else:
            halving = integer.diagonal_matrix((2,) * wave.ndim)
            splits.append(FilterSplit(halving, wave, None, call, "a wavelet given by its filters"))
    return upright_product(splits)


def _named_side(name: str, inverse: bool) -> Rows:
    filters = named_filters(name)
    return (filters[2][::-1], filters[3][::-1]) if inverse else filters[:2]
