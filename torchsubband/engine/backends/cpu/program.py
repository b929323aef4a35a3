"""Programs: the stages that a strip goes through, for one operation at one size."""

import functools
import math
from typing import Literal, NamedTuple

from ....lattice.integer import Vector
from ...geometry import plan as geometry
from ...geometry.plan import Plans
from ...geometry.stencil import reach
from .builder import Builder, Factor, Planes
from .records import BANDS, GATHER, ITEM, SCATTER, SIGNAL, STRIP, UNWEAVE, WEAVE, Program

Operation = Literal["analysis", "synthesis", "tap_gradient"]

# A strip has about this many samples for each band, so that it stays in the cache and
# its sums are still long.
_BAND_SAMPLES = 1024
_LEAST_SAMPLES = 8192
# A strip that is copied brings its halo along, and is at least this many times as long.
_HALOS = 4


class Compiled(NamedTuple):
    """The address of a `Program`, what a call needs to know of it, and all that it points at."""

    address: int
    strips: int
    scratch_bytes: int
    grid: Vector
    arrays: list[object]


@functools.lru_cache(maxsize=512)
def build(
    operation: Operation,
    plans: Plans,
    taps: tuple[Vector, ...],
    shape: Vector,
    batch: int,
    woven: bool,
    itemsize: int,
) -> Compiled:
    """Plan an operation on items of `shape`, with taps of shapes `(bands, count)`.

    Given a `batch`, the strips cut that, and all its items are one. `woven` bands have their band
    axis last in memory.
    """
    factors, start = [], 0
    for i, (plan, (bands, count)) in enumerate(zip(plans, taps, strict=True)):
        size = shape[start : start + len(plan.borders)]
        grid = geometry.grid((plan,), size)
        factors.append(Factor(i, geometry.fitted(plan, size), bands, count, size, grid))
        start += len(size)
    inner, merges = math.prod(shape[start:]), operation == "synthesis"
    length, base, span = _strips(factors, inner, merges)
    if batch:
        length, base, span = batch, 0, -(-_LEAST_SAMPLES // math.prod(shape))
    before = (batch,) if batch else ()
    builder = Builder(factors, before, inner, itemsize, min(length, span - base))
    subbands = _bands(builder, woven, operation != "analysis")
    _STAGES[operation](builder, builder.planes(SIGNAL, 1, before + shape), subbands)
    if operation == "analysis" and batch:
        builder.gather(SCATTER, subbands)
    elif operation == "analysis" and woven:
        builder.weave(WEAVE, subbands)
    (stages, scratch), strips = builder.finish(), -(-length // span)
    grid = tuple([n for factor in factors for n in factor.grid])
    writes = {"analysis": BANDS, "synthesis": SIGNAL}.get(operation, -1)
    plane = 0 if batch or woven or strips == 1 else math.prod(grid) * inner
    fields = (strips, length, base, span, scratch, builder.taps, writes, plane, batch or 1)
    record = builder.store([Program(stages, len(builder.stages), *fields)])
    return Compiled(record, strips, scratch, grid, builder.arrays)


def _strips(factors: list[Factor], inner: int, merges: bool) -> tuple[int, int, int]:
    """Return the length of the first stage's target axis, and the base and span of its strips."""
    first = factors[0]
    (low, span), (stride, phases, _) = reach(first.plan.stencil), first.plan.stencil
    samples = math.prod([n for factor in factors for n in factor.size]) * inner
    block = samples // first.size[0] * stride[0]
    # Where rows are summed as they lie, only the other factors' bands shorten the sums.
    wanted = max(_LEAST_SAMPLES, _BAND_SAMPLES * math.prod([factor.bands for factor in factors]))
    blocks = -(-wanted // block)
    if len(first.size) > 1 or (len(factors) == 1 and inner == 1):
        blocks = max(blocks, _HALOS * ((span[0] - 1) // stride[0]))
    if merges:
        return first.size[0], -(-low[0] % stride[0]), blocks * stride[0]
    return first.grid[0], 0, blocks * phases[0]


def _bands(builder: Builder, woven: bool, reads: bool) -> Planes:
    count = math.prod([factor.bands for factor in builder.factors])
    where = ITEM if woven and reads else STRIP if woven or builder.before else BANDS
    planes = builder.planes(where, count, _shape(builder, len(builder.factors), False))
    if where == ITEM:
        builder.weave(UNWEAVE, planes)
    elif where == STRIP and reads:
        builder.gather(GATHER, planes)
    return planes


def _analysis(builder: Builder, signal: Planes, bands: Planes) -> None:
    states = [signal, *_between(builder, False), bands]
    for f in range(len(builder.factors)):
        builder.split(f, states[f], states[f + 1])


def _synthesis(builder: Builder, signal: Planes, bands: Planes) -> None:
    """The first factor comes first here too, so that the others need no halo."""
    states = [bands, *_between(builder, True), signal]
    for f in range(len(builder.factors)):
        builder.merge(f, states[f], states[f + 1], in_order=True)


def _tap_gradient(builder: Builder, signal: Planes, bands: Planes) -> None:
    """Differentiate the analysis in reverse mode, within each strip."""
    inputs, gradients = [signal, *_between(builder, False)], [*_between(builder, False), bands]
    for f in range(len(inputs) - 1):
        builder.split(f, inputs[f], inputs[f + 1])
    for f in range(len(inputs) - 1, -1, -1):
        builder.split(f, inputs[f], gradients[f], correlates=True)
        if f:
            builder.merge(f, gradients[f], gradients[f - 1], in_order=False)


def _between(builder: Builder, merges: bool) -> list[Planes]:
    """Return scratch planes for what each factor but the last leaves."""
    bands = [factor.bands for factor in builder.factors]
    return [
        builder.planes(
            STRIP, math.prod(bands[f:] if merges else bands[:f]), _shape(builder, f, merges)
        )
        for f in range(1, len(bands))
    ]


def _shape(builder: Builder, done: int, merges: bool) -> Vector:
    """Return the shape of a plane once `done` factors have run."""
    sizes = [f.size if (f.number < done) == merges else f.grid for f in builder.factors]
    return (*builder.before, *[n for size in sizes for n in size], builder.inner)


_STAGES = {"analysis": _analysis, "synthesis": _synthesis, "tap_gradient": _tap_gradient}
