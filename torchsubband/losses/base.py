"""`Loss`, and the weighted sums of losses."""

import numbers
import re
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from .. import _checks
from ..metrics.common import Measured, as_module
from .probe import Probe


class Loss(nn.Module):
    """A scalar to minimise, computed from a bank or from the banks of a transform.

    A loss of your own implements `forward`. A plain function of the bank can be added as it is.

    >>> class Spread(tsb.losses.Loss):
    ...     def forward(self, bank):
    ...         return bank.analysis_filters().taps.abs().sum()
    >>> loss = tsb.losses.Stopband(edge=0.6) + 0.1 * Spread()
    >>> list(loss.terms(tsb.OrthogonalBank(2, stages=3)))
    ['stopband', 'spread']
    """

    def forward(self, bank: Measured) -> Tensor:
        """Return the loss, a scalar of the taps' dtype."""
        if type(self)._value is Loss._value:
            raise NotImplementedError(f"{type(self).__name__} must implement forward(bank)")
        return self._value(Probe(as_module(bank)))

    def terms(self, bank: Measured) -> dict[str, Tensor]:
        """Return the weighted terms by name, for logging. They add up to the loss."""
        probe, named = Probe(as_module(bank)), dict[str, Tensor]()
        for weight, loss in self._leaves():
            name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(loss).__name__).lower().strip("_")
            name = f"{name}_{len(named)}" if name in named else name
            named[name] = weight * loss._evaluate(probe)
        return named

    def __add__(self, other: "Loss | Callable[[Any], Tensor]") -> "Sum":
        if not callable(other):
            return NotImplemented
        return Sum([self, as_loss(other)])

    def __radd__(self, other: Callable[[Any], Tensor] | int) -> "Loss":
        if callable(other):
            return Sum([as_loss(other), self])
        # The built-in `sum` starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, weight: float) -> "Sum":
        if not isinstance(weight, numbers.Real):
            return NotImplemented
        return Sum([self], [weight])

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Sum":
        return self * (1 / divisor)

    def _value(self, probe: Probe) -> Tensor:
        raise NotImplementedError

    def _residuals(self, probe: Probe) -> Tensor | None:
        """Return numbers whose squares add up to the loss, if it is a sum of squares."""
        return None

    def _has_maximum(self) -> bool:
        """Whether the loss holds a maximum, which it softens to the probe's `sharpness`."""
        return False

    def _is_built_in(self) -> bool:
        return type(self).forward is Loss.forward

    def _evaluate(self, probe: Probe) -> Tensor:
        """Return the value, on shared filters unless a subclass has its own `forward`."""
        if self._is_built_in() and type(self)._value is not Loss._value:
            return self._value(probe)
        value = self(probe.module)
        if not isinstance(value, Tensor) or value.numel() != 1:
            found = tuple(value.shape) if isinstance(value, Tensor) else type(value).__name__
            raise TypeError(f"a loss must return a tensor with one element, got {found}")
        return value.reshape(())

    def _leaves(self) -> list[tuple[float, "Loss"]]:
        return [(1.0, self)]


class Sum(Loss):
    """A weighted sum of losses, which is what `a + 0.1 * b` builds.

    >>> tsb.losses.Sum([tsb.losses.Stopband(), tsb.losses.Regularity(2)], [1, 0.1]).weights
    (1.0, 0.1)
    """

    def __init__(self, losses: Sequence[Loss], weights: Sequence[float] | None = None) -> None:
        super().__init__()
        weights = [1.0] * len(losses) if weights is None else weights
        if not losses or len(weights) != len(losses):
            raise ValueError(
                "a Sum needs at least one loss and as many weights, "
                f"got {len(losses)} losses and {len(weights)} weights"
            )
        leaves = [
            (_checks.number("a loss's weight", weight) * inner, leaf)
            for weight, loss in zip(weights, losses, strict=True)
            for inner, leaf in as_loss(loss)._leaves()
        ]
        self.weights = tuple([weight for weight, _ in leaves])
        self.losses = nn.ModuleList([leaf for _, leaf in leaves])

    def extra_repr(self) -> str:
        return f"weights={self.weights}"

    def _value(self, probe: Probe) -> Tensor:
        return total([weight * loss._evaluate(probe) for weight, loss in self._leaves()])

    def _residuals(self, probe: Probe) -> Tensor | None:
        parts = []
        for weight, loss in self._leaves():
            part = loss._residuals(probe) if weight >= 0 and loss._is_built_in() else None
            if part is None:
                return None
            parts.append(weight**0.5 * part)
        return torch.cat(parts)

    def _has_maximum(self) -> bool:
        return any(loss._has_maximum() for _, loss in self._leaves())

    def _leaves(self) -> list[tuple[float, Loss]]:
        return list(zip(self.weights, self.losses, strict=True))  # type: ignore[arg-type]


class _Function(Loss):
    def __init__(self, function: Callable[[Any], Tensor]) -> None:
        super().__init__()
        self.function = function

    def forward(self, bank: Measured) -> Tensor:
        return self.function(bank)


def as_loss(loss: Loss | Callable[[Any], Tensor]) -> Loss:
    if isinstance(loss, type) or not callable(loss):
        raise TypeError(
            f"expected a loss such as Stopband(), or a function of the bank, got {loss}"
        )
    return loss if isinstance(loss, Loss) else _Function(loss)


def total(values: Sequence[Tensor]) -> Tensor:
    return sum(values[1:], values[0])
