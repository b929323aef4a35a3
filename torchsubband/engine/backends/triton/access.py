"""How a lane finds its place, and reaches the signal and the bands from there.

A kernel's arguments have these names. The tensors are `x`, `low` (band 0), `high` (the others) and
`taps0` onwards. The sizes are `batch`, `channels`, `n0` onwards for the signal, and `m0` onwards
for the bands. A stride is named like `x_item`, `x_0`, `x_channel` or `high_band`.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from ....lattice.integer import Matrix
from ...geometry.borders import Border
from ...geometry.plan import Plans
from . import borders
from .borders import Read
from .source import Source, Value
from .tiles import Factor

# Each factor's band, and then its position along each of its axes.
Sites = dict[int, list[Value]]


class Problem(NamedTuple):
    """All that a kernel's text depends on. `wide` indices have 64 bits, and others 32."""

    plans: Plans
    shapes: Matrix
    channels: bool
    wide: bool

    @property
    def factors(self) -> list[Factor]:
        return [Factor(f, plan.stencil, *self.shapes[f]) for f, plan in enumerate(self.plans)]

    @property
    def borders(self) -> list[Border]:
        return [border for plan in self.plans for border in plan.borders]

    @property
    def reads(self) -> int:
        """How many samples stand in for one position."""
        return math.prod([borders.TERMS.get(border.rule, 1) for border in self.borders])

    def axes(self, factor: int) -> range:
        start = sum([len(plan.borders) for plan in self.plans[:factor]])
        return range(start, start + len(self.plans[factor].borders))


class Lanes:
    """The lanes of one program, among `extents` of them for each item and channel.

    Channels count fastest, and then the last axis, so that neighbours read neighbouring memory.
    Lanes past the end repeat the last one, and are not `live`.
    """

    def __init__(self, code: Source, problem: Problem, program: Value, extents: list[str]) -> None:
        self.code, self.problem = code, problem
        extents = [*extents, "channels"] if problem.channels else extents
        total = code.let(" * ".join(["batch", *extents]))
        lane = code.let(f"{program} * LANES + tl.arange(0, LANES)")
        self.live = code.let(f"{lane} < {total}")
        self._item, *self.index = unravel(
            code, code.let(f"tl.minimum({lane}, {total} - 1)"), extents
        )
        self._channel = self.index.pop() if problem.channels else 0

    def read_signal(self, sites: Sites) -> str:
        """Return the signal as its borders continue it."""
        axes = enumerate(zip(self.problem.borders, _position(sites), strict=True))
        choices = [borders.reads(self.code, border, p, f"n{i}") for i, (border, p) in axes]
        terms = [
            self._load(self._address("x", [read.sample for read in reads]), reads)
            for reads in itertools.product(*choices)
        ]
        return terms[0] if len(terms) == 1 else self.code.variable(" + ".join(terms))

    def write_signal(self, position: Sequence[Value], value: str, mask: str | None) -> None:
        mask = self.code.both([self.live, mask])
        self.code.emit(f"tl.store({self._address('x', position)}, {value}, mask={mask})")

    def read_bands(self, sites: Sites, *, wrap: bool, mask: str | None = None) -> str:
        """Return a band's sample. Beyond its ends that is zero, unless periodization may `wrap`."""
        reads = []
        for i, (border, m) in enumerate(zip(self.problem.borders, _position(sites), strict=True)):
            rule = "periodic" if wrap and border.rule == "periodization" else "zero"
            reads += borders.RULES[rule](self.code, m, f"m{i}")
        address = self._band_address(sites, [read.sample for read in reads])
        return self._load(address, [*reads, *self._mirrored(sites), Read(0, None, mask)])

    def write_bands(self, sites: Sites, value: str, mask: str | None) -> None:
        code, position = self.code, _position(sites)
        for _, weight, kept in self._mirrored(sites):
            value = f"{value} * {weight}" if weight else value
            value = f"tl.where({kept}, {value}, 0.)" if kept else value
        inside = [code.let(f"{m} < m{i}") for i, m in enumerate(position)]
        mask = code.both([self.live, *inside, mask])
        code.emit(f"tl.store({self._band_address(sites, position)}, {value}, mask={mask})")

    def _mirrored(self, sites: Sites) -> list[Read]:
        found = []
        for f, (stencil, ends) in enumerate(self.problem.plans):
            band, *position = sites[f]
            for border, stride, m, i in zip(
                ends, stencil.stride, position, self.problem.axes(f), strict=True
            ):
                found.append(borders.mirrored_band(self.code, border, stride, band, m, f"n{i}"))
        return found

    def _load(self, address: str, reads: Sequence[Read]) -> str:
        mask = self.code.both([read.mask for read in reads])
        options = f", mask={mask}, other=0." if mask else ""
        weights = [read.weight for read in reads if read.weight]
        return self.code.variable(
            " * ".join([f"tl.load({address}{options}).to(tl.float32)", *weights])
        )

    def _address(self, tensor: str, position: Sequence[Value], band: Value = 0) -> str:
        terms: list[tuple[Value, Value]] = [(tensor, 1), (self._item, f"{tensor}_item")]
        terms += [(self._channel, f"{tensor}_channel"), (band, f"{tensor}_band")]
        return str(
            self.code.linear(*terms, *[(p, f"{tensor}_{i}") for i, p in enumerate(position)])
        )

    def _band_address(self, sites: Sites, position: Sequence[Value]) -> str:
        counts, bands = [k for k, _ in self.problem.shapes], [sites[f][0] for f in sorted(sites)]
        band = self.code.linear(*[(k, math.prod(counts[f + 1 :])) for f, k in enumerate(bands)])
        if band == 0:
            return self._address("low", position)
        high = self._address("high", position, self.code.linear((band, 1), (-1, 1)))
        if any([isinstance(k, int) and k > 0 for k in bands]):
            return high
        return self.code.let(f"tl.where({band} == 0, {self._address('low', position)}, {high})")


def unravel(code: Source, index: Value, extents: Sequence[Value]) -> list[Value]:
    """Return what is left of a flat index, and then its place along each of these extents."""
    places: list[Value] = []
    for extent in extents[::-1]:
        places.append(0 if extent == 1 else code.let(f"{index} % {extent}"))
        index = index if extent == 1 else code.let(f"{index} // {extent}")
    return [index, *places[::-1]]


def _position(sites: Sites) -> list[Value]:
    return [p for f in sorted(sites) for p in sites[f][1:]]
