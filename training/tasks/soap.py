"""SOAP (Vyas et al., 2024): Adam, in the eigenbasis of the gradients' covariance on each axis."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.95
_MEMORY = 0.99
# Steps between two updates of the bases.
_PERIOD = 20
# An axis of this size or less is not worth a rotation, and a longer one costs too much.
_SHORTEST, _LONGEST = 5, 512


class Soap(torch.optim.Optimizer):
    """For a small network it reaches Adam's loss in a fraction of the steps.

    On a vector it is Adam.
    """

    def __init__(self, params: Iterable[Any], lr: float) -> None:
        super().__init__(params, {"lr": lr})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = None if closure is None else closure()
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in group["params"]:
                    if parameter.grad is not None and parameter.numel():
                        direction = _direction(parameter.grad, self.state[parameter])
                        parameter.sub_(direction.view_as(parameter), alpha=group["lr"])
        return loss


def _direction(gradient: Tensor, state: dict[str, Any]) -> Tensor:
    # A kernel's taps count as one axis.
    gradient = gradient.flatten(2) if gradient.ndim > 3 else gradient
    if not state:
        sizes = enumerate(gradient.shape if gradient.ndim > 1 else ())
        eyes = {axis: torch.eye(n).to(gradient) for axis, n in sizes if _SHORTEST < n <= _LONGEST}
        state.update(
            step=0,
            mean=torch.zeros_like(gradient),
            power=torch.zeros_like(gradient),
            bases=eyes,
            covariances={axis: torch.zeros_like(eye) for axis, eye in eyes.items()},
        )
    step = state["step"] = int(state["step"]) + 1
    bases, mean, power = state["bases"], state["mean"], state["power"]
    for axis, covariance in state["covariances"].items():
        rows = gradient.movedim(axis, 0).flatten(1)
        covariance.addmm_(rows, rows.T, beta=_MEMORY)
        if step == 1 or step % _PERIOD == 0:
            basis = torch.linalg.eigh(covariance.double()).eigenvectors.to(gradient)
            change = bases[axis].T @ basis
            mean.copy_(_rotate(mean, {axis: change}))
            power.copy_(_rotate(power, {axis: change.square()}))
            bases[axis] = basis
    rotated = _rotate(gradient, bases)
    mean.lerp_(rotated, 1 - _MOMENTUM)
    power.lerp_(rotated.square(), 1 - _MEMORY)
    scale = (1 - _MEMORY**step) ** 0.5 / (1 - _MOMENTUM**step)
    direction = mean / power.sqrt().add_(1e-8) * scale
    return _rotate(direction, {axis: basis.T for axis, basis in bases.items()})


def _rotate(x: Tensor, bases: dict[int, Tensor]) -> Tensor:
    for axis, basis in bases.items():
        x = (x.movedim(axis, -1) @ basis).movedim(-1, axis)
    return x.contiguous()
