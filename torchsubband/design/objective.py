"""`Objective`: a loss and its constraints, as functions of one NumPy vector."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from ..losses import Loss, Regularity, Sum
from ..losses.probe import Probe

Array: TypeAlias = NDArray[np.float64]
Function: TypeAlias = Callable[[Probe], Tensor]


class Objective:
    """Evaluates functions of a module's filters at given values of its learnable parameters."""

    def __init__(self, module: nn.Module, loss: Loss, zeros: tuple[int, int]) -> None:
        self.module, self.loss, self.zeros = module, Sum([loss]), zeros
        self.parameters = [p for p in module.parameters() if p.requires_grad and p.numel()]
        self.weight = sum(map(abs, self.loss.weights)) or 1.0
        self.sharpness: int | None = None
        self.evaluations = 0
        self._regularity = Regularity(zeros)
        self._batched = True

    def read(self) -> Array:
        return _to_array(torch.cat([p.detach().flatten() for p in self.parameters]))

    def probe(self, x: Array) -> Probe:
        """Move the module to `x`."""
        pieces = torch.from_numpy(x).split([p.numel() for p in self.parameters])
        for parameter, piece in zip(self.parameters, pieces, strict=True):
            parameter.data.copy_(piece.view_as(parameter))
        self.evaluations += 1
        return Probe(self.module, self.zeros, self.sharpness)

    def constraints(self, probe: Probe) -> Tensor:
        """Return the moments that the zeros require to vanish."""
        return self._regularity._residuals(probe)

    @torch.no_grad()
    def values(self, function: Function, x: Array) -> Array:
        return _to_array(function(self.probe(x)))

    def gradient(self, function: Function, x: Array) -> tuple[float, Array]:
        """Return a scalar function's value and gradient."""
        value = function(self.probe(x))
        return value.item(), _to_array(self._pull_back(value, torch.ones_like(value)))

    def jacobian(self, function: Function, x: Array) -> Array:
        output = function(self.probe(x))
        basis = torch.eye(len(output), dtype=output.dtype, device=output.device)
        if self._batched:
            try:
                return _to_array(torch.vmap(lambda row: self._pull_back(output, row))(basis))
            except RuntimeError:
                # A user's family may hold an operation whose backward cannot be batched.
                self._batched = False
        return _to_array(torch.stack([self._pull_back(output, row) for row in basis]))

    def _pull_back(self, output: Tensor, vector: Tensor) -> Tensor:
        if not output.requires_grad:
            return output.new_zeros(sum(p.numel() for p in self.parameters))
        gradients = torch.autograd.grad(
            output, self.parameters, vector, retain_graph=True, materialize_grads=True
        )
        return torch.cat([gradient.flatten() for gradient in gradients])


def _to_array(tensor: Tensor) -> Array:
    return tensor.detach().cpu().double().numpy()
