"""What the metrics share: finding the filters, normalising them, and their autocorrelation."""

import os
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import torch
from torch import Tensor, nn

from .. import _checks
from .._static import static
from ..banks import Bank
from ..banks.parts.names import BankLike, load_bank, loaded
from ..filters import Filters

Side: TypeAlias = Literal["analysis", "synthesis"]
Measured: TypeAlias = nn.Module | str | os.PathLike[str]


def side_filters(bank: BankLike, side: Side) -> tuple[Bank, Filters]:
    """Return a bank and the filters of one side, which must be finite."""
    _checks.choice("side", side, ("analysis", "synthesis"))
    found = load_bank(bank)
    with torch.no_grad():
        filters = found.analysis_filters() if side == "analysis" else found.synthesis_filters()
    if not filters.taps.isfinite().all():
        raise ValueError(f"the {side} filters of this {type(found).__name__} hold NaN or infinity")
    return found, on_cpu(filters)


def on_cpu(filters: Filters) -> Filters:
    """Return the filters in float64 on the CPU, without their gradient."""
    return Filters(filters.taps.detach().cpu().double(), filters.origin, support=filters.support)


def as_module(measured: Measured) -> nn.Module:
    module: nn.Module = loaded(measured)
    return module


def level_banks(module: Any) -> list[Bank]:
    """Return the bank of each level of a transform, or a bank alone."""
    if isinstance(module, Bank):
        return [module]
    if not hasattr(module, "level_banks"):
        raise TypeError(f"expected a bank or a transform of banks, got {type(module).__name__}")
    banks: list[Bank] = module.level_banks()
    return banks


def distinct_banks(module: Any) -> list[Bank]:
    banks: list[Bank] = []
    for bank in level_banks(module):
        if not any(bank is other for other in banks):
            banks.append(bank)
    return banks


def unit_taps(filters: Filters) -> Tensor:
    """Return the taps on the support, `(bands, count)`, with each filter scaled to unit norm."""
    taps = filters._live_taps()
    return taps * taps.square().sum(1, keepdim=True).rsqrt()


def power(spectrum: Tensor) -> Tensor:
    """Return the squared modulus, in a form whose gradient is smooth at zero."""
    return spectrum.real.square() + spectrum.imag.square()


def autocorrelation(taps: Tensor) -> Tensor:
    """Return `Σ h_k[m]·h_k[m + n]` for taps `(bands, *shape)`, with n = 0 at the box's centre."""
    dims, shape = tuple(range(1, taps.ndim)), taps.shape[1:]
    size = [2 * n - 1 for n in shape]
    wrapped: Tensor = torch.fft.irfftn(power(torch.fft.rfftn(taps, size, dims)), size, dims)
    return wrapped.roll([n - 1 for n in shape], dims)


@static
def fast_size(least: Sequence[int]) -> tuple[int, ...]:
    """Return the least sizes at or above `least` that have no prime factor over 5."""
    return tuple(
        min(odd << ((n - 1) // odd).bit_length() for odd in (1, 3, 5, 9, 15, 25, 27, 45, 75))
        for n in least
    )
