"""How much of what passes through a band depends on the signal's position."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .._static import table
from ..filters import Filters, box_positions
from ..lattice import integer
from ..lattice.integer import Matrix, Vector
from .common import Measured, as_module, autocorrelation, distinct_banks, on_cpu


@torch.no_grad()
def aliasing(bank: Measured) -> float:
    """Return the power of the aliases over that of the shift-invariant part, all bands together.

    Each band by itself analyses and then synthesises white noise. With `r_k` the autocorrelation
    of a tight bank's filter k, the invariant part has power `b_k = Σ r_k[n]²` and the aliases
    `a_k = M·Σ r_k[D m]² − b_k`. The result is `Σ a_k / Σ b_k`, which is 0 without decimation.
    For a transform it is the mean over its banks, each taken as one level.

    >>> round(tsb.metrics.aliasing("haar"), 4), round(tsb.metrics.aliasing("db2"), 4)
    (0.3333, 0.219)
    """
    ratios = [
        alias_ratio(on_cpu(b.analysis_filters()), on_cpu(b.synthesis_filters()), b.lattice.rows)
        for b in distinct_banks(as_module(bank))
    ]
    return float(torch.stack(ratios).mean())


def alias_ratio(analysis: Filters, synthesis: Filters | None, matrix: Matrix) -> Tensor:
    """Return the ratio of `aliasing`, in which two sides put their product in place of `r²`."""
    own = autocorrelation(analysis.taps)
    other = own if synthesis is None else autocorrelation(synthesis.taps)
    radii = tuple([min(a, b) // 2 for a, b in zip(own.shape[1:], other.shape[1:], strict=True)])
    product = _middle(own, radii) * _middle(other, radii)
    weights = table(_alias_weights, (radii, matrix), product.dtype, product.device)
    return (product * weights).sum() / product.sum()


def _middle(lags: Tensor, radii: Vector) -> Tensor:
    for axis, radius in enumerate(radii, 1):
        lags = lags.narrow(axis, lags.shape[axis] // 2 - radius, 2 * radius + 1)
    return lags


def _alias_weights(radii: Vector, matrix: Matrix) -> NDArray[np.int64]:
    """Return M − 1 at the lags that are points of the lattice, and −1 at the others."""
    lags = box_positions(tuple(2 * r + 1 for r in radii), tuple(-r for r in radii))
    cosets = integer.index(matrix)
    off_lattice = (lags @ np.array(integer.scaled_inverse(matrix)).T % cosets).any(axis=-1)
    return np.where(off_lattice, -1, cosets - 1)
