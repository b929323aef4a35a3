"""Reading a video one frame at a time, with FFmpeg unless it is made of stills."""

import collections
import contextlib
import itertools
import math
import re
import warnings
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .. import formats, tiff
from ..paths import check_input
from . import stills
from .clip import DEFAULT_RATE, Frames, Video, like

_MOST_TICKS = 10**6
# A longer pause, in frames, is reported.
_LONGEST_GAP = 5
# Without these FFmpeg rounds roughly, and interpolates chroma only down the columns.
SCALING = "BICUBIC", "ACCURATE_RND", "FULL_CHR_H_INT", "FULL_CHR_H_INP"
# FFmpeg's pixel format for each number of channels, at 8 and at 16 bits.
PACKED = {1: ("gray", "gray16le"), 3: ("rgb24", "rgb48le"), 4: ("rgba", "rgba64le")}
PLANAR = {3: ("yuv444p", "yuv444p16le"), 4: ("yuva444p", "yuva444p16le")}
LIMITED, FULL = 1, 2
# Coding overshoots white a little at any edge. Clipping more of a frame than this is reported.
_MOST_CLIPPED = 0.01


def load_av() -> Any:
    """Return PyAV, or say how to get it."""
    try:
        import av
    except ImportError as error:
        raise ImportError(
            'video files need PyAV: pip install "torchsubband[video]", or use folders of frames'
        ) from error
    return av


def scaling() -> int:
    """Return the flags for converting between pixel formats."""
    return sum(load_av().video.reformatter.Interpolation[name] for name in SCALING)


def planes(frame: Any) -> list[NDArray[Any]]:
    """Return views of the planes of a frame in one of the `PLANAR` formats."""
    dtype = "<u2" if frame.format.components[0].bits > 8 else "u1"
    rows = [np.frombuffer(plane, dtype).reshape(frame.height, -1) for plane in frame.planes]
    return [plane[:, : frame.width] for plane in rows]


@contextlib.contextmanager
def explained(action: str, path: Path) -> Iterator[None]:
    """Turn FFmpeg's errors into ones that name the file."""
    av = load_av()
    try:
        yield
    except av.FFmpegError as error:
        raise ValueError(f"cannot {action} {path}: {error.strerror}") from error


def open_container(path: Path) -> Any:
    """Open a file for reading. Neither its name nor a playlist in it can reach the network."""
    with explained("read", path):
        options = {"protocol_whitelist": "file"}
        name = f"file:{path.resolve()}"
        return load_av().open(name, container_options=options, metadata_errors="replace")


@contextlib.contextmanager
def read_video(path: Path, rate: Fraction | None = None, *, rgb: bool = True) -> Iterator[Video]:
    """Open a video file, or a folder or a TIFF stack whose images are `rate` frames a second.

    Args:
        rgb: Convert Y, Cb and Cr to RGB, which clips whatever is whiter than white.
    """
    if path.is_dir():
        yield stills.read_folder(path, rate or DEFAULT_RATE)
        return
    check_input(path)
    kind = formats.found_suffix(path)
    if kind == ".tif":
        with tiff.open_stack(path) as stack:
            is_picture, is_plain = stack.is_picture, stack.is_plain
            if stack.may_be_slices:
                warnings.warn(
                    f"{path} is marked as one picture in colour; if its planes are frames, save it "
                    'with photometric="minisblack"',
                    stacklevel=2,
                )
        if is_plain and not is_picture:
            with stills.read_stack(path, rate or DEFAULT_RATE) as video:
                yield video
            return
        if not is_picture:
            yield stills.read_pictures(path, rate or DEFAULT_RATE)
            return
    if rate is not None:
        raise ValueError(
            f"--fps is for a folder of frames or a TIFF stack, and {path} has a rate of its own"
        )
    if kind in (".webp", ".avif"):
        yield stills.read_pictures(path)
        return
    if kind in (".heic", ".dcm", ".nii", ".nii.gz", ".npy", ".npz"):
        raise ValueError(f"cannot read {path}: {formats.why_no_image(formats.read_head(path))}")
    with open_container(path) as container:
        video = _read_file(path, container, rgb)
        with contextlib.closing(video.frames):
            yield video


