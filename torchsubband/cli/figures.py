"""The figures of merit that the command reports for a bank."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import metrics
from ..banks import Bank, CosineBank
from ..banks.rotated import RotatedBank
from ..lattice import Lattice, integer

_NAMED = ("quincunx", "hexagonal", "fco", "bcc")


def lattice_name(lattice: Lattice) -> str:
    """Return a lattice's name, its factors if it is rectangular, or else its matrix."""
    if integer.is_rectangular(lattice.rows):
        return "×".join(map(str, integer.diagonal(lattice.rows)))
    names = (name for name in _NAMED if Lattice(name).rows == lattice.rows)
    return next(names, str([list(row) for row in lattice.rows]).replace(" ", ""))


def extent(bank: Bank) -> list[int]:
    """Return the most taps that any analysis filter spans along each axis."""
    taps = bank.analysis_filters().taps.numpy(force=True)
    spans = [np.ptp(np.argwhere(band), axis=0) + 1 for band in taps if band.any()]
    return [int(n) for n in np.max([[0] * bank.lattice.ndim, *spans], axis=0)]


def measure(
    bank: Bank, advance: Callable[[str], None], *, edge: float | None, rho: float, levels: int
) -> dict[str, Any]:
    """Return a bank's figures. One that it lacks is None, with the reason under "undefined"."""
    undefined: dict[str, str] = {}

    def attempt(name: str, metric: Callable[..., Any], of: Bank = bank, **options: Any) -> Any:
        advance(name.replace("_", " "))
        try:
            value = metric(of, **options)
        except ValueError as error:
            undefined[name] = str(error)
            return None
        if isinstance(value, float) and not math.isfinite(value):
            undefined[name] = f"it is {value}"
            return None
        return value

    figures: dict[str, Any] = {
        "family": type(bank).__name__,
        "lattice": [list(row) for row in bank.lattice.rows],
        "bands": bank.bands,
        "taps": extent(bank),
        "parameters": sum(parameter.numel() for parameter in bank.parameters()),
        "reconstruction_error": attempt("reconstruction_error", metrics.reconstruction_error),
        "frame_bounds": attempt("frame_bounds", metrics.frame_bounds),
        "coding_gain": attempt("coding_gain", metrics.coding_gain, rho=rho, levels=levels),
    }
    if isinstance(bank, CosineBank):
        name = "prototype_attenuation"
        figures[name] = attempt(name, metrics.prototype_attenuation)
    if bank.bands > bank.lattice.bands:
        figures["aliasing"] = attempt("aliasing", metrics.aliasing)
    sided: dict[str, tuple[Callable[..., Any], dict[str, Any]]] = {
        "zero_order": (metrics.zero_order, {}),
        "stopband_energy": (metrics.stopband_energy, {"edge": edge}),
        "stopband_attenuation": (metrics.stopband_attenuation, {"edge": edge}),
        "sobolev_exponent": (metrics.sobolev_exponent, {}),
    }
    # A rotation leaves the lowpass alone, and a separable bank is far quicker to measure.
    plain = bank.bank if isinstance(bank, RotatedBank) else bank
    for name, (metric, options) in sided.items():
        sides = ("analysis", "synthesis")
        figures[name] = {side: attempt(name, metric, plain, side=side, **options) for side in sides}
    return figures | {"undefined": undefined}
