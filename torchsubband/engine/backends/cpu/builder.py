"""Making the records of a program's stages, and laying out its scratch memory."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....lattice.integer import Vector
from ...geometry.borders import Border
from ...geometry.plan import Plan
from ...geometry.stencil import reach, transposed
from . import jobs, links
from .jobs import Jobs
from .links import Links
from .lookahead import QUEUE_BYTES
from .moves import RUN_BYTES
from .records import BANDS, CHANNELS, ITEM, ROWS, STRIP, Buffer, Side, Stage
from .simd import BITS

_LINE_BYTES = 64
# A stage after the first copies about this many samples at a time.
_CHUNK_SAMPLES = 8192


class Factor(NamedTuple):
    """One factor of a bank, with the size of its signal and the grid of its bands."""

    number: int
    plan: Plan
    bands: int
    count: int  # type: ignore[assignment]
    size: Vector
    grid: Vector


class Planes(NamedTuple):
    """`count` arrays of `shape`, as the first fields of a `Buffer` place them."""

    fields: tuple[int, int, int, int]
    count: int  # type: ignore[assignment]
    shape: Vector


class End(NamedTuple):
    """One axis of a stage's source or target, before its place in memory is known."""

    size: int
    step: int
    origin: int
    links: Links


class Axis(NamedTuple):
    """Both ends of an axis. Blocks `begin` to `end` are written, and `halo` more are read."""

    source: End
    target: End
    begin: int
    end: int
    halo: int


