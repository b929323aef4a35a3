"""The two compiled ways to apply one factor to a strip."""

from .moves import link, move, scalars, side_at
from .native import (
    NO,
    ONE,
    YES,
    ZERO,
    Pointer,
    address,
    compiled,
    inline,
    integers,
    moved,
    quotient,
    reader,
)
from .records import Job, Side, Stage
from .sums import Places, Terms, combine, correlate

# Where band 0 lies; band j ≥ 1 lies at the second plus j times the third.
Planes = tuple[int, int, int]
Span = tuple[int, int]

job_at = reader(Job)


@inline
def plane(planes: Planes, band: int) -> int:
    return planes[1] + band * planes[2] if band else planes[0]


@inline
def _sum(
    memory: Pointer, stage: Stage, places: Places, rows: int, width: int, terms: Terms
) -> None:
    if stage.correlates:
        correlate(memory, places, rows, width, terms, stage.sums)
    else:
        combine(memory, places, rows, width, terms)


@compiled
def by_channels(memory: Pointer, stage: Stage, source: Planes, target: Planes, own: Span) -> None:
    """Write the target's samples `own` along the strip's axis, with all that folds into them."""
    side, (first, last) = side_at(stage.targets, stage.axis), own
    low, high = side.first if first == 0 else first, side.last if last == side.size else last
    for turn in range(3 if side.width and not stage.correlates else 1):
        if turn:
            low, high = (side.first, side.start) if turn == 1 else (side.stop, side.last)
            if (first == 0 if turn == 1 else last == side.size) or not _touches(
                side, low, high, own
            ):
                continue
        begin = quotient(low - side.origin, side.step)
        blocks = quotient(high - 1 - side.origin, side.step) + 1 - begin
        read = side_at(stage.sources, stage.axis)
        start = read.origin + read.step * begin
        cut = (start, start + read.step * (blocks + read.halo), ZERO, ZERO, begin, YES)
        for band in range(stage.source_bands):
            area = stage.source_area + band * stage.source_channels * stage.channel
            sides = (stage.sources, stage.ndim, stage.axis)
            move(memory, sides, plane(source, band), area, band, cut, YES)
        cut = (low, high, first, last, begin, turn == 0)
        for step in range(3):
            if step == 1:
                _sum_channels(memory, stage, target, begin, blocks)
            elif not stage.direct and (step == 0) == (stage.correlates != 0):
                for band in range(stage.target_bands):
                    area = stage.target_area + band * stage.target_channels * stage.channel
                    sides = (stage.targets, stage.ndim, stage.axis)
                    move(memory, sides, plane(target, band), area, band, cut, step == 0)


@inline
def _touches(side: Side, low: int, high: int, own: Span) -> bool:
    """Whether any of these positions has a link to the samples `own`."""
    for position in range(low, high):
        for j in range(side.width):
            if own[0] <= link(side, ZERO, position, j)[0] < own[1]:
                return True
    return False


@inline
def _sum_channels(memory: Pointer, stage: Stage, target: Planes, begin: int, blocks: int) -> None:
    """Sum the channels as flat arrays, or else row by row into the target itself."""
    rows, width, pitch = ONE, ONE, ZERO
    for i in range(stage.ndim):
        side = side_at(stage.sources, i)
        width += ((blocks if i == stage.axis else side.end - side.begin) - 1) * side.block_pitch
    down, across = side_at(stage.targets, ZERO), side_at(stage.targets, ONE)
    if stage.direct:
        rows, width = (blocks, across.size) if stage.axis == 0 else (ONE, blocks)
        pitch = down.step * down.pitch
    for j in range(stage.job_count):
        job = job_at(stage.jobs, j)
        if stage.direct:
            start = begin * pitch if stage.axis == 0 else begin
            first = plane(target, job.first_band) + start + job.first_phase * down.pitch
            second = plane(target, job.second_band) + start + job.second_phase * down.pitch
        else:
            first = (job.first_band * stage.target_channels + job.first_phase) * stage.channel
            second = (job.second_band * stage.target_channels + job.second_phase) * stage.channel
            first, second = first + stage.target_area, second + stage.target_area
        # A lag spills into the unused ends of the channels.
        lag = integers(stage.offsets)[stage.term_count + j]
        places = (stage.source_area, first, second - lag, down.block_pitch, pitch)
        tables = (integers(stage.offsets), moved(memory, stage.values), integers(stage.term_taps))
        terms = (tables[0], tables[1], tables[2], job.start, job.first, job.second, job.stop)
        _sum(memory, stage, places, rows, width + lag, terms)


