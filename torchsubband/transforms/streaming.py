"""One step of a pyramid's stream: its levels' stages in a row.

The last tensor of a state counts the signal's samples, so that the inverse can stop at the end.
"""

import torch
from torch import Tensor

from .. import _checks
from ..banks.parts import streaming
from ..banks.parts.streaming import State
from ..banks.separable import build_splits
from .base import Transform, check_type, promoted
from .containers.subbands import Layout, Subbands


def analyze(
    pyramid: Transform, x: Tensor, state: State | None, final: bool
) -> tuple[Subbands, State | None]:
    frame, stages = streaming.begin(_prepare(pyramid), x, pyramid.ndim, pyramid.dim)
    given = streaming.unpack(state, len(stages) + 1)
    low, details, kept = frame.enter(x), [], []
    count = _advance(given[-1] if given else None, low)
    for j, stage in enumerate(stages):
        y, samples = stage.analyze(given[j] if given else None, low, _checks.flag("final", final))
        low = y[:, 0]
        details.append(frame.leave(y[:, 1:], banded=True).contiguous())
        kept.append(samples)
    layout = Layout((int(count),) if final else None, frame.dims, "zero", pyramid._matrices())
    c = Subbands._build(frame.leave(low).contiguous(), details, layout)
    return c, None if final else (*kept, count)


def synthesize(
    pyramid: Transform, c: Subbands, state: State | None, final: bool
) -> tuple[Tensor, State | None]:
    check_type(c, Subbands)
    like = promoted(c.low, c.details)
    frame, stages = streaming.begin(_prepare(pyramid), like, pyramid.ndim, pyramid.dim)
    c._check_source(frame.dims, "zero", pyramid._matrices())
    given = streaming.unpack(state, 2 * len(stages) + 1)
    x, kept = frame.enter(c.low), list[Tensor]()
    for j in range(len(stages) - 1, -1, -1):
        details = frame.enter(c.details[j], banded=True)
        streaming.check_bands(f"details[{j}]", details, stages[j].split.bands - 1)
        queues = given[2 * j : 2 * j + 2] if given else None
        x, queues = stages[j].synthesize(queues, (x.unsqueeze(1), details))
        kept = [*queues, *kept]
    if c.shape is not None:
        x = x[:, : max(c.shape[0] - (int(given[-1]) if given else 0), 0)]
    count = _advance(given[-1] if given else None, x)
    return frame.leave(x).contiguous(), None if _checks.flag("final", final) else (*kept, count)


def latency(pyramid: Transform) -> int | None:
    return streaming.latency(_prepare(pyramid), pyramid, pyramid.ndim)


def _prepare(pyramid: Transform) -> streaming.Prepare:
    return lambda call: build_splits(pyramid.level_banks(), call)


def _advance(count: Tensor | None, samples: Tensor) -> Tensor:
    # On the CPU, so that reading it never waits for a device.
    start = torch.zeros((), dtype=torch.int64, device="cpu") if count is None else count
    return start + samples.shape[1]
