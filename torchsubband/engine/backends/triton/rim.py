"""The rim of a synthesis: the samples onto which positions beyond the ends fold back.

Adding those in from outside would take atomics. So each sample near an end has a lane of its own,
which looks for the positions that read it and sums their syntheses, always in the same order.

Along axis 0 the rim is the first `head0` and the last `tail0` samples, and there are `before0`
positions before the start and `outside0` in all.
"""

import functools
import math

from ....lattice.integer import Vector
from ...geometry.borders import Border
from ...geometry.plan import grid
from ...geometry.stencil import reach
from . import borders, tiles
from .access import Lanes, Problem, unravel
from .source import Source, Value
from .sums import Placed, gather


def folds(border: Border) -> bool:
    """Whether an axis can have a rim. Periodization wraps the bands, and folds only its padding."""
    if border.rule == "periodization":
        return border.multiple > 1 and not border.inverse
    return border.rule != "zero"


def arguments(problem: Problem, size: Vector) -> tuple[dict[str, int], int]:
    """Return the arguments that describe the rim, and how many samples it has."""
    found: dict[str, int] = {}
    inner, counts = 1, grid(problem.plans, size)
    for f, (stencil, ends) in enumerate(problem.plans):
        axes = zip(problem.axes(f), ends, *reach(stencil), *stencil[:2], strict=True)
        for i, border, low, span, stride, phases in axes:
            n, before, after, head, tail = size[i], 0, 0, 0, 0
            if folds(border) and border.rule == "periodization":
                after = border.padded(n) - n
                tail = min(after, 1)
            elif folds(border):
                before = max(-low, 0)
                after = max(low + stride * (counts[i] // phases - 1) + span - n, 0)
                width = 2 if border.rule in ("constant", "smooth") else max(before, after) + 1
                head = min(width, n)
                tail = min(width, n - head)
            found |= {f"head{i}": head, f"tail{i}": tail}
            found |= {f"before{i}": before, f"outside{i}": before + after}
            inner *= n - head - tail
    return found, math.prod(size) - inner


def write(code: Source, problem: Problem, program: str) -> None:
    """Write what the programs of the rim do."""
    lanes, samples = _place(code, problem, program)
    total = code.zero()

    def visit(position: list[Value], weight: str) -> None:
        i = len(position)
        if i == len(samples):
            value = _synthesis(code, lanes, position)
            code.add(total, f"{weight} * {value}", f"{weight} != 0")
        elif not folds(problem.borders[i]):
            visit([*position, samples[i]], weight)
        else:
            # Turn −1 is the sample's own position. Each lane then skips to its next one outside.
            count = code.let(f"outside{i}.to(tl.int32)")
            turn = code.variable("tl.full([LANES], -1, tl.int32)")
            with code.block(f"while tl.min({turn}, 0) < {count}"):
                now = code.variable(turn)
                p = code.let(f"tl.where({now} < 0, {samples[i]}, {_outside(code, i, now)})")
                share = _share(code, problem, i, p, samples[i])
                visit(
                    [*position, p], code.let(f"tl.where({now} < {count}, {weight} * {share}, 0.)")
                )
                code.emit(f"{turn} = tl.full([LANES], 0, tl.int32) + {count}")
                with code.loop(count) as later:
                    share = _share(code, problem, i, _outside(code, i, later), samples[i])
                    found = f"({later} > {now}) & ({later} < {turn}) & ({share} != 0)"
                    code.emit(f"{turn} = tl.where({found}, {later}, {turn})")

    visit([], code.let("tl.full([LANES], 1, tl.float32)"))
    lanes.write_signal(samples, total, None)


def _place(code: Source, problem: Problem, program: str) -> tuple[Lanes, list[str]]:
    """Give each lane a sample. Slab i holds those whose first axis in the rim is axis i."""
    axes = range(len(problem.borders))
    rims = [code.let(f"head{i} + tail{i}") for i in axes]
    inner = [code.let(f"n{i} - {rims[i]}") for i in axes]
    starts = ["0"]
    for i in axes:
        slab = " * ".join([*inner[:i], rims[i], *[f"n{j}" for j in axes[i + 1 :]]])
        starts.append(code.let(f"{starts[-1]} + {slab}"))
    lanes = Lanes(code, problem, program, [starts[-1]])
    [index] = lanes.index
    reached = [code.let(f"{index} >= {start}") for start in starts]
    offset = functools.reduce(
        lambda rest, i: f"tl.where({reached[i]}, {starts[i]}, {rest})", axes, "0"
    )
    extents = [
        code.let(f"tl.where({reached[i + 1]}, {inner[i]}, tl.where({reached[i]}, {rims[i]}, n{i}))")
        for i in axes
    ]
    samples = []
    for i, u in enumerate(unravel(code, code.let(f"{index} - {offset}"), extents)[1:]):
        in_rim = f"tl.where({reached[i]} & ({u} >= head{i}), {u} + {inner[i]}, {u})"
        samples.append(code.let(f"tl.where({reached[i + 1]}, {u} + head{i}, {in_rim})"))
    return lanes, samples


def _outside(code: Source, i: int, turn: str) -> str:
    return code.let(f"{turn} - before{i} + tl.where({turn} < before{i}, 0, n{i})")


def _share(code: Source, problem: Problem, i: int, p: str, sample: str) -> str:
    """Return the weight with which position `p` of axis i reads a sample."""
    terms = []
    for index, weight, mask in borders.reads(code, problem.borders[i], p, f"n{i}"):
        hit = code.both([code.let(f"{sample} == {index}"), mask])
        terms.append(f"tl.where({hit}, {weight or '1.'}, 0.)")
    return code.let(" + ".join(terms))


def _synthesis(code: Source, lanes: Lanes, position: list[Value]) -> str:
    """Synthesize one position in each lane. Its place within its block picks the tile's group."""
    nest = []
    for factor in lanes.problem.factors:
        group: Value = 0
        blocks = []
        for i, stride in zip(lanes.problem.axes(factor.number), factor.stencil.stride, strict=True):
            place = borders.modulo(code, position[i], stride)
            group = code.linear((group, stride), (place, 1))
            blocks.append(code.let(f"({position[i]} - {place}) // {stride}"))
        nest.append(Placed(tiles.tile(factor, True, 1), group, blocks))
    [value] = gather(code, nest, functools.partial(lanes.read_bands, wrap=True), {}).values()
    return value
