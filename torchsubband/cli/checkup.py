"""What `torchsubband doctor` does to one back end on one device."""

import copy
import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .. import zoo
from ..banks import OrthogonalBank
from ..engine.backends import choice
from ..engine.backends.triton import checked, runtime
from ..transforms import Pyramid

_SHAPE, _INTERPRETED_SHAPE, _LEVELS = (16, 3, 256, 256), (1, 1, 16, 16), 3
TIMED = f"{_LEVELS} levels of db4 on {'×'.join(map(str, _SHAPE))}; a step adds the backward pass"
# The largest float32 error that passes, relative to the largest value.
_TOLERANCE = 1e-4


def examine_all(device: str) -> list[dict[str, Any]]:
    """Examine each back end that is meant for a device."""
    names: tuple[choice.Name, ...] = ("torch", "numba", "triton")
    return [_examine(name, device) for name in names if name != "numba" or device == "cpu"]


def _examine(name: choice.Name, device: str) -> dict[str, Any]:
    result: dict[str, Any] = {"device": device, "name": name, "status": "unavailable", "note": None}
    result |= dict.fromkeys(("pr_error", "gradient_error", "trip_ms", "step_ms"))
    result["interpreted"] = False
    if reason := _unavailable(name, device):
        return result | {"note": reason}
    if name == "triton" and runtime.is_interpreted():
        note = f"run in Triton's interpreter, and timed on {_INTERPRETED_SHAPE} alone"
        result |= {"interpreted": True, "note": note}
    try:
        with warnings.catch_warnings():
            # Standing down is a failure here, or the portable back end would pass in its place.
            warnings.filterwarnings("error", checked.WARNING)
            errors = _errors(name, device)
            result |= {key: e if math.isfinite(e) else None for key, e in errors.items()}
            if not all(error <= _TOLERANCE for error in errors.values()):
                raise ArithmeticError(f"an error is above {_TOLERANCE}")
            result |= _times(name, device, _INTERPRETED_SHAPE if result["interpreted"] else _SHAPE)
    except Exception as error:
        return result | {"status": "failed", "note": f"{type(error).__name__}: {error}"}
    return result | {"status": "ok"}


def _unavailable(name: choice.Name, device: str) -> str | None:
    if (problem := choice.problem(name)) or name != "triton":
        return problem
    if checked.BACKEND.failure:
        return f"it has stood down, after {checked.BACKEND.failure}"
    if not checked.BACKEND.serves(torch.empty(0, device=device)):
        return "it needs a CUDA or ROCm device, or TRITON_INTERPRET=1"
    return None


def _errors(name: choice.Name, device: str) -> dict[str, float]:
    """Return the largest errors of round trips, and of gradients against float64 on the CPU."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        # White noise alone would give gradients that nearly cancel, and so large relative errors.
        x = 1 + torch.randn(2, 21, 26)
        pyramids = [
            Pyramid(OrthogonalBank(2, 1, regular=False), 2, ndim=2),
            Pyramid(OrthogonalBank("quincunx", 1, regular=False), 1, mode="symmetric"),
        ]
        for parameter in [p for pyramid in pyramids for p in pyramid.parameters()]:
            parameter.data += torch.randn_like(parameter)
    trips: list[Tensor] = []
    gradients: list[Tensor] = []
    for pyramid in pyramids:
        with choice.backend("torch"):
            expected = _gradients(copy.deepcopy(pyramid).double(), x.double())
        with choice.backend(name):
            found = _gradients(pyramid.to(device), x.to(device))
            trips.append(_distance(pyramid.inverse(pyramid(x.to(device))), x))
        gradients += map(_distance, found, expected)
    # Unlike Python's `max`, this keeps a NaN.
    worst = [torch.stack(errors).max().item() for errors in (trips, gradients)]
    return {"pr_error": worst[0], "gradient_error": worst[1]}


def _gradients(pyramid: Pyramid, x: Tensor) -> tuple[Tensor, Tensor]:
    """Differentiate, by the signal and by the parameters, a loss that PR does not cancel."""
    x = x.detach().requires_grad_()
    c = pyramid(x)
    loss = pyramid.inverse(c.map(torch.tanh)).square().sum()
    by_x, *others = torch.autograd.grad(loss, [x, *[p for p in pyramid.parameters() if p.numel()]])
    return by_x, torch.cat([gradient.flatten() for gradient in others])


def _distance(found: Tensor, expected: Tensor) -> Tensor:
    return (found.detach().cpu().double() - expected).abs().max() / expected.abs().max()


def _times(name: choice.Name, device: str, shape: tuple[int, ...]) -> dict[str, float]:
    pyramid = Pyramid(zoo.load("db4"), _LEVELS, ndim=2).to(device)
    x = torch.ones(shape, device=device)

    def trip() -> None:
        pyramid.inverse(pyramid(x))

    def step() -> None:
        pyramid.inverse(pyramid(x.detach().requires_grad_())).backward(x)

    with choice.backend(name):
        return {"trip_ms": _best(trip, x.device), "step_ms": _best(step, x.device)}


def _best(run: Callable[[], None], device: torch.device) -> float:
    """Return the best time in ms of 2 to 50 runs. The first may compile, so it sets no limit."""
    times: list[float] = []
    while len(times) < 2 or (sum(times[1:]) < 0.3 and len(times) < 50):
        start = time.perf_counter()
        run()
        if device.type != "cpu":
            torch.accelerator.synchronize(device)
        times.append(time.perf_counter() - start)
    return 1e3 * min(times)
