"""The text of the three kernels."""

import functools
import math
from typing import NamedTuple

from ....lattice.integer import Vector
from . import rim, sums, tiles
from .access import Lanes, Problem, Sites, unravel
from .source import Source, Value
from .sums import Placed, Totals
from .tiles import Tile


class Kernel(NamedTuple):
    """A kernel's body, which starts from the number of its `program`, and its table.

    A lane covers `steps` of the result, or in a gradient of the bands, and `groups` programs share
    the same lanes. A gradient's taps are cut into `parts`, along the second axis of the launch.
    """

    name: str
    lines: list[str]
    table: list[int]
    steps: Vector
    groups: int
    parts: int = 1
    has_rim: bool = False


def analysis(problem: Problem) -> Kernel:
    code, chosen = Source(), tiles.nest(problem.factors, False, problem.reads)
    lanes, nest = _place(code, problem, chosen, "program", "m")
    totals = sums.gather(code, nest, lanes.read_signal, {})
    for key, sites, real in sums.outputs(code, nest):
        lanes.write_bands(sites, totals[key], real)
    return Kernel("analysis", code.lines, code.table, _steps(chosen), _groups(chosen))


def synthesis(problem: Problem) -> Kernel:
    """The first `programs` write all but the rim, and any others write that."""
    code, chosen = Source(), tiles.nest(problem.factors, True, 1)
    with code.block("if program < programs"):
        lanes, nest = _place(code, problem, chosen, "program", "n")
        totals = sums.gather(code, nest, functools.partial(lanes.read_bands, wrap=True), {})
        for key, sites, real in sums.outputs(code, nest):
            position = [p for _, *own in sites.values() for p in own]
            inner = [
                code.let(f"({p} >= head{i}) & ({p} < n{i} - tail{i})")
                for i, p in enumerate(position)
            ]
            lanes.write_signal(position, totals[key], code.both([*inner, real]))
    if has_rim := any(map(rim.folds, problem.borders)):
        with code.block("else"):
            rim.write(code, problem, code.let("program - programs"))
    return Kernel("synthesis", code.lines, code.table, _steps(chosen), _groups(chosen), 1, has_rim)


def tap_gradient(problem: Problem, number: int) -> Kernel:
    """One factor's gradient. Each program does some of the `jobs`, and fills a row of `partial`."""
    code, factors = Source(), problem.factors
    own = tiles.gradient_tile(factors.pop(number))
    chosen = tiles.nest(factors, False, problem.reads, own)
    entries, part = range(own.taps.shape[1]), code.let("tl.program_id(1)")
    totals = {(e, o): code.zero() for e in entries for o in range(own.width)}
    with code.loop("program", "jobs", "programs") as job:
        lanes, nest = _place(code, problem, chosen, job, "m", part)
        bands = {
            key: lanes.read_bands(sites, wrap=False, mask=code.both([lanes.live, real]))
            for key, sites, real in sums.outputs(code, nest)
        }

        def correlate(values: Totals, sites: Sites) -> None:
            for e in entries:
                sample = lanes.read_signal(sites | {number: nest[-1].input(code, e)})
                for (o,), value in values.items():
                    code.add(totals[e, o], f"{value} * {sample}")

        sums.scatter(code, nest, bands, correlate, {})
    row = code.let(f"partial + program * {own.taps.max() + 1}")
    for (e, o), total in totals.items():
        place = code.lookup(own.taps[:, e, o], part)
        mask = f", mask={place} >= 0" if own.taps[:, e, o].min() < 0 else ""
        code.emit(f"tl.store({row} + {place}, tl.sum({total}, 0){mask})")
    groups = _groups(chosen[:-1])
    return Kernel("tap_gradient", code.lines, code.table, _steps(chosen), groups, own.groups)


def _place(
    code: Source,
    problem: Problem,
    chosen: list[Tile],
    job: str,
    size: str,
    part: Value | None = None,
) -> tuple[Lanes, list[Placed]]:
    """Find a job's lanes and groups. The last tile's group is `part`, if that is given."""
    given = [] if part is None else [part]
    free = chosen[: len(chosen) - len(given)]
    program, *groups = unravel(code, job, [own.groups for own in free])
    extents = [code.let(f"({size}{i} + {s - 1}) // {s}") for i, s in enumerate(_steps(chosen))]
    lanes = Lanes(code, problem, program, extents)
    return lanes, [
        Placed(own, group, [lanes.index[i] for i in problem.axes(own.number)])
        for own, group in zip(chosen, [*groups, *given], strict=True)
    ]


def _steps(chosen: list[Tile]) -> Vector:
    return tuple([s for own in sorted(chosen, key=lambda t: t.number) for s in own.output_step])


def _groups(chosen: list[Tile]) -> int:
    return math.prod([own.groups for own in chosen])
