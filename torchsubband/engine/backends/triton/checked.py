"""The back end itself: the kernels, each proved on a small input before it sees a user's data.

After any failure it warns, and leaves all calls of this process to the portable back end.
"""

import functools
import math
import warnings
from typing import Any

import torch
from torch import Tensor

from ....lattice.integer import Matrix, Vector
from ...geometry.plan import Plans, grid
from ...geometry.stencil import reach
from .. import portable
from ..interface import Backend, Bands, ChannelsInBatch, Taps, Widened, count_axes
from . import launch, runtime

WARNING = "torchsubband's Triton back end failed"
# The error that a kernel may make on each dtype, relative to the largest value.
TOLERANCES = {torch.float32: 1e-4, torch.float16: 2e-3, torch.bfloat16: 2e-2}
# Tables list every term of a block, and hold 32 bits.
_MOST_TERMS, _FARTHEST = 2**18, 2**24
# Indices reach a few times the size of an axis, so 64 bits take over well before 2³¹.
_NARROW = 2**29


class Checked:
    """`failure` says why it has stood down, if it has."""

    def __init__(self) -> None:
        self.failure: str | None = None
        self._proved: set[tuple[Any, ...]] = set()

    def serves(self, like: Tensor) -> bool:
        """Whether a call on this tensor is worth bringing here."""
        if self.failure or like.dtype in (torch.float64, torch.complex128):
            return False
        return like.is_cuda or (like.is_cpu and runtime.is_interpreted())

    def analysis(self, plans: Plans, x: Tensor, taps: Taps, cut: bool) -> Bands:
        size = tuple(x.shape[1:])
        bands: Bands = self._run("analysis", plans, (x,), taps, size, x, taps, cut)
        return bands

    def synthesis(self, plans: Plans, bands: Bands, taps: Taps, size: Vector) -> Tensor:
        whole = (*size, *bands[0].shape[2 + len(size) :])
        x: Tensor = self._run("synthesis", plans, bands, taps, whole, bands, taps, size)
        return x

    def tap_gradient(self, plans: Plans, x: Tensor, bands: Bands, taps: Taps) -> Taps:
        size = tuple(x.shape[1:])
        found: Taps = self._run("tap_gradient", plans, (x, *bands), taps, size, x, bands, taps)
        return found

    def _run(
        self, name: str, plans: Plans, data: Bands, taps: Taps, size: Vector, *arguments: Any
    ) -> Any:
        """Run an operation on a signal of `size`, which ends in its channels if it has any."""
        like, channels = data[0], len(size) > count_axes(plans)
        shapes = tuple([tuple(own.shape) for own in taps])
        if not self.failure and _covers(plans, shapes) and _takes(plans, data, taps, size):
            wide = _is_wide(plans, data, taps, size)
            case = (name, plans, shapes, channels, wide, like.dtype, like.device)
            try:
                if case not in self._proved:
                    _prove(*case)
                    self._proved.add(case)
                return getattr(launch, name)(plans, *arguments, wide)
            except torch.OutOfMemoryError:
                raise
            except Exception as error:
                self.failure = f"{type(error).__name__}: {error}".strip()[-400:]
                warnings.warn(
                    f"{WARNING}, so the portable one takes over; please report this with the "
                    f"output of `torchsubband doctor --json`. {self.failure}",
                    stacklevel=2,
                )
        return getattr(Widened(_portable(channels)), name)(plans, *arguments)


BACKEND = Checked()


def _portable(channels: bool) -> Backend:
    return ChannelsInBatch(portable) if channels else portable


@functools.lru_cache(maxsize=512)
def _covers(plans: Plans, shapes: Matrix) -> bool:
    """Whether the taps have no groups, and each meets its own sample once in each phase."""
    if count_axes(plans) > 3 or any([len(shape) != 2 for shape in shapes]):
        return False
    for (stencil, _), (bands, count) in zip(plans, shapes, strict=True):
        terms = max(bands * count * len(stencil.terms), math.prod(stencil.stride))
        if not 0 < bands * count <= terms <= _MOST_TERMS:
            return False
        if any([abs(low) + span > _FARTHEST for low, span in zip(*reach(stencil), strict=True)]):
            return False
        for group in stencil.terms:
            if sorted([t for t, _ in group]) != list(range(count)):
                return False
            if len({offset for _, offset in group}) < count:
                return False
    return True


