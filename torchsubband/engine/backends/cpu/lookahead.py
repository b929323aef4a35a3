"""Prefetching. A strip uses its memory in bursts, which the hardware predicts badly.

So a task first lists what it will write and what the next will read, at the start of its scratch
memory. The sums then fetch a little of that now and then, and memory works while they do.
"""

from .native import Pointer, address, compiled, inline, integers, moved, prefetch
from .records import BANDS, SIGNAL, Program, Work

# The queue begins with the next address, the end of its stretch, and the same for the stretches.
_AT, _END, _NEXT, _LAST, _HEADER = 0, 1, 2, 3, 4
QUEUE_BYTES = 1024
_LINE_BYTES = 64


@compiled
def foresee(memory: Pointer, work: Work, program: Program, item: int, strip: int) -> None:
    """List the stretches of memory that a strip has, as its share of each plane."""
    queue, count = integers(address(memory)), _HEADER
    itemsize = address(moved(memory, 1)) - address(memory)
    share = min(program.span / program.size, 1.0)
    for turn in range(6):
        is_next, array = turn >= 3, turn % 3
        start, length = work.signal, work.signal_item
        if array:
            start, length = (
                (work.low, work.low_item) if array == 1 else (work.details, work.details_item)
            )
        # Whole bands are all in the first array.
        repeated = array == 2 and 0 < work.details - work.low < work.low_item * itemsize
        if repeated or is_next == (program.writes == (BANDS if array else SIGNAL)):
            continue
        wraps = is_next and strip + 1 == program.strips
        own_item, own_strip = (item + 1, 0) if wraps else (item, strip + is_next)
        plane = program.plane if array and program.plane else length * program.items
        first = own_item * length + int(own_strip * share * plane)
        for offset in range(0, length * program.items, max(plane, 1)):
            if 8 * count < QUEUE_BYTES:
                queue[count] = start + (first + offset) * itemsize
                queue[count + 1] = queue[count] + int(share * plane) * itemsize
                count += 2
    queue[_AT], queue[_END], queue[_NEXT], queue[_LAST] = 0, 0, _HEADER, count


@inline
def fetch(memory: Pointer) -> None:
    """Prefetch the next four cache lines in the queue."""
    queue = integers(address(memory))
    at = queue[_AT]
    if at < queue[_END]:
        for line in range(4):
            prefetch(at + line * _LINE_BYTES)
        queue[_AT] = at + 4 * _LINE_BYTES
    elif queue[_NEXT] < queue[_LAST]:
        queue[_AT], queue[_END] = queue[queue[_NEXT]], queue[queue[_NEXT] + 1]
        queue[_NEXT] += 2
