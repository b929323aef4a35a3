"""Analysis and synthesis of one level: the way from a split to a back end, with gradients.

A call takes one of three routes.

- Eager calls go through the `autograd.Function`s of `eager`.
- `torch.compile` gets one `torch.library` operator a level from `compiled`, with the same backward.
- Exporters, `torch.func`, forward mode and tensor subclasses see the portable back end's own
  operations. A custom operator would give silent zeros under `jvp`.
"""

import torch
from torch import Tensor

from ..._tracing import is_plain
from ...lattice.integer import Vector
from ..backends.interface import Bands, Taps, as_bands, join
from ..geometry.plan import Plans
from . import compiled, eager
from .gradients import Operator

__all__ = ["Bands", "Taps", "analysis", "as_bands", "join", "synthesis"]


def analysis(plans: Plans, x: Tensor, taps: Taps, backend: str, cut: bool = False) -> Bands:
    """Filter `(batch, *size)` into `(batch, bands, *grid)`, with each plan on its run of axes."""
    operator = Operator(plans, cut, backend)
    if _is_compiled(backend, x, *taps):
        return compiled.analysis(operator, x, taps)
    if eager.serves(x, *taps):
        return eager.analysis(operator, x, taps)
    return operator.portable(x).analysis(plans, x, taps, cut)


def synthesis(plans: Plans, bands: Bands, taps: Taps, size: Vector, backend: str) -> Tensor:
    """Apply the transpose of the analysis of a signal of `size`."""
    operator = Operator(plans, len(bands) > 1, backend)
    if _is_compiled(backend, *bands, *taps):
        return compiled.synthesis(operator, bands, taps, size)
    if eager.serves(*bands, *taps):
        return eager.synthesis(operator, bands, taps, size)
    return operator.portable(bands[0], banded=True).synthesis(plans, bands, taps, size)


def _is_compiled(backend: str, *tensors: Tensor) -> bool:
    if not torch.compiler.is_dynamo_compiling():
        return False
    return backend == "auto" and all([is_plain(tensor) for tensor in tensors])
