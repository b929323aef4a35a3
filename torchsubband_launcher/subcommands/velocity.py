"""`torchsubband velocity`."""

import math
from fractions import Fraction
from typing import Annotated, Literal

from typer import Argument, Option

from ..files import PIPE, Force, check_pipes

USAGE = "[OPTIONS] VIDEO [OUTPUT]"
EXAMPLES = (
    "street.mp4 cars.mp4 --vx 2.5 --vy -0.3",
    "street.mp4 still.mkv --vx 0 --bandwidth 0.005",
    "frames/ clean.mp4 --fps 30 --vy 1 --mode D --levels 2",
    "cells.tif --vx 0.4",
)


def command(
    file: Annotated[str, Argument(metavar="VIDEO", hidden=True)],
    output: Annotated[str | None, Argument(metavar="OUTPUT", hidden=True)] = None,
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
        str | None, Option(help="A folder's or a stack's rate, as 30 or 30000/1001; else 25.")
    ] = None,
    audio: Annotated[bool, Option(help="Whether to copy the sound.")] = True,
    force: Force = False,
) -> None:
    """Keep what moves at one velocity in a video, and smear the rest away.

    VIDEO is a video, an animation, a TIFF stack, or a folder of images in counting order. OUTPUT is
    an .mp4, a .mov, a lossless .mkv or .tif, or a folder for PNG frames; by default the input's
    name with -velocity. Either may be -, for a pipe.
    """
    if vx is None and vy is None:
        raise ValueError("give the velocity with --vx, --vy or both; --vx 0 keeps what is still")
    velocity = (vy or 0.0, vx or 0.0)
    if not all(map(math.isfinite, velocity)):
        raise ValueError(f"--vx and --vy must be finite, got {velocity[1]} and {velocity[0]}")
    if not 0 < bandwidth <= 1:
        raise ValueError(f"--bandwidth must be above 0 and at most 1, got {bandwidth}")
    rate = None if fps is None else _rate(fps)
    output = output or (PIPE if file == PIPE else None)
    check_pipes([file], [output])
    from torchsubband.cli.velocity import run

    run(
        file,
        output,
        velocity,
        bandwidth,
        mode=mode,
        bank=bank,
        levels=levels,
        rate=rate,
        audio=audio,
        force=force,
    )


def _rate(text: str) -> Fraction:
    try:
        rate = Fraction(text).limit_denominator(2**12)
    except (ValueError, ZeroDivisionError):
        rate = Fraction(0)
    if not 0 < rate <= 1000:
        raise ValueError(f"--fps must be a number or a fraction up to 1000, got {text!r}")
    return rate
