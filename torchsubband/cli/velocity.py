"""`torchsubband velocity`."""

import itertools
import math
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Literal

import torch
from typer import Argument, Option

from ..apps import VelocityFilter
from ..io import images
from ..io.video import Frames, default_suffix, read_video, write_video
from .common import Force, progress, say

EXAMPLES = (
    "street.mp4 cars.mp4 --vx 2.5 --vy -0.3",
    "street.mp4 still.mkv --vx 0 --bandwidth 0.005",
    "frames/ clean.mp4 --fps 30 --vy 1 --mode D --levels 2",
)

# Frames are filtered in chunks of about this many samples.
_CHUNK = 2**21


def run(
    file: Annotated[Path, Argument(help="A video, or a folder of images in counting order.")],
    output: Annotated[
        Path | None,
        Argument(
            help="An .mp4, a .mov, a lossless .mkv, or a folder for PNG frames. "
            "By default the input's name with -velocity."
        ),
    ] = None,
    vx: Annotated[
        float | None, Option(help="Pixels a frame to the right; negative is to the left.")
    ] = None,
    vy: Annotated[
        float | None, Option(help="Pixels a frame downwards; negative is upwards.")
    ] = None,
    bandwidth: Annotated[
        float, Option(help="From 0 to 1. Less is more selective, and remembers more frames.")
    ] = 0.02,
    mode: Annotated[
        Literal["A", "B", "C", "D", "R"] | None,
        Option(
            case_sensitive=False,
            help="Filter wavelet subbands. The details are remapped (R), tuned like the lowpass "
            "(B), kept (C) or dropped (D); A sums all aliases, which changes the brightness.",
        ),
    ] = None,
    bank: Annotated[
        str | None, Option(help="The wavelet's name or file; by default selective-20.")
    ] = None,
    levels: Annotated[int | None, Option(help="How many times to split; by default once.")] = None,
    fps: Annotated[
        str | None, Option(help="A folder's frame rate, such as 30 or 30000/1001; by default 25.")
    ] = None,
    audio: Annotated[bool, Option(help="Whether to copy the sound.")] = True,
    force: Force = False,
) -> None:
    """Keep what moves at one velocity in a video, and smear the rest away."""
    if vx is None and vy is None:
        raise ValueError("give the velocity with --vx, --vy or both; --vx 0 keeps what is still")
    velocity = (vy or 0.0, vx or 0.0)
    if not all(map(math.isfinite, velocity)):
        raise ValueError(f"--vx and --vy must be finite, got {velocity[1]} and {velocity[0]}")
    if not 0 < bandwidth <= 1:
        raise ValueError(f"--bandwidth must be above 0 and at most 1, got {bandwidth}")
    with read_video(file, None if fps is None else _rate(fps)) as video:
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
        if output is None:
            named = file.resolve() if file.is_dir() else file
            stem = named.name.replace(".", "-") if file.is_dir() else named.stem
            output = named.with_name(f"{stem}-velocity{default_suffix(video)}")
        if bank and Path(bank).exists() and output.exists() and output.samefile(bank):
            raise ValueError(f"cannot write {output}: it is the bank; choose another name")
        count, chunk = 0, max(_CHUNK // video.first.numel(), 1)
        with (
            write_video(output, video, audio=audio, force=force) as write,
            progress("Filtering", video.count) as advance,
        ):
            for time, image in _filtered(video.frames, follow, chunk):
                write(time, image)
                count += 1
                advance(f"frame {count}")
    say(f"{output}: {count} frames of {size[1]}×{size[0]} at {float(video.rate):.5g} a second")


def _filtered(frames: Frames, follow: VelocityFilter, chunk: int) -> Frames:
    """Filter the colours, a few frames at a time. Alpha is left alone."""
    state = None
    while batch := list(itertools.islice(frames, chunk)):
        times, pictures = zip(*batch, strict=True)
        clip = torch.stack(pictures, 1)
        colours = len(clip) - images.has_alpha(clip)
        with torch.no_grad():
            y, state = follow.stream(images.to_float(clip[:colours]), state)
        clip[:colours] = images.from_float(y, clip.dtype)
        yield from zip(times, clip.unbind(1), strict=True)


def _rate(text: str) -> Fraction:
    try:
        rate = Fraction(text).limit_denominator(2**12)
    except (ValueError, ZeroDivisionError):
        rate = Fraction(0)
    if not 0 < rate <= 1000:
        raise ValueError(f"--fps must be a number or a fraction up to 1000, got {text!r}")
    return rate