def _takes(plans: Plans, data: Bands, taps: Taps, size: Vector) -> bool:
    """A kernel checks no bounds, so tensors that do not fit get the portable back end's errors."""
    like = data[0]
    return (
        like.dtype in TOLERANCES
        and all([part.dtype == like.dtype for part in data])
        and all([own.dtype == torch.float32 for own in taps])
        and all([t.device == like.device and not t.is_neg() for t in (*data, *taps)])
        and len(like) * math.prod(size) * math.prod(grid(plans, size)) > 0
        and _wraps_whole_blocks(plans, size)
        and _bands_fit(plans, data, taps, size)
    )


def _wraps_whole_blocks(plans: Plans, size: Vector) -> bool:
    axes = [axis for s, borders in plans for axis in zip(borders, s.stride, strict=True)]
    return not any(
        [
            border.rule == "periodization" and (border.padded(n) % stride or border.extra)
            for (border, stride), n in zip(axes, size, strict=False)
        ]
    )


def _bands_fit(plans: Plans, data: Bands, taps: Taps, size: Vector) -> bool:
    found = [tuple(part.shape) for part in data if part.ndim == len(size) + 2]
    count, shape = math.prod(map(len, taps)), (*grid(plans, size), *size[count_axes(plans) :])
    return found in [
        [(len(data[0]), k, *shape) for k in ks] for ks in ([], [count], [1, count - 1])
    ]


def _is_wide(plans: Plans, data: Bands, taps: Taps, size: Vector) -> bool:
    """Whether an input or a result is large enough to need 64-bit indices."""
    spans = [sum([(n - 1) * s for n, s in zip(t.shape, t.stride(), strict=True)]) for t in data]
    bands = (*map(len, taps), *grid(plans, size), *size[count_axes(plans) :])
    return max(*spans, *[len(data[0]) * math.prod(shape) for shape in (size, bands)]) >= _NARROW


def _prove(
    name: str,
    plans: Plans,
    shapes: Matrix,
    channels: bool,
    wide: bool,
    dtype: torch.dtype,
    device: torch.device,
) -> None:
    """Raise unless the very kernel that a call needs agrees with float64 on the CPU."""
    generator, size = torch.Generator().manual_seed(0), _small_size(plans)

    def draw(*shape: int, dtype: torch.dtype = dtype) -> Tensor:
        return torch.randn(shape, generator=generator, dtype=torch.float32, device="cpu").to(dtype)

    last, count = (2,) if channels else (), math.prod([bands for bands, _ in shapes])
    signal, subbands = draw(2, *size, *last), draw(2, count, *grid(plans, size), *last)
    weights = [draw(*shape, dtype=torch.float32) / math.sqrt(shape[1]) for shape in shapes]

    def run(backend: Any, to: Any, *options: bool) -> Bands:
        x, bands, taps = signal.to(to), (subbands.to(to),), tuple([w.to(to) for w in weights])
        if name == "synthesis":
            return (backend.synthesis(plans, bands, taps, size, *options),)
        arguments = (x, taps, False) if name == "analysis" else (x, bands, taps)
        return tuple(getattr(backend, name)(plans, *arguments, *options))

    expected = run(_portable(channels), torch.float64)
    for found, wanted in zip(run(launch, device, wide), expected, strict=True):
        error, scale = (found.cpu() - wanted).abs().max().item(), wanted.abs().max().item()
        if not error <= TOLERANCES[found.dtype] * scale:
            raise ArithmeticError(
                f"its {name} of {dtype} on {device} is off by {error:.3g} in {scale:.3g}"
            )


def _small_size(plans: Plans) -> Vector:
    """Return a size with an inside and two ends, and with padding where the border allows it."""
    size = []
    for stencil, borders in plans:
        for border, stride, span in zip(borders, stencil.stride, reach(stencil)[1], strict=True):
            period = math.lcm(stride, border.multiple)
            whole = -(-max(min(2 * span + 4, 24), 2 * stride) // period) * period
            size.append(whole - int(border.multiple > 1 or border.rule != "periodization"))
    return tuple(size)
