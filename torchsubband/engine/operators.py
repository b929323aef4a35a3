"""Running plans, or their transposes, on whichever path suits the call."""

from torch import Tensor

from . import autograd
from .backends.choice import has_memory
from .backends.portable import plain_plans
from .backends.portable.plain_plans import Bands, Plans, Taps, as_bands, embed, join
from .geometry.plan import Plan

__all__ = [
    "Bands",
    "Plans",
    "Taps",
    "analysis",
    "apply",
    "apply_transposed",
    "as_bands",
    "embed",
    "join",
    "synthesis",
]


def apply(x: Tensor, taps: Tensor, plan: Plan, *, kernels: bool, cut: bool = False) -> Bands:
    """Run a plan on `(batch, *size)` with `taps` of shape `(bands, count)`."""
    return analysis(x, (taps,), (plan,), kernels, cut)


def apply_transposed(bands: Bands, taps: Tensor, plan: Plan, *, kernels: bool) -> Tensor:
    """Run the transpose of a plan."""
    return synthesis(bands, (taps,), (plan,), kernels)


def analysis(x: Tensor, taps: Taps, plans: Plans, kernels: bool, cut: bool = False) -> Bands:
    """Run the separable product of plans, each on its own run of axes."""
    if has_memory(x, *taps):
        return autograd.analysis(autograd.Route(plans, kernels), x, taps, cut)
    return plain_plans.analysis(plans, x, taps, cut)


def synthesis(bands: Bands, taps: Taps, plans: Plans, kernels: bool) -> Tensor:
    """Run the transpose of `analysis`."""
    if has_memory(*bands, *taps):
        return autograd.synthesis(autograd.Route(plans, kernels), bands, taps)
    return plain_plans.synthesis(plans, bands, taps)
