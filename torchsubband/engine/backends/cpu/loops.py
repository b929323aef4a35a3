"""The kernel: the loop over strips that every thread runs."""

from .lookahead import foresee
from .moves import copy, side_at
from .native import (
    NO,
    ONE,
    ZERO,
    Pointer,
    address,
    compiled,
    doubles,
    index_of,
    inline,
    integers,
    reader,
    samples,
    take,
)
from .records import (
    BANDS,
    CHANNELS,
    GATHER,
    ROWS,
    SIGNAL,
    SPACING,
    STRIP,
    UNWEAVE,
    Buffer,
    Program,
    Stage,
    Work,
)
from .simd import lanes, load, splat, store, total
from .stages import Planes, Span, by_channels, by_rows

work_at, program_at, stage_at = reader(Work), reader(Program), reader(Stage)
buffer_at = reader(Buffer)
_WORK_FIELDS = len(Work._fields)


def run(start: Pointer) -> None:
    """Do the tasks of the `Work` at `start`, a pointer that has the type of the samples."""
    work = work_at(address(start), 0)
    program, counters = program_at(work.program, 0), integers(work.counters)
    member = take(counters, 0)
    memory = samples(start, work.scratch + member * program.scratch_bytes)
    taps, group, unwoven = integers(address(start) + 8 * _WORK_FIELDS), -ONE, -ONE
    _reset(memory, program)
    for turn in range(work.parts):
        # A thread starts on its own part, which its cache may hold, and then helps slower ones.
        part = (member + turn) % work.parts
        for _ in range(work.chunks):
            taken = take(counters, SPACING * (1 + part))
            if taken >= work.chunks:
                break
            chunk, chunks = part * work.chunks + taken, work.parts * work.chunks
            for task in range(work.tasks * chunk // chunks, work.tasks * (chunk + 1) // chunks):
                item, strip = divmod(task, program.strips)
                own = item % work.groups if work.groups > 1 else 0
                if own != group:
                    _flush(memory, work, chunk, group)
                    _take_taps(memory, program, taps, own)
                    group = own
                low = program.base + strip * program.span if strip else 0
                high = program.base + (strip + 1) * program.span
                high = high if strip + 1 < program.strips else program.size
                foresee(memory, work, program, item, strip)
                _task(memory, work, item, (low, high), item != unwoven)
                unwoven = item
            _flush(memory, work, chunk, group)


@compiled
def _task(memory: Pointer, work: Work, item: int, strip: Span, is_new: bool) -> None:
    program = program_at(work.program, 0)
    for s in range(program.count):
        stage = stage_at(program.stages, s)
        low, high = strip[0] * stage.scale, strip[1] * stage.scale
        for other in range(stage.others):
            source = _planes(memory, work, buffer_at(stage.source, 0), item, strip[0], other)
            target = _planes(memory, work, buffer_at(stage.target, 0), item, strip[0], other)
            if stage.kind == CHANNELS:
                for first in range(low, high, stage.chunk):
                    own = (first, min(first + stage.chunk, high))
                    by_channels(memory, stage, source, target, own)
            elif stage.kind == ROWS:
                whole, first_axis = (ZERO, side_at(stage.targets, 0).size), stage.leads != 0
                own, outer = ((low, high), (ZERO, ONE)) if first_axis else (whole, (low, high))
                by_rows(memory, stage, source, target, own, outer)
            elif stage.kind >= GATHER:
                row = buffer_at(stage.source, 0).row
                pitch = work.details_item if other else work.low_item
                stored, kept = (target[0] + low * pitch, pitch), (source[0] + low * row, row)
                shape = (high - low, ZERO, row, ONE, ZERO)
                copy(memory, stored, kept, shape, 1.0, NO, stage.kind == GATHER)
            elif is_new or stage.kind != UNWEAVE:
                bands, inward = stage.target_bands, stage.kind == UNWEAVE
                first, count = (ZERO, stage.chunk) if inward else (low, high - low)
                shape = (ONE, ZERO, count * bands, bands, source[2])
                woven, apart = (target[0] + first * bands, ZERO), (source[0] + first, ZERO)
                copy(memory, woven, apart, shape, 1.0, NO, inward)


@inline
def _planes(
    memory: Pointer, work: Work, buffer: Buffer, item: int, first: int, other: int
) -> Planes:
    """Return where index 0 of the strip's axis would lie in each of a stage's bands."""
    if buffer.where == SIGNAL:
        low = details = index_of(memory, work.signal) + item * work.signal_item
    elif buffer.where == BANDS:
        low = index_of(memory, work.low) + item * work.low_item
        details = index_of(memory, work.details) + item * work.details_item - buffer.plane
    else:
        low = details = buffer.start - (first * buffer.row if buffer.where == STRIP else 0)
    band = other * buffer.other_step
    rest = details + band * buffer.plane
    return rest if band else low, rest, buffer.step * buffer.plane


@compiled
def _reset(memory: Pointer, program: Program) -> None:
    """Forget the runs of the last call that used this memory, and clear the gradient's sums."""
    for s in range(program.count):
        stage = stage_at(program.stages, s)
        for i in range(stage.ndim if stage.kind == CHANNELS else 0):
            integers(address(memory) + side_at(stage.sources, i).runs)[1] = 0
            integers(address(memory) + side_at(stage.targets, i).runs)[1] = 0
        for tap in range(stage.taps if stage.correlates else 0):
            store(memory, stage.sums + tap * lanes(memory), splat(memory, 0.0))


@compiled
def _take_taps(memory: Pointer, program: Program, addresses: Pointer, group: int) -> None:
    """Put each term's two taps beside each other. A gradient needs only their weights."""
    for s in range(program.count):
        stage = stage_at(program.stages, s)
        taps, which = samples(memory, addresses[stage.factor]), integers(stage.term_taps)
        for t in range(2 * stage.term_count):
            if stage.correlates:
                memory[stage.values + t] = t % 2 == 0 or which[t] != which[t - 1]
            else:
                memory[stage.values + t] = taps[group * stage.taps + which[t]]


@compiled
def _flush(memory: Pointer, work: Work, chunk: int, group: int) -> None:
    """Add the sums to the chunk's own gradient, so that it does not matter which thread took it."""
    program = program_at(work.program, 0)
    for s in range(program.count if group >= 0 else 0):
        stage = stage_at(program.stages, s)
        row = (chunk * work.groups + group) * program.taps + stage.earlier_taps
        for tap in range(stage.taps if stage.correlates else 0):
            at = stage.sums + tap * lanes(memory)
            doubles(work.gradients)[row + tap] += total(load(memory, at))
            store(memory, at, splat(memory, 0.0))
