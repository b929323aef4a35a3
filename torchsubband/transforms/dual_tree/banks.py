"""The two banks of a dual tree: which will do, and the taps that its levels take from them."""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor
from torch.nn.functional import pad

from ..._exactness import EXACT, round_trip_error
from ..._static import table
from ...banks import Bank, FIRBank
from ...banks.parts.filter_arrays import centred, is_array, listed_arrays
from ...banks.parts.names import BankLike, load_bank
from ...filters import Filters
from ...lattice import Lattice


def qshift_bank(bank: BankLike | ArrayLike | Tensor) -> Bank:
    """Return the orthogonal bank of the levels after the first, from a bank or from a table."""
    tables = listed_arrays(bank)
    if tables is not None or is_array(bank):
        found: Bank = _orthogonal_table(_first_table(bank, tables))
    else:
        found = load_bank(bank)  # type: ignore[arg-type]
    _check_two_channels("bank", found)
    analysis, dual = found._analysis_and_dual()
    if dual is not None and not analysis.taps.is_meta:
        learns = any(parameter.requires_grad for parameter in found.parameters())
        if learns or not round_trip_error(analysis, analysis.reversed(), found.lattice) <= EXACT:
            raise ValueError(
                f"bank must be orthogonal, and stay so as it learns, which this "
                f'{type(found).__name__} does not promise; use "qshift-14" or an OrthogonalBank'
            )
    if analysis.shape[0] % 2:
        raise ValueError(f"bank must have filters of even length, got {analysis.shape[0]} taps")
    return found


def first_bank(bank: BankLike) -> Bank:
    """Return the bank of the first level, whose lowpass filters must be symmetric about 0."""
    found = load_bank(bank)
    _check_two_channels("first", found)
    for side in (found.analysis_filters(), found.synthesis_filters()):
        if side.symmetry is None or side.symmetry[0] != ((0, 1),):
            raise ValueError(
                f"first must have symmetric filters of odd length, and this {type(found).__name__} "
                'has none; use "bior4.4", "bior2.2" or a LiftingBank'
            )
    return found


def qshift_taps(lowpass: Tensor) -> Tensor:
    """Return h and `g[n] = (−1)ⁿ·h[L − 1 − n]`, as `(2, L)`."""
    return torch.stack([lowpass, _modulated(lowpass.flip(0), 0)])


def first_taps(analysis: Filters, synthesis: Filters) -> Tensor:
    """Return A and `(−1)ⁿ·S`, centred, for the lowpass filters √2·A and √2·S of the two sides."""
    radius = max(_radius(analysis), _radius(synthesis))
    low, other = [_about_zero(side, radius) for side in (analysis, synthesis)]
    return torch.stack([low, _modulated(other, radius)]) / math.sqrt(2)


def _radius(side: Filters) -> int:
    """A symmetric filter ends where the nearer end of its box is."""
    return min(-side.origin[0], side.origin[0] + side.shape[0] - 1)


def _about_zero(side: Filters, radius: int) -> Tensor:
    own = _radius(side)
    return pad(side.taps[0].narrow(0, -side.origin[0] - own, 2 * own + 1), (radius - own,) * 2)


def _modulated(taps: Tensor, centre: int) -> Tensor:
    return taps * table(_signs, (int(taps.shape[0]), centre), taps.dtype, taps.device)


def _signs(length: int, centre: int) -> NDArray[np.int64]:
    return 1 - 2 * ((np.arange(length, dtype=np.int64) - centre) % 2)


def _check_two_channels(name: str, bank: Bank) -> None:
    if bank.lattice.rows != ((2,),) or bank.bands != 2 or bank._maps_integers():
        raise ValueError(
            f"{name} must be a 1-D bank of two bands that does not round, got one of {bank.bands} "
            f"bands on {bank.lattice}; the dual tree applies it to every axis"
        )


def _first_table(given: Any, tables: list[Any] | None) -> Tensor:
    """Return a lone filter, which may be a column, or the first of several."""
    taps = given if tables is None or np.shape(tables[0]) == (1,) else tables[0]
    values = taps.numpy(force=True) if isinstance(taps, Tensor) else taps
    return torch.from_numpy(np.array(values, dtype=np.float64).ravel())


def _orthogonal_table(lowpass: Tensor) -> FIRBank:
    energy, length = lowpass.square(), len(lowpass)
    # The other tree's table is this one reversed, and would swap the real and imaginary parts.
    if (energy * (torch.arange(length, device="cpu") - (length - 1) / 2)).sum() > 0:
        lowpass = lowpass.flip(0)
    filters = centred(qshift_taps(lowpass))
    error = round_trip_error(filters, filters.reversed(), Lattice(2))
    if not error <= EXACT:
        raise ValueError(
            f"a q-shift table must be an orthogonal lowpass of even length and unit norm, but this "
            f"one of {length} taps reconstructs with an error of {error:.3g}"
        )
    return FIRBank(2, filters)
