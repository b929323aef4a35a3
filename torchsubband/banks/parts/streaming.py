"""Running 1-D splits on a signal that arrives in chunks, with the results of `mode="zero"`.

A level keeps the end of its input, runs its ordinary split over that and the new chunk, and
returns the outputs that are new and complete. How far a stream has come shows in the shapes of
what it keeps, and in no Python number. So a step that was exported too early refuses its own
state, where it would otherwise drop samples for ever.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import torch
from torch import Tensor, nn

from ... import _checks
from ...engine.frame import Dim, Frame, resolve_dim
from ...engine.splits import levels
from ...engine.splits.base import Call, Split, make_call

State: TypeAlias = tuple[Tensor, ...]
Prepare: TypeAlias = Callable[[Call], Sequence[Split]]

# More frames than any filter spans.
_ANY_FRAMES = 2**30


class Stage:
    """One level of a stream, with hop M and filters whose common support has L taps."""

    def __init__(self, split: Split) -> None:
        self.split, self.hop = split, split.matrix[0][0]
        # L − M, by which the frames outgrow the signal.
        self.delay = _ANY_FRAMES * self.hop - levels.largest_input(split, (_ANY_FRAMES,))[0]
        # The earlier frames that overlap a new one. At least one, so that no state is empty.
        self.history = max(-(-self.delay // self.hop), 1)

    def analyze(self, kept: Tensor | None, x: Tensor, final: bool) -> tuple[Tensor, Tensor]:
        """Return the frames `(batch, bands, n)` that `x` completes, and the samples to keep."""
        least = self.history * self.hop
        kept = x.new_zeros(x.shape[0], least) if kept is None else kept
        _check_kept(kept, x, least <= kept.shape[-1] < least + self.hop)
        size = kept.shape[1] + x.shape[1]
        stop = self._frames(size) if final else size // self.hop
        if stop > self.history:
            [level] = levels.chain([self.split], (size,))
            y = self.split.analyze(torch.cat([kept, x], 1), level)[0][..., self.history : stop]
        else:
            y = x.new_zeros(x.shape[0], self.split.bands, 0)
        return y, _last(kept, x, least + size % self.hop)

    def synthesize(self, kept: Sequence[Tensor] | None, new: State) -> tuple[Tensor, State]:
        """Return the samples that new frames complete, and the frames to keep.

        The bands come whole, or as the lowpass and the details, of which either may be ahead.
        """
        kept = [part[..., :0] for part in new] if kept is None else kept
        done = min([part.shape[-1] for part in kept])
        for old, part in zip(kept, new, strict=True):
            _check_kept(old, part, done <= self.history)
        queues = [torch.cat([old, part], 2) for old, part in zip(kept, new, strict=True)]
        ready = min([queue.shape[2] for queue in queues])
        start, stop = max(done * self.hop - self.delay, 0), ready * self.hop - self.delay
        if stop > start:
            [level] = levels.chain([self.split], (stop,))
            x = self.split.synthesize(tuple([queue[..., :ready] for queue in queues]), level)
            x = x[:, start:]
        else:
            x = new[0].new_zeros(new[0].shape[0], 0)
        spent = max(ready - self.history, 0)
        counts = [queue.shape[2] - spent for queue in queues]
        return x, tuple([_last(*args) for args in zip(kept, new, counts, strict=True)])

    def _frames(self, size: int) -> int:
        return self.split.grid(levels.chain([self.split], (size,))[0])[0]


def begin(
    prepare: Prepare, like: Tensor, ndim: int, dim: Dim, *, banded: bool = False
) -> tuple[Frame, list[Stage]]:
    """Return the frame and the stages of one step. `like` may have no samples."""
    if ndim != 1:
        raise ValueError(f"only 1-D banks can be streamed, and this one is {ndim}-D")
    _checks.tensor(like)
    [axis] = resolve_dim(dim, 1, like.ndim - banded)
    shape = [1 if a == axis else like.shape[a] for a in range(-like.ndim, 0)]
    frame = Frame(like if like.shape[axis] else like.new_zeros(shape), dim, 1, banded=banded)
    return frame, [Stage(split) for split in prepare(make_call(frame, like, "zero"))]


def latency(prepare: Prepare, module: nn.Module, ndim: int) -> int | None:
    """Return the samples by which a stream's round trip lags, or None if there can be none."""
    tensors = [*module.parameters(), *module.buffers(), torch.empty(0)]
    try:
        with torch.no_grad():
            _, stages = begin(prepare, torch.zeros(1, device=tensors[0].device), ndim, None)
    except ValueError:
        # Tools that list a module's attributes evaluate its properties, so this must not raise.
        return None
    total = 0
    for stage in stages[::-1]:
        total = stage.delay + stage.hop * total
    return total


def unpack(state: Sequence[Tensor] | None, count: int) -> Sequence[Tensor] | None:
    """Check that a caller's state has the `count` tensors of this kind of stream."""
    if state is None:
        return None
    is_sequence = isinstance(state, (tuple, list))
    if not (is_sequence and len(state) == count and all(isinstance(t, Tensor) for t in state)):
        found = f"{len(state)} entries" if is_sequence else type(state).__name__
        raise ValueError(
            f"state must be None or the {count} tensors that the last call returned, got {found}; "
            "the analysis and the inverse each have a state of their own"
        )
    return state


def analyze(
    split: Callable[[Call], Split], x: Tensor, state: State | None, ndim: int, dim: Dim, final: bool
) -> tuple[Tensor, State | None]:
    """Run one step of a single bank's analysis."""
    frame, [stage] = begin(lambda call: [split(call)], x, ndim, dim)
    given = unpack(state, 1)
    y, kept = stage.analyze(
        given[0] if given else None, frame.enter(x), _checks.flag("final", final)
    )
    return frame.leave(y, banded=True).contiguous(), None if final else (kept,)


def synthesize(
    split: Callable[[Call], Split], y: Tensor, state: State | None, ndim: int, dim: Dim, final: bool
) -> tuple[Tensor, State | None]:
    """Run one step of a single bank's inverse."""
    frame, [stage] = begin(lambda call: [split(call)], y, ndim, dim, banded=True)
    bands = frame.enter(y, banded=True)
    check_bands("y", bands, stage.split.bands)
    x, kept = stage.synthesize(unpack(state, 1), (bands,))
    return frame.leave(x).contiguous(), None if _checks.flag("final", final) else kept


def check_bands(name: str, bands: Tensor, count: int) -> None:
    if bands.shape[1] != count:
        raise ValueError(f"{name} must hold {count} bands, got {bands.shape[1]}")


def _check_kept(kept: Tensor, new: Tensor, fits: bool) -> None:
    if not fits or (kept.shape[:-1], kept.dtype) != (new.shape[:-1], new.dtype):
        raise ValueError(
            f"state holds {kept.dtype} of shape {tuple(kept.shape)}, which does not continue into "
            f"{new.dtype} of shape {tuple(new.shape)}, with the leading axes merged; keep those "
            "and the dtype for a whole stream, and pass the state that this same method returned"
        )


def _last(old: Tensor, new: Tensor, count: int) -> Tensor:
    """Return a copy of the last entries of the two in a row. A view would hold on to the chunk."""
    extra = new.shape[-1] - count
    # Leaving `old` out also ends the chain of graphs that would otherwise grow under autograd.
    if extra >= 0:
        return new[..., extra:].clone(memory_format=torch.contiguous_format)
    return torch.cat([old[..., extra:], new], -1)