@compiled
def by_rows(
    memory: Pointer, stage: Stage, source: Planes, target: Planes, own: Span, outer: Span
) -> None:
    """Write the target's rows `own`, for each index `outer` of the axes before."""
    read, side = side_at(stage.sources, ZERO), side_at(stage.targets, ZERO)
    width, step, spare = side.pitch, side.step, stage.target_area
    low, high = max(own[0], side.start), min(own[1], side.stop)
    source_slab, target_slab = read.size * width, side.size * width
    # Up to here a block reads only samples, and writes only rows that are its own.
    clear = min(
        quotient(read.stop - read.origin, read.step) - read.halo, quotient(high - side.origin, step)
    )
    block = quotient(low - side.origin, step)
    while low < high and side.origin + step * block < high:
        position, count = side.origin + step * block, ONE
        if position >= low and read.origin + read.step * block >= read.start:
            count = max(clear - block, 1)
        for j in range(stage.job_count):
            job = job_at(stage.jobs, j)
            terms = _list_terms(memory, stage, job, source, block, 1.0, 1.0)
            at, to = position + job.first_phase, position + job.second_phase
            first = plane(target, job.first_band) + at * width
            second = plane(target, job.second_band) + to * width
            # What is not this task's to write goes to the spare area, in whichever slab.
            first = first if low <= at < high else spare - outer[0] * target_slab
            second = second if low <= to < high else spare - outer[0] * target_slab
            # The sums run over the blocks or over the slabs, whichever are more.
            rows, pitches = count, (read.step * width, step * width)
            turns, steps = outer[1] - outer[0], (source_slab, target_slab)
            if turns > rows:
                rows, pitches, turns, steps = turns, steps, rows, pitches
            for turn in range(turns):
                start = outer[0] * source_slab + turn * steps[0]
                shift = outer[0] * target_slab + turn * steps[1]
                places = (start, first + shift, second + shift, pitches[0], pitches[1])
                _sum(memory, stage, places, rows, width, terms)
        block += count
    if side.width:
        _fold_rows(memory, stage, source, target, own, outer)


@compiled
def _fold_rows(
    memory: Pointer, stage: Stage, source: Planes, target: Planes, own: Span, outer: Span
) -> None:
    """Add the positions that have links, after clearing the rows that no position assigned."""
    read, side = side_at(stage.sources, ZERO), side_at(stage.targets, ZERO)
    width, spare, count = side.pitch, stage.target_area, outer[1] - outer[0]
    source_slab, target_slab = read.size * width, side.size * width
    for begin, end in ((own[0], min(side.start, own[1])), (max(side.stop, own[0]), own[1])):
        for band in range(0 if stage.correlates or begin >= end else stage.target_bands):
            rows = (plane(target, band) + outer[0] * target_slab + begin * width, target_slab, ONE)
            scalars(memory, rows, rows, count, (end - begin) * width, 0.0, NO)
    for begin, end in ((side.first, side.start), (side.stop, side.last)):
        for position in range(begin, end if _touches(side, begin, end, own) else begin):
            block = quotient(position - side.origin, side.step)
            for k in range(2 * stage.job_count * side.width):
                job, which = job_at(stage.jobs, k // (2 * side.width)), k & 1
                band = job.second_band if which else job.first_band
                phase = job.second_phase if which else job.first_phase
                twin = which and band == job.first_band and phase == job.first_phase
                index, weight = link(side, band, position, k // 2 % side.width)
                if twin or side.origin + side.step * block + phase != position:
                    continue
                if weight == 0 or not own[0] <= index < own[1]:
                    continue
                terms = _list_terms(
                    memory, stage, job, source, block, weight * (1 - which), weight * which
                )
                for o in range(outer[0], outer[1]):
                    row = plane(target, band) + o * target_slab + index * width
                    first, second = (row, row) if stage.correlates else (spare, spare + width)
                    _sum(
                        memory,
                        stage,
                        (o * source_slab, first, second, ZERO, ZERO),
                        ONE,
                        width,
                        terms,
                    )
                    if not stage.correlates:
                        made = (spare + which * width, ZERO, ONE)
                        scalars(memory, made, (row, ZERO, ONE), ONE, width, 1.0, YES)


@compiled
def _list_terms(
    memory: Pointer, stage: Stage, job: Job, source: Planes, block: int, first: float, second: float
) -> Terms:
    """List the rows that a job reads for one block, through the source's links."""
    side, base = side_at(stage.sources, ZERO), address(memory) + stage.listed
    offsets, taps = integers(base), integers(base + 8 * stage.room)
    values, given = moved(memory, stage.listed_values), moved(memory, stage.values)
    count = shared = only_first = ZERO
    for t in range(job.start, job.stop):
        band = integers(stage.term_bands)[t]
        position = side.origin + side.step * block + integers(stage.offsets)[t]
        inside = side.start <= position < side.stop
        for j in range(1 if inside else side.width):
            index, weight = (position, 1.0) if inside else link(side, band, position, j)
            if weight != 0:
                offsets[count] = plane(source, band) + index * side.pitch
                values[2 * count] = given[2 * t] * weight * first
                values[2 * count + 1] = given[2 * t + 1] * weight * second
                taps[2 * count] = integers(stage.term_taps)[2 * t]
                taps[2 * count + 1] = integers(stage.term_taps)[2 * t + 1]
                count += 1
        shared = count if t < job.first else shared
        only_first = count if t < job.second else only_first
    return offsets, values, taps, ZERO, shared, only_first, count
