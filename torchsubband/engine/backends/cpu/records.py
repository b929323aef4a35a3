"""What Python tells the compiled code. Every field is an int64, and arrays go by their address.

Samples are counted from the start of a thread's scratch memory, wherever they lie.
"""

from typing import NamedTuple

# Kinds of stage: sums of whole rows, and sums in scratch channels; the copies that interleave the
# bands of channels-last data, and that take them apart for a whole item; and the copies of several
# small items' bands into scratch planes, and out of them.
ROWS, CHANNELS, WEAVE, UNWEAVE, GATHER, SCATTER = range(6)
# Where a buffer lies.
SIGNAL, BANDS, STRIP, ITEM = range(4)
# The counters that fill a cache line.
SPACING = 8


class Work(NamedTuple):
    """One call. The address of each factor's taps follows it.

    Its `tasks` are shared in `parts`, one for each thread, of `chunks` chunks each. The first line
    of `counters` has the threads so far, and each further one the chunks taken from a part.
    """

    program: int
    signal: int
    low: int
    details: int
    signal_item: int
    low_item: int
    details_item: int
    groups: int
    tasks: int
    parts: int
    chunks: int
    counters: int
    scratch: int
    gradients: int


class Program(NamedTuple):
    """The stages of a task. Strip j of an axis of `size` starts at `base + j·span`."""

    stages: int
    count: int  # type: ignore[assignment]
    strips: int
    size: int
    base: int
    span: int
    scratch_bytes: int
    taps: int
    # For `lookahead`: which of `SIGNAL` and `BANDS` is written, if any; the samples of a band that
    # lie together, or 0 for all of an item's; and the items that the strips' axis spans.
    writes: int
    plane: int
    items: int


class Stage(NamedTuple):
    """One factor, or its transpose, applied to each of the `others` bands of the other factors.

    It sees `ndim` axes, with a `Side` for each in `sources` and in `targets`. The strip cuts
    `axis`, and one index of the strip is `scale` of its own. A stage that `correlates` reads its
    target too, and adds to the taps' gradient. One that is `direct` sums straight into its target.
    One that `leads` filters along the strip's axis, which the others leave alone.
    """

    kind: int
    source: int
    target: int
    others: int
    correlates: int = 0
    direct: int = 0
    leads: int = 0
    ndim: int = 0
    axis: int = 0
    scale: int = 1
    chunk: int = 0
    sources: int = 0
    targets: int = 0
    source_bands: int = 0
    target_bands: int = 0
    # The size-free tables of `jobs`, and each term's offset followed by each job's lag.
    jobs: int = 0
    job_count: int = 0
    term_bands: int = 0
    term_taps: int = 0
    term_count: int = 0
    offsets: int = 0
    # This factor's taps: which address, how many a group, and how many the earlier factors have.
    factor: int = 0
    taps: int = 0
    earlier_taps: int = 0
    # Places in the scratch memory. `listed` is in bytes, and has room for `room` terms.
    values: int = 0
    sums: int = 0
    listed: int = 0
    listed_values: int = 0
    room: int = 0
    source_area: int = 0
    target_area: int = 0
    channel: int = 0
    source_channels: int = 0
    target_channels: int = 0


class Buffer(NamedTuple):
    """Planes of `plane` samples, with `row` for each index of the strip's axis.

    Band j of a stage, for band `other` of the other factors, is plane `other·other_step + j·step`.
    """

    where: int
    start: int
    plane: int
    row: int
    other_step: int
    step: int


class Side(NamedTuple):
    """One axis of a stage's source or target.

    Block a, from `begin` to `end`, holds the `step` positions from `origin + step·a`. A source is
    read `halo` blocks further. Positions from `start` to `stop` are the samples themselves. The
    others from `first` to `last` have `width` links each, and the rest are zero.
    """

    size: int
    pitch: int
    step: int
    origin: int
    begin: int
    end: int
    halo: int
    first: int
    start: int
    stop: int
    last: int
    width: int
    indices: int
    weights: int
    band_weights: int
    block_pitch: int
    channel_pitch: int
    runs: int


class Job(NamedTuple):
    """Two channels of the target, which are summed together so that a load serves both.

    They share the terms from `start` to `first`. The first alone has those up to `second`, and the
    second those up to `stop`.
    """

    first_band: int
    first_phase: int
    second_band: int
    second_phase: int
    start: int
    first: int
    second: int
    stop: int
