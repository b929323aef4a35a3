"""`Unrounded`: fixed filters that stay exact when a model or its checkpoint is cast."""

from collections.abc import Iterable, Iterator, Mapping
from typing import ClassVar

import torch
from torch import Tensor

from ..._static import widest
from .restorable import Restorable, has_values

HALVES = (torch.bfloat16, torch.float16)
Values = Mapping[str, Tensor]


class Unrounded(Restorable):
    """Recognises its untrained tensors after a trip through a narrow dtype."""

    # The dtypes whose rounding is undone.
    _narrow_dtypes: ClassVar[tuple[torch.dtype, ...]] = (*HALVES, torch.float32)
    # The untrained tensors as they last were at full precision, where a subclass keeps them.
    _exact: Values = {}  # noqa: RUF012

    def _untrained(self) -> dict[str, Tensor]:
        """Return the real-valued tensors that get no gradient."""
        own = self._own().items()
        return {name: t for name, t in own if t.is_floating_point() and not t.requires_grad}

    def _originals(self) -> Iterator[Values]:
        """Yield the values of which the untrained tensors may be a rounding, likeliest first."""
        yield self._start
        yield self._exact

    def _keep_exact(self) -> None:
        """Note the untrained tensors' present values, unless those are in half precision."""
        tensors = self._untrained()
        if all([has_values(t) and t.dtype not in HALVES for t in tensors.values()]):
            self._exact = {name: t.detach().to("cpu", copy=True) for name, t in tensors.items()}

    def _undo_rounding(self) -> None:
        """Write back the values of which the untrained tensors are a rounding, if any are."""
        tensors = self._untrained()
        if known := find_original(tensors, self._originals(), self._narrow_dtypes):
            self._exact = {name: known[name] for name in tensors}
            with torch.no_grad():
                for name, tensor in tensors.items():
                    tensor.copy_(known[name].to(tensor.dtype))

    def _unrounded(self, name: str) -> Tensor:
        """Return a tensor, or its exact values if it holds those in half precision.

        FSDP's `buffer_dtype` and some loaders cast buffers behind the module's back.
        """
        tensor: Tensor = getattr(self, name)
        if tensor.dtype not in HALVES or tensor.requires_grad:
            return tensor
        exact = self._exact.get(name, self._start.get(name, tensor))
        exact = exact.to(widest(tensor.device)).to(tensor.device)
        return torch.where((exact.to(tensor.dtype) == tensor).all(), exact, tensor)


def find_original(
    found: Values, candidates: Iterable[Values], dtypes: Iterable[torch.dtype]
) -> Values | None:
    """Return the first candidate that a trip through one of `dtypes` would turn into `found`."""
    if not found or not all(map(has_values, found.values())):
        return None
    values = {name: tensor.detach().cpu().double() for name, tensor in found.items()}
    # The dtype that they have now may be wider than the one that they went through.
    formats = [
        torch.finfo(dtype)
        for dtype in dtypes
        if all(torch.equal(tensor.to(dtype).double(), tensor) for tensor in values.values())
    ]
    for known in candidates if formats else ():
        if all(has_values(known.get(name)) for name in values) and any(
            all(is_near(values[name], known[name], f.eps, f.eps * f.tiny) for name in values)
            for f in formats
        ):
            return known
    return None


def is_near(a: Tensor, b: Tensor, relative: float, absolute: float = 1e-12) -> bool:
    """Whether two tensors, of any dtypes and on any devices, have one shape and close values."""
    a, b = (tensor.detach().cpu().double() for tensor in (a, b))
    return a.shape == b.shape and torch.allclose(a, b, relative, absolute)