def _read_file(path: Path, container: Any, rgb: bool) -> Video:
    cover = load_av().stream.Disposition.attached_pic
    stream = next((s for s in container.streams.video if not s.disposition & cover), None)
    if stream is None or stream.codec_context is None:
        raise ValueError(f"{path} holds no video that can be decoded")
    decoded = _decode(path, container, stream)
    head = next(decoded, None)
    if head is None:
        raise ValueError(f"{path} holds no frames")
    layout = head.format
    bits = (
        8 if layout.is_bayer and "16" not in layout.name else max(c.bits for c in layout.components)
    )
    if bits > 16 or re.search("f(16|32)", layout.name):
        raise ValueError(f"{path} has {layout.name} samples; convert it to 16-bit integers")
    if layout.has_palette or any(c.is_alpha for c in layout.components):
        channels = 4
    else:
        channels = 1 if len(layout.components) == 1 else 3
    bits = 16 if layout.is_bayer and "16" in layout.name else max(bits, 8)
    transposed, flips = _orientation(path, head)
    is_yuv = channels > 1 and not (layout.is_rgb or layout.has_palette)
    has_chroma = is_yuv and len(layout.components) > 2 and not layout.name.startswith("xyz")
    span = FULL if head.color_range == FULL else LIMITED
    black = [level << 8 * (bits > 8) for level in (16 * (span == LIMITED), 128, 128)]
    to_planar, to_packed = (load_av().video.reformatter.VideoReformatter() for _ in range(2))
    clipped = False

    def coded(frame: Any) -> list[NDArray[Any]]:
        name = PLANAR[channels][bits > 8]
        return planes(
            to_planar.reformat(frame, format=name, interpolation=scaling(), dst_color_range=span)
        )

    def upright(frame: Any) -> Tensor:
        nonlocal clipped
        with explained("read", path):
            if has_chroma and not rgb:
                array = np.dstack(coded(frame))
            else:
                name = PACKED[channels][bits > 8]
                packed = to_packed.reformat(frame, format=name, interpolation=scaling())
                array = np.atleast_3d(packed.to_ndarray())
                if has_chroma and span == LIMITED and not clipped:
                    clipped = _beyond_rgb(coded(frame)[0])
        array = array.transpose(2, 1, 0) if transposed else array.transpose(2, 0, 1)
        return torch.from_numpy(np.flip(array, flips).copy())

    def frames() -> Frames:
        time, gaps = None, []
        for i, frame in enumerate(itertools.chain([head], decoded)):
            own = None if frame.pts is None else frame.pts * stream.time_base
            if time is None:
                time = start = own or Fraction(0)
            elif own is None or own <= time:
                time += 1 / rate
            else:
                if own - time > _LONGEST_GAP / rate:
                    gaps.append(time - start)
                # Matroska rounds times to milliseconds, which would make a steady rate uneven.
                steady = start + round((own - start) * rate) / rate
                time = steady if steady > time and abs(steady - own) < stream.time_base else own
            yield time, like(first, upright(frame), f"frame {i} of {path}")
        assert time is not None
        if clipped:
            message = f"{path} has luma beyond white or black, which RGB clips; a video keeps it"
            warnings.warn(message, stacklevel=2)
        # Matroska's reader skips damage in silence.
        if gaps:
            warnings.warn(
                f"{path} lacks frames after {float(gaps[0]):.2f} s; is it damaged?", stacklevel=2
            )
        # Other formats' lengths are only estimates.
        exact = container.format.name.startswith(("mov", "matroska"))
        end = time + max(2 / rate, frame.duration * stream.time_base + 1 / rate / 2)
        if end + (0 if exact else Fraction(1, 2)) < _declared_length(stream):
            warnings.warn(f"{path} ends early, after {float(time - start):.2f} s", stacklevel=2)

    first, aspect = upright(head), stream.sample_aspect_ratio
    rate = Fraction(stream.guessed_rate or stream.average_rate or DEFAULT_RATE)
    ticks = math.lcm(stream.time_base.denominator, rate.numerator)
    tags = ["color_primaries", "color_trc"]
    tags += ["colorspace", "color_range"] if is_yuv else []
    return Video(
        path,
        frames(),
        first,
        stream.frames or round(_declared_length(stream) * rate) or None,
        rate,
        Fraction(1, ticks) if ticks <= _MOST_TICKS else stream.time_base,
        bits,
        aspect=1 / aspect if aspect and transposed else aspect,
        subsampled=not is_yuv or layout.chroma_height(16) < 16,
        colour={tag: int(getattr(head, tag)) for tag in tags},
        has_audio=len(container.streams.audio) > 0,
        others=tuple(s.type for s in container.streams if s is not stream and s.type != "audio"),
        black=(black[0], black[1], black[2]) if has_chroma and not rgb else None,
    )


def _beyond_rgb(luma: NDArray[Any]) -> bool:
    levels = luma >> 8 * (luma.itemsize - 1)
    return bool(((levels < 14) | (levels > 237)).mean() > _MOST_CLIPPED)


def _decode(path: Path, container: Any, stream: Any) -> Iterator[Any]:
    decoder = stream.codec_context
    # FFmpeg's own VP8 and VP9 decoders ignore WebM's alpha channel.
    with_alpha = {"vp8": "libvpx", "vp9": "libvpx-vp9"}.get(decoder.name)
    with explained("read", path):
        if with_alpha and _tag(stream, "alpha_mode") == "1":
            decoder = load_av().CodecContext.create(with_alpha, "r")
        slots: collections.deque[int | None] = collections.deque()
        for packet in container.demux(stream):
            frames = decoder.decode(packet)
            if packet.is_corrupt or any(frame.is_corrupt for frame in frames):
                raise ValueError(f"cannot read {path}: it is damaged or cut short")
            # AVI stores only the order of decoding, whose slots the frames fill as they are shown.
            if container.format.name == "avi":
                slots += [packet.dts] * bool(packet.size)
                for frame in frames:
                    frame.pts = slots.popleft() if slots else None
            yield from frames


def _tag(stream: Any, name: str) -> str:
    return next((str(v) for k, v in stream.metadata.items() if k.lower() == name), "")


def _declared_length(stream: Any) -> float:
    """Return the seconds that the file's header promises, or 0."""
    if stream.duration:
        return float(stream.duration * stream.time_base)
    clock = re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", _tag(stream, "duration"))
    return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]) if clock else 0


def _orientation(path: Path, frame: Any) -> tuple[bool, tuple[int, ...]]:
    """Return whether a player swaps the axes, and which axes of `(C, H, W)` it then reverses."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return False, ()
    (a, b), (c, d) = np.frombuffer(bytes(matrix), np.int32).reshape(3, 3)[:2, :2].tolist()
    if (a or d) and (b or c):
        raise ValueError(f"{path} is shown turned by {frame.rotation}°; only right angles work")
    return bool(b), tuple(axis for axis, sign in ((1, b + d), (2, a + c)) if sign < 0)