class Builder:
    """Collects the stages for strips of up to `strip` indices.

    Planes have the axes `before`, then those of the factors, and then one of `inner` samples.
    """

    def __init__(
        self, factors: list[Factor], before: Vector, inner: int, itemsize: int, strip: int
    ) -> None:
        self.before = before
        self.factors, self.inner, self.itemsize, self.strip = factors, inner, itemsize, strip
        self.taps = sum([factor.bands * factor.count for factor in factors])
        self.stages: list[dict[str, int]] = []
        self.arrays: list[object] = []
        self._bytes, self._shared = QUEUE_BYTES, 0

    def store(self, records: Sequence[Sequence[int]]) -> int:
        """Keep records, and return their address."""
        self.arrays.append(array := np.array(records, np.int64))
        return address(array)

    def planes(self, where: int, count: int, shape: Vector) -> Planes:
        row, start = math.prod(shape[1:]), 0
        plane = row * (self.strip if where == STRIP else shape[0])
        if where in (STRIP, ITEM):
            plane = self._spaced(plane)
            start = self._reserve(count * plane)
        return Planes((where, start, plane, row), count, shape)

    def weave(self, kind: int, planes: Planes) -> None:
        row, samples = planes.fields[3], math.prod(planes.shape)
        buffers = self.store([Buffer(*planes.fields, 0, 1), Buffer(BANDS, 0, 0, 0, 0, 0)])
        stage = {"kind": kind, "source": buffers, "target": buffers + _BUFFER_BYTES, "others": 1}
        self.stages.append(stage | {"scale": row, "chunk": samples, "target_bands": planes.count})

    def gather(self, kind: int, planes: Planes) -> None:
        row = planes.fields[3]
        buffers = self.store([Buffer(*planes.fields, 1, 0), Buffer(BANDS, 0, row, row, 1, 0)])
        stage = {"kind": kind, "source": buffers, "target": buffers + _BUFFER_BYTES}
        self.stages.append(stage | {"others": planes.count})

    def split(self, f: int, source: Planes, target: Planes, correlates: bool = False) -> None:
        factor = self.factors[f]
        buffers = [Buffer(*source.fields, 1, 0), Buffer(*target.fields, factor.bands, 1)]
        table = jobs.splitting(factor.plan.stencil, factor.bands, factor.count)
        stage = self._stage(factor, buffers, source.count, (1, factor.bands), table, correlates)
        self._add(stage, factor, _split_axes(factor), table, target.shape)

    def merge(self, f: int, source: Planes, target: Planes, in_order: bool) -> None:
        """Merge one factor's bands, which count slowest if the factors come `in_order`."""
        factor = self.factors[f]
        steps = (1, target.count) if in_order else (factor.bands, 1)
        buffers = [Buffer(*source.fields, *steps), Buffer(*target.fields, 1, 0)]
        table = jobs.merging(transposed(factor.plan.stencil), factor.bands, factor.count)
        stage = self._stage(factor, buffers, target.count, (factor.bands, 1), table, False)
        self._add(stage, factor, _merge_axes(factor), table, target.shape)

    def finish(self) -> tuple[int, int]:
        """Return the stages' address, and the bytes of a thread's memory, the shared area last."""
        start = self._reserve(self._shared)
        for stage in self.stages:
            stage |= {"source_area": start, "target_area": start + stage.get("target_area", 0)}
        return self.store([Stage(**stage) for stage in self.stages]), self._bytes

    def _stage(
        self,
        factor: Factor,
        buffers: list[Buffer],
        others: int,
        bands: tuple[int, int],
        table: Jobs,
        correlates: bool,
    ) -> dict[str, int]:
        first, taps = self.store(buffers), factor.bands * factor.count
        self.arrays.append(table)
        return {
            "source": first,
            "target": first + _BUFFER_BYTES,
            "others": others,
            "correlates": int(correlates),
            "source_bands": bands[0],
            "target_bands": bands[1],
            "jobs": address(table.records),
            "job_count": len(table.records),
            "term_bands": address(table.bands),
            "term_taps": address(table.taps),
            "term_count": len(table.bands),
            "factor": factor.number,
            "taps": taps,
            "earlier_taps": sum([f.bands * f.count for f in self.factors[: factor.number]]),
            "values": self._reserve(2 * len(table.bands)),
            "sums": self._reserve(taps * BITS // 8 // self.itemsize if correlates else 0),
        }

    def _add(
        self, stage: dict[str, int], factor: Factor, axes: list[Axis], table: Jobs, shape: Vector
    ) -> None:
        """Add a stage whose target has `shape`. All axes before the factor's count as one."""
        start = len(self.before) + sum([len(f.size) for f in self.factors[: factor.number]])
        inner = math.prod(shape[start + len(axes) :])
        stage |= {"scale": math.prod(shape[1:start]), "leads": int(not start)}
        self.arrays += [(axis.source.links, axis.target.links) for axis in axes]
        if len(axes) == 1 and inner > 1:
            self._by_rows(stage, axes[0], table, inner)
        else:
            before = [_untouched(math.prod(shape[:start]))] if start or len(axes) == 1 else []
            after = [_untouched(inner)] if inner > 1 else []
            stage["axis"] = int(not start and len(axes) == 1)
            self._by_channels(stage, [*before, *axes, *after], table, len(before))
        self.stages.append(stage)

    def _by_rows(self, stage: dict[str, int], axis: Axis, table: Jobs, inner: int) -> None:
        sides = [
            _side(end, axis, inner, axis.halo, (0, 0, 0)) for end in (axis.source, axis.target)
        ]
        first, room = self.store(sides), len(table.bands) * max(sides[0].width, 1)
        self.arrays.append(offsets := table.blocks * axis.source.step + table.components)
        rows = 2 if stage["leads"] else self.strip * stage["scale"] * axis.target.size + 1
        self._shared = max(self._shared, rows * inner)
        stage |= {"kind": ROWS, "sources": first, "targets": first + _SIDE_BYTES, "room": room}
        stage |= {"offsets": address(offsets), "listed": self._reserve_bytes(24 * room)}
        stage["listed_values"] = self._reserve(2 * room)

    def _by_channels(self, stage: dict[str, int], axes: list[Axis], table: Jobs, own: int) -> None:
        lengths, cut = [axis.end - axis.begin + axis.halo for axis in axes], stage["axis"]
        stage["chunk"] = self.strip * stage["scale"]
        if not stage["leads"]:
            row = math.prod([axis.source.size for axis in axes[1:]]) * stage["source_bands"]
            stage["chunk"] = lengths[0] = min(stage["chunk"], -(-_CHUNK_SAMPLES // row))
        else:
            end = axes[cut].target
            margins = end.links.fields[3] - end.links.fields[0] - end.size
            blocks = (self.strip + margins) // end.step + 2
            lengths[cut] = min(lengths[cut], blocks + axes[cut].halo)
        pitches, channel = _row_major(lengths), self._spaced(math.prod(lengths))
        sides, counts = [], []
        for k in (0, 1):
            ends = [axis.target if k else axis.source for axis in axes]
            steps = [end.step for end in ends]
            stored, apart = _row_major([end.size for end in ends]), _row_major(steps, channel)
            for i, (axis, end) in enumerate(zip(axes, ends, strict=True)):
                # Every position may need each of its links, and some are listed one by one.
                positions, (_, start, stop, _, width, *_) = lengths[i] * end.step, end.links.fields
                low, high = [end.origin + end.step * a for a in (axis.begin, axis.end + axis.halo)]
                linked = max(start - low, 0) + max(high - stop, 0)
                room = max(width, 1) * linked + (positions if i < len(axes) - 2 else 0) + 4
                place = (pitches[i], apart[i], self._reserve_bytes(RUN_BYTES * room))
                # A gradient is read with zeros where its source has a halo.
                halo = axis.halo if k == 0 or stage["correlates"] else 0
                sides.append(_side(end, axis, stored[i], halo, place))
            counts.append(math.prod(steps))
            if k == 0:
                mine = slice(own, own + table.blocks.shape[1])
                offsets = table.blocks @ pitches[mine] + table.components @ apart[mine]
                offsets += table.bands * (counts[0] * channel)
                offsets = np.concatenate([offsets, table.lags @ pitches[mine]])
        self.arrays.append(offsets)
        first, area = (
            self.store(sides),
            (stage["source_bands"] * counts[0] + int(table.lags.any())) * channel,
        )
        self._shared = max(self._shared, area + stage["target_bands"] * counts[1] * channel)
        stage |= {"kind": CHANNELS, "ndim": len(axes), "offsets": address(offsets)}
        stage |= {"sources": first, "targets": first + len(axes) * _SIDE_BYTES, "channel": channel}
        stage |= {"source_channels": counts[0], "target_channels": counts[1], "target_area": area}
        stage["direct"] = int(
            len(axes) == 2 and _is_direct(axes, BITS // 8 // self.itemsize) and not table.lags.any()
        )

    def _spaced(self, samples: int) -> int:
        """Round up to an odd number of lines, so that neighbours fall in different cache sets."""
        line = _LINE_BYTES // self.itemsize
        return (-(-samples // line) | 1) * line

    def _reserve(self, samples: int) -> int:
        return self._reserve_bytes(samples * self.itemsize) // self.itemsize

    def _reserve_bytes(self, count: int) -> int:
        start = self._bytes
        self._bytes += -(-count // _LINE_BYTES) * _LINE_BYTES
        return start


_BUFFER_BYTES, _SIDE_BYTES = 8 * len(Buffer._fields), 8 * len(Side._fields)


def address(array: np.ndarray[tuple[int, ...], np.dtype[np.generic]]) -> int:
    return int(array.__array_interface__["data"][0])


def _split_axes(factor: Factor) -> list[Axis]:
    (stencil, borders), axes = factor.plan, []
    for i, (low, span) in enumerate(zip(*reach(stencil), strict=True)):
        size, stride, phases = factor.size[i], stencil.stride[i], stencil.phases[i]
        blocks, halo = factor.grid[i] // phases, (span - 1) // stride
        read = links.of_signal(borders[i], size, low, low + stride * (blocks + halo))
        target = End(factor.grid[i], phases, 0, _band_links(factor, i))
        axes.append(Axis(End(size, stride, low, read), target, 0, blocks, halo))
    return axes


def _merge_axes(factor: Factor) -> list[Axis]:
    (stencil, borders), axes = factor.plan, []
    reaches = zip(*reach(stencil), *reach(transposed(stencil)), strict=True)
    for i, (low, span, back, back_span) in enumerate(reaches):
        size, stride, phases = factor.size[i], stencil.stride[i], stencil.phases[i]
        border, count, halo = borders[i], factor.grid[i], (back_span - 1) // phases
        if border.rule == "periodization":
            # Wrapping the bands is cheaper than folding the signal.
            written = links.of_signal(
                border, size, 0, size if border.inverse else border.padded(size)
            )
        else:
            written = links.of_signal(
                border, size, low, low + stride * (count // phases - 1) + span
            )
        begin, end = (
            (written.fields[0] - low) // stride,
            (written.fields[3] - 1 - low) // stride + 1,
        )
        read = _band_links(factor, i)
        if border.rule == "periodization":
            reached = (back + phases * begin, back + phases * (end + halo))
            read = links.of_signal(Border("periodic"), count, *reached)
        source, target = End(count, phases, back, read), End(size, stride, low, written)
        axes.append(Axis(source, target, begin, end, halo))
    return axes


def _band_links(factor: Factor, i: int) -> Links:
    border, count = factor.plan.borders[i], factor.grid[i]
    if not border.symmetry:
        return links.plain(count)
    return links.of_mirrored_bands(border, factor.size[i], factor.plan.stencil.stride[i], count)


def _untouched(size: int) -> Axis:
    end = End(size, 1, 0, links.plain(size))
    return Axis(end, end, 0, size, 0)


def _side(end: End, axis: Axis, pitch: int, halo: int, place: tuple[int, int, int]) -> Side:
    blocks = (end.size, pitch, end.step, end.origin, axis.begin, axis.end, halo)
    return Side._make((*blocks, *end.links.fields, *place))


def _is_direct(axes: list[Axis], lanes: int) -> bool:
    """Whether the target's rows are whole blocks, with no links, and at least a vector long."""
    ends = [axis.target for axis in axes]
    plain = all([not (end.origin or end.links.fields[4] or end.size % end.step) for end in ends])
    return plain and ends[1].step == 1 and ends[1].size >= lanes


def _row_major(sizes: Sequence[int], unit: int = 1) -> list[int]:
    """Return the strides of an array of `sizes` whose elements are `unit` apart."""
    strides = [unit] * len(sizes)
    for i in range(len(sizes) - 1, 0, -1):
        strides[i - 1] = strides[i] * sizes[i]
    return strides
