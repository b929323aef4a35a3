"""`torchsubband velocity`."""

import itertools
import math
from fractions import Fraction
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchsubband_launcher.files import PIPE

from ..apps import VelocityFilter
from ..apps.velocity.filter import Mode
from ..io import images
from ..io.samples import cast, float_type
from ..io.video import Frames, Video, default_suffix, needs_rgb, read_video, write_video
from .jobs import job
from .progress import progress

# Frames are filtered in chunks of about this many samples.
_CHUNK = 2**21


def run(
    name: str,
    output: str | None,
    velocity: tuple[float, float],
    bandwidth: float,
    *,
    mode: Mode | None,
    bank: str | None,
    levels: int | None,
    rate: Fraction | None,
    audio: bool,
    force: bool,
) -> None:
    """Filter a video. `velocity` is downwards and to the right."""
    rgb = output not in (None, PIPE) and needs_rgb(Path(str(output)))
    with job() as files, read_video(files.source(name), rate, rgb=rgb) as video:
        size = video.first.shape[1:]
        # Under 1% of the response is older than 1.4 / bandwidth frames, and the margins on the two
        # sides add up.
        margin = [
            math.ceil(min(0.7 * abs(v) / bandwidth, n / 2))
            for v, n in zip(velocity, size, strict=True)
        ]
        follow = VelocityFilter(
            velocity, bandwidth, bank=bank, levels=levels, mode=mode, margin=margin, warm_start=True
        )
        suffix = default_suffix(video)
        target = files.target(output, suffix or ".mkv") if output else _beside(Path(name), suffix)
        if bank and Path(bank).exists() and target.exists() and target.samefile(bank):
            raise ValueError(f"cannot write {target}: it is the bank; choose another name")
        count, chunk = 0, max(_CHUNK // video.first.numel(), 1)
        with (
            write_video(target, video, audio=audio, force=force) as write,
            progress("Filtering", video.count) as advance,
        ):
            for time, image in _filtered(video.frames, _Colours(follow, video), chunk):
                write(time, image)
                count += 1
                advance(f"frame {count}")
        files.finish(
            f"{target}: {count} frames of {size[1]}×{size[0]} at {float(video.rate):.5g} a second"
        )


def _beside(source: Path, suffix: str) -> Path:
    named = source.resolve() if source.is_dir() else source
    stem = named.name.replace(".", "-") if source.is_dir() else named.stem
    return named.with_name(f"{stem}-velocity{suffix}")


class _Colours:
    """Filters the colours of one chunk `(C, T, H, W)` after another, in place. Alpha stays."""

    def __init__(self, follow: VelocityFilter, video: Video) -> None:
        self._follow, self._path = follow, video.path
        # Counted from black, Y, Cb and Cr are linear in R, G and B, and so are filtered alike.
        self._black = torch.tensor(video.black or (0,)).view(-1, 1, 1, 1)
        self._state: Any = None

    @torch.no_grad()
    def __call__(self, clip: Tensor) -> None:
        colours = clip.numpy()[: len(clip) - images.has_alpha(clip)]
        x = torch.from_numpy(colours.astype(float_type(colours.dtype))) - self._black
        if clip.is_floating_point() and not x.isfinite().all():
            raise ValueError(f"{self._path} holds NaN or infinity; fill those samples first")
        y, self._state = self._follow.stream(x, self._state)
        colours[...] = cast((y + self._black).numpy(), colours.dtype)


def _filtered(frames: Frames, follow: _Colours, chunk: int) -> Frames:
    while batch := list(itertools.islice(frames, chunk)):
        times, pictures = zip(*batch, strict=True)
        clip = torch.stack(pictures, 1)
        follow(clip)
        yield from zip(times, clip.unbind(1), strict=True)
