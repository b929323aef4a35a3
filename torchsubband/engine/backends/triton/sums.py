"""Writing the nested sums over tiles, and their transpose."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .access import Sites
from .source import Source, Value
from .tiles import Tile

# A variable for each choice of one output from each tile.
Totals = dict[tuple[int, ...], str]


class Placed(NamedTuple):
    """One `group` of a tile, and which of its `blocks` each lane has along each axis."""

    tile: Tile
    group: Value
    blocks: Sequence[Value]

    def input(self, code: Source, entry: Value) -> list[Value]:
        return self._site(code, self.tile.inputs, entry, self.tile.input_step)

    def output(self, code: Source, o: int) -> list[Value]:
        return self._site(code, self.tile.outputs, o, self.tile.output_step)

    def pick(self, code: Source, values: NDArray[np.int64], entry: Value) -> Value:
        """Return `values[group, entry]`."""
        if isinstance(entry, int):
            return code.lookup(values[:, entry], self.group)
        return code.lookup(values, code.linear((self.group, values.shape[1]), (entry, 1)))

    def _site(
        self, code: Source, sites: NDArray[np.int64], entry: Value, steps: Sequence[int]
    ) -> list[Value]:
        band, *offsets = [self.pick(code, sites[..., i], entry) for i in range(sites.shape[2])]
        axes = zip(self.blocks, steps, offsets, strict=True)
        return [band, *[code.linear((index, step), (offset, 1)) for index, step, offset in axes]]


def outputs(
    code: Source, nest: Sequence[Placed]
) -> Iterator[tuple[tuple[int, ...], Sites, str | None]]:
    """Yield each result's key, its sites, and the condition that it is real."""
    for key in _keys(nest):
        pairs = list(zip(nest, key, strict=True))
        flags = [code.lookup(own.tile.real[:, o], own.group) for own, o in pairs]
        real = code.both([None if flag == 1 else code.let(f"{flag} != 0") for flag in flags])
        yield key, {own.tile.number: own.output(code, o) for own, o in pairs}, real


def gather(
    code: Source, nest: Sequence[Placed], read: Callable[[Sites], str], sites: Sites
) -> Totals:
    """Write the sums of taps times samples. The outer tiles have fixed these `sites`."""
    if not nest:
        return {(): read(sites)}
    own, totals = nest[0], {key: code.zero() for key in _keys(nest)}
    for entry in _entries(code, own.tile):
        inner = gather(code, nest[1:], read, sites | {own.tile.number: own.input(code, entry)})
        for o, tap, used in _taps(code, own, entry):
            for key, value in inner.items():
                code.add(totals[o, *key], f"{tap} * {value}", used)
    return totals


def scatter(
    code: Source,
    nest: Sequence[Placed],
    values: Totals,
    use: Callable[[Totals, Sites], None],
    sites: Sites,
) -> None:
    """Write the transpose of `gather` for all tiles but the last, and `use` it at each input."""
    if len(nest) == 1:
        use(values, sites)
        return
    own = nest[0]
    for entry in _entries(code, own.tile):
        inner = {key: code.zero() for key in _keys(nest[1:])}
        for o, tap, used in _taps(code, own, entry):
            for key, total in inner.items():
                code.add(total, f"{tap} * {values[o, *key]}", used)
        scatter(code, nest[1:], inner, use, sites | {own.tile.number: own.input(code, entry)})


def _keys(nest: Sequence[Placed]) -> Iterator[tuple[int, ...]]:
    return itertools.product(*[range(own.tile.width) for own in nest])


def _entries(code: Source, tile: Tile) -> Iterator[Value]:
    """Yield each input's number, or else the counter of a loop over them."""
    count = tile.taps.shape[1]
    if tile.unrolled:
        yield from range(count)
    else:
        with code.loop(count) as entry:
            yield entry


def _taps(code: Source, own: Placed, entry: Value) -> Iterator[tuple[int, str, str | None]]:
    """Yield each output that an input may feed, the tap, and the condition that it does."""
    for o in range(own.tile.width):
        numbers = own.tile.taps[..., o]
        if (number := own.pick(code, numbers, entry)) == -1:
            continue
        address = f"taps{own.tile.number} + {number}"
        if isinstance(number, int) or numbers.min() >= 0:
            yield o, code.let(f"tl.load({address})"), None
        else:
            used = code.let(f"{number} >= 0")
            yield o, code.let(f"tl.load({address}, mask={used}, other=0.)"), used
