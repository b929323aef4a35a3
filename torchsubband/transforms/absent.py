"""None in place of a band, for the inverses that cannot pass one by."""

from typing import Any

import torch

from .. import _checks
from ..engine.frame import resolve_dim
from .base import check_type
from .containers.common import check_source
from .containers.subbands import Subbands


def with_zeros(transform: Any, c: Subbands) -> Subbands:
    """Return the subbands of a transform with zeros wherever they have None."""
    check_type(c, Subbands)
    bands: list[Any] = [c.low, *c.details]
    given = [band for band in bands if band is not None]
    if len(given) == len(bands):
        return c
    size = c._size()
    if not given or size is None:
        raise ValueError(
            f"with None for a band, a {type(transform).__name__} needs another band and the "
            "signal's size; give the Subbands shape="
        )
    like, is_banded = given[0], bands[0] is None
    _checks.tensor(like)
    shape, dims = list(like.shape), resolve_dim(transform.dim, len(size), like.ndim - is_banded)
    if is_banded:
        del shape[min(dims) - 1]
    for axis, n in zip(dims, size, strict=True):
        shape[axis] = n
    with torch.no_grad():
        zeros = transform.forward(like.real.new_zeros(shape))
    check_source("subbands", levels=(len(c.details), len(zeros.details)))
    pairs = zip(bands, [zeros.low, *zeros.details], strict=True)
    low, *details = [zero if band is None else band for band, zero in pairs]
    return Subbands._build(low, details, c._layout)
