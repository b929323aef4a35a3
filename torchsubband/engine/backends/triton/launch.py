"""Running the kernels, as a `Backend` does. Taps and sums are float32; `wide` indices are int64."""

import contextlib
import functools
import math
from typing import Any

import torch
from torch import Tensor

from ...._tracing import unwatched
from ....lattice.integer import Vector
from ...geometry.plan import Plans, grid
from ..interface import Bands, Taps, count_axes, empty_bands
from . import kernels, rim
from .access import Problem
from .kernels import Kernel
from .runtime import define, is_interpreted

# A program has one lane for each thread of four NVIDIA warps.
LANES, _WARPS = 128, 4
# The interpreter pays for each operation of each program, and hardly at all for lanes.
INTERPRETED_LANES = 2048
# A gradient is summed by about this many programs, whatever the device.
_GRADIENT_PROGRAMS = 1024

Arguments = dict[str, Tensor | int]


class Program:
    """A kernel, its Triton function, and its table on each device."""

    def __init__(self, kernel: Kernel, wide: bool) -> None:
        self.kernel, self.wide = kernel, wide
        self.index_type = "int64" if wide else "int32"
        self._function: Any = None
        self._tables: dict[torch.device, Tensor] = {}

    def jobs(self, copies: int, extents: Vector) -> int:
        """Return how many programs cover so many `copies` of an array."""
        counts = [-(-n // step) for n, step in zip(extents, self.kernel.steps, strict=True)]
        return -(-copies * math.prod(counts) // _lanes()) * self.kernel.groups

    def function(self, arguments: Arguments) -> Any:
        """Return the Triton function. It is specialised to no size, stride or alignment."""
        if self._function is None:
            self._function = define(self.kernel.name, self._text(arguments), list(arguments))
        return self._function

    def table(self, device: torch.device) -> Tensor:
        if device not in self._tables:
            with unwatched():
                values = self.kernel.table or [0]
                self._tables[device] = torch.tensor(values, dtype=torch.int32, device=device)
        return self._tables[device]

    def options(self, nvidia: bool) -> dict[str, int]:
        # Unless told that it may use all registers, NVIDIA's assembler can spill a few in a rim.
        room = {"maxnreg": 255} if nvidia and self.kernel.has_rim else {}
        return {"num_warps": _WARPS, "num_stages": 1, **room}

    def run(self, programs: int, arguments: Arguments, device: torch.device) -> None:
        launch = self.function(arguments)[programs, self.kernel.parts]
        with torch.cuda.device(device) if device.type == "cuda" else contextlib.nullcontext():
            launch(*arguments.values(), LANES=_lanes(), **self.options(torch.version.hip is None))

    def _text(self, arguments: Arguments) -> str:
        integers = [name for name, value in arguments.items() if isinstance(value, int)]
        names = [
            f"{name}: tl.{self.index_type}" if name in integers else name for name in arguments
        ]
        lines = [f"program = tl.program_id(0).to(tl.{self.index_type})"]
        # The interpreter ignores annotations, and types an integer by its value.
        lines += [f"{name} = {name}.to(tl.int64)" for name in integers if self.wide]
        header = f"def {self.kernel.name}({', '.join(names)}, LANES: tl.constexpr):"
        return "\n    ".join([header, *lines, *self.kernel.lines]) + "\n"


def analysis(plans: Plans, x: Tensor, taps: Taps, cut: bool, wide: bool) -> Bands:
    bands = empty_bands(plans, x, taps, cut)
    problem, size, copies = _describe(plans, x, taps, wide)
    program = _program("analysis", problem)
    jobs = program.jobs(copies, grid(plans, size))
    program.run(jobs, _arguments(program, problem, x, bands, taps), x.device)
    return bands


def synthesis(plans: Plans, bands: Bands, taps: Taps, size: Vector, wide: bool) -> Tensor:
    batch, _, *shape = bands[0].shape
    x = bands[0].new_empty((batch, *size, *shape[len(size) :]))
    problem, size, copies = _describe(plans, x, taps, wide)
    program = _program("synthesis", problem)
    jobs, (ends, samples) = program.jobs(copies, size), rim.arguments(problem, size)
    arguments = _arguments(program, problem, x, bands, taps) | ends | {"programs": jobs}
    program.run(jobs - (-copies * samples // _lanes()), arguments, x.device)
    return x


def tap_gradient(plans: Plans, x: Tensor, bands: Bands, taps: Taps, wide: bool) -> Taps:
    """Programs fill rows of their own, which are then summed: the order never changes."""
    problem, size, copies = _describe(plans, x, taps, wide)
    gradients = []
    for number, (plan, own) in enumerate(zip(plans, taps, strict=True)):
        program = _program("tap_gradient", problem, number)
        jobs = program.jobs(copies, grid(plans, size))
        programs = min(jobs, -(-_GRADIENT_PROGRAMS // program.kernel.parts))
        partial = own.new_empty((programs * len(plan.stencil.terms), *own.shape))
        more: Arguments = {"partial": partial, "jobs": jobs, "programs": programs}
        program.run(programs, _arguments(program, problem, x, bands, taps) | more, x.device)
        gradients.append(partial.sum(0))
    return tuple(gradients)


# A captured CUDA graph may hold a program's table, so none is ever dropped.
@functools.cache
def _program(name: str, problem: Problem, *options: int) -> Program:
    return Program(getattr(kernels, name)(problem, *options), problem.wide)


def _lanes() -> int:
    return INTERPRETED_LANES if is_interpreted() else LANES


def _describe(plans: Plans, x: Tensor, taps: Taps, wide: bool) -> tuple[Problem, Vector, int]:
    """Return the problem, the signal's size, and how many items and channels there are in all."""
    ndim = count_axes(plans)
    problem = Problem(plans, tuple([tuple(own.shape) for own in taps]), x.ndim > 1 + ndim, wide)
    return problem, tuple(x.shape[1 : 1 + ndim]), len(x) * math.prod(x.shape[1 + ndim :])


def _arguments(
    program: Program, problem: Problem, x: Tensor, bands: Bands, taps: Taps
) -> Arguments:
    low = bands[0]
    high = bands[1] if len(bands) > 1 else low[:, 1:]
    # An empty tensor has no address. Without details, nothing reads this one.
    high = high if high.numel() else low
    found: Arguments = {"x": x, "low": low, "high": high, "table": program.table(x.device)}
    found |= {f"taps{f}": own.contiguous() for f, own in enumerate(taps)}
    found |= {"batch": len(x), "high_band": high.stride(1)}
    axes = [str(i) for i in range(count_axes(problem.plans))]
    for i, axis in enumerate(axes):
        found |= {f"n{axis}": x.shape[1 + i], f"m{axis}": low.shape[2 + i]}
    if problem.channels:
        found["channels"], axes = x.shape[-1], [*axes, "channel"]
    for name, tensor in (("x", x), ("low", low), ("high", high)):
        strides = (tensor.stride(0), *tensor.stride()[-len(axes) :])
        found |= {f"{name}_{axis}": s for axis, s in zip(["item", *axes], strides, strict=True)}
    return found
