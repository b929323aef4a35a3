"""Local descent under exact zeros: second-order steps, and then a projection onto the zeros."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..losses.probe import Probe
from .objective import Array, Function, Objective

# Past this many parameters a dense Hessian costs more than the iterations that it saves.
_DENSE = 400
_SHARPNESS = (2, 8, 32, 128, 512, 2048, 8192)


class Effort(NamedTuple):
    """When to stop: the relative progress that counts as none, and limits on the work."""

    tolerance: float
    steps: int
    rounds: int
    violation: float


ROUGH = Effort(tolerance=1e-5, steps=40, rounds=2, violation=1e-3)
FINE = Effort(tolerance=1e-8, steps=300, rounds=8, violation=1e-6)
SHARP = Effort(tolerance=1e-5, steps=100, rounds=4, violation=1e-5)


def descend(objective: Objective, x: Array, effort: Effort, sharpen: bool = False) -> Array:
    """Return a nearby minimum that has the zeros.

    A maximum in the loss counts as a 2-norm, and then, if `sharpen`, as ever higher p-norms.
    """
    objective.sharpness = 2
    with torch.no_grad():
        squares = len(x) <= _DENSE and objective.loss._residuals(objective.probe(x)) is not None
    if any(objective.zeros) and len(x) <= _DENSE and not (squares or sharpen):
        x = _along_zeros(objective, x, effort)
    else:
        lagrangian = _Lagrangian(objective, x)
        for objective.sharpness in _SHARPNESS if sharpen else (2,):
            x = lagrangian.solve(x, effort, squares and objective.sharpness == 2)
    objective.sharpness = None
    return project(objective, x)


def project(objective: Objective, x: Array) -> Array:
    """Move onto the exact zeros by Gauss-Newton steps of least norm."""
    error = objective.values(objective.constraints, x)
    for _ in range(40):
        if not 1e-15 < np.linalg.norm(error) < np.inf:
            break
        jacobian = objective.jacobian(objective.constraints, x)
        if not np.isfinite(jacobian).all():
            break
        step = np.linalg.lstsq(jacobian, error, rcond=1e-10)[0]
        step /= max(1, 2 * np.linalg.norm(step))
        for trial in (x - step / 4**k for k in range(4)):
            found = objective.values(objective.constraints, trial)
            if np.linalg.norm(found) < 0.99 * np.linalg.norm(error):
                x, error = trial, found
                break
        else:
            break
    return x


class _Lagrangian:
    """The loss plus `penalty·‖constraints + shift‖²`, where the shift holds the multipliers."""

    def __init__(self, objective: Objective, x: Array) -> None:
        self.objective, self.penalty = objective, objective.weight
        self.shift = torch.from_numpy(0 * objective.values(objective.constraints, x))
        self.curvature: Array | None = None

    def solve(self, x: Array, effort: Effort, squares: bool) -> Array:
        objective, before = self.objective, np.inf
        if not squares:
            size = abs(float(objective.values(objective.loss._value, x)))
            self._raise_penalty(max(1, 100 * size / self.penalty))
        for done in range(effort.rounds):
            if squares:
                x = _least_squares(objective, self._residuals, x, effort)
            else:
                x, self.curvature = minimize(objective, self._value, x, effort, self.curvature)
            error = objective.values(objective.constraints, x)
            violation = np.linalg.norm(error)
            self.shift += torch.from_numpy(error)
            # Zeros that a rising penalty brings no nearer are out of this start's reach.
            hopeless = done >= 2 and violation > max(before / 2, 1e-3)
            if hopeless or not violation > effort.violation:
                break
            if violation > before / 10 or violation > 1e-2:
                self._raise_penalty(10)
            before = float(violation)
        return x

    def _raise_penalty(self, factor: float) -> None:
        self.penalty *= factor
        self.shift /= factor

    def _pull(self, probe: Probe) -> Tensor:
        constraints = self.objective.constraints(probe)
        return (constraints + self.shift.to(constraints)).mul(self.penalty**0.5)

    def _residuals(self, probe: Probe) -> Tensor:
        residuals = self.objective.loss._residuals(probe)
        assert residuals is not None
        return torch.cat([residuals, self._pull(probe)]).div(self.objective.weight**0.5)

    def _value(self, probe: Probe) -> Tensor:
        value = self.objective.loss._value(probe)
        return value + self._pull(probe).square().sum() if len(self.shift) else value


def _along_zeros(objective: Objective, x: Array, effort: Effort) -> Array:
    """Reach the zeros, and then run sequential quadratic programming on them."""
    from scipy import optimize

    constraints, value = objective.constraints, objective.loss._value
    x = _least_squares(objective, constraints, x, ROUGH)
    if not np.linalg.norm(objective.values(constraints, x)) < 1e-8:
        return x
    # SLSQP needs independent constraints, and a family's structure meets some by itself.
    left, gains, _ = np.linalg.svd(objective.jacobian(constraints, x), full_matrices=False)
    rows = left.T[gains > 1e-7] / gains[gains > 1e-7, None]
    if len(rows) == len(x):
        return x
    before = float(objective.values(value, x))
    equality = {
        "type": "eq",
        "fun": lambda point: rows @ objective.values(constraints, point),
        "jac": lambda point: rows @ objective.jacobian(constraints, point),
    }
    result = optimize.minimize(
        _scaled(objective, value, before),
        x,
        jac=True,
        method="SLSQP",
        constraints=[equality] if len(rows) else [],
        options={"maxiter": 2 * effort.steps, "ftol": effort.tolerance / 100},
    )
    moved = project(objective, result.x)
    has_zeros = np.linalg.norm(objective.values(constraints, moved)) < 1e-8
    return moved if has_zeros and objective.values(value, moved) < before else x


def _least_squares(objective: Objective, function: Function, x: Array, effort: Effort) -> Array:
    """Run Levenberg-Marquardt, bending each step back towards the residuals that it predicted.

    A cascade's minima lie in narrow, curved valleys. Straight steps, as in SciPy's
    `least_squares`, need several times as many Jacobians to follow them.
    """
    residuals, damping = objective.values(function, x), 1e-2
    for _ in range(effort.steps):
        cost = residuals @ residuals
        if not 1e-30 < cost < np.inf:
            break
        jacobian = np.nan_to_num(objective.jacobian(function, x))
        left, gains, right = np.linalg.svd(jacobian, full_matrices=False)
        for _ in range(12):
            inverse = right.T * (gains / (gains**2 + damping)) @ left.T
            step = -inverse @ residuals
            predicted = residuals + jacobian @ step
            promise = cost - predicted @ predicted
            trial, found = x + step, objective.values(function, x + step)
            for _ in range(3):
                bend = inverse @ (predicted - found)
                if cost - found @ found > 0.75 * promise or not bend @ bend < step @ step:
                    break
                bent = objective.values(function, trial + bend)
                if not bent @ bent < found @ found:
                    break
                trial, found = trial + bend, bent
            gained = cost - found @ found
            damping *= 0.2 if gained > 0.5 * promise else 1 if gained > 0.1 * promise else 5
            if gained > 0 or promise < 1e-15 * cost:
                break
        if gained > 0:
            x, residuals = trial, found
        # A small gain may only mean that the damping is still high, while the model holds.
        reachable = np.sum((residuals @ left[:, gains > 1e-10 * gains[0]]) ** 2)
        hope = reachable if gained > max(0.5 * promise, 1e-14 * cost) else gained
        if not max(hope, gained) > effort.tolerance * cost:
            break
    return x


def minimize(
    objective: Objective,
    function: Function,
    x: Array,
    effort: Effort,
    curvature: Array | None = None,
) -> tuple[Array, Array | None]:
    """Run BFGS from an inverse Hessian if there is one; return the point and the new one."""
    from scipy import optimize

    scaled, history = _scaled(objective, function, float(objective.values(function, x))), []

    def stop_at_stall(intermediate_result: Any) -> None:
        history.append(intermediate_result.fun)
        if len(history) > 10 and history[-11] - history[-1] < effort.tolerance * abs(history[-1]):
            raise StopIteration

    options: dict[str, Any] = {"maxiter": 5 * effort.steps, "gtol": 1e-9}
    if len(x) <= _DENSE:
        method, options["hess_inv0"] = "BFGS", curvature
    else:
        method, options["maxcor"], options["ftol"] = "L-BFGS-B", 50, 0
    result = optimize.minimize(
        scaled, x, jac=True, method=method, callback=stop_at_stall, options=options
    )
    if method != "BFGS":
        return result.x, None
    curvature = (result.hess_inv + result.hess_inv.T) / 2
    values = np.linalg.eigvalsh(np.nan_to_num(curvature))
    return result.x, curvature if values[0] > 1e-14 * values[-1] > 0 else None


def _scaled(
    objective: Objective, function: Function, typical: float
) -> Callable[[Array], tuple[float, Array]]:
    """Return a function's value and gradient in units of `typical`, with a wall in place of NaN."""
    scale = abs(typical) or 1.0

    def scaled(x: Array) -> tuple[float, Array]:
        value, gradient = objective.gradient(function, x)
        if not (np.isfinite(value / scale) and np.isfinite(gradient).all()):
            return 1e10, np.zeros_like(x)
        return value / scale, gradient / scale

    return scaled
