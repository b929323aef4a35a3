"""Writing a video file, a TIFF stack or a folder of images, frame by frame, whole or not at all."""

import contextlib
import itertools
import re
import secrets
import shutil
import warnings
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from ..._files import atomic_path
from .. import images, tiff
from ..paths import check_output
from .clip import Video
from .reader import (
    FULL,
    LIMITED,
    PACKED,
    PLANAR,
    explained,
    load_av,
    open_container,
    planes,
    scaling,
)

# Takes a frame's time in seconds, and its image.
Write: TypeAlias = Callable[[Fraction, Tensor], None]

_CONTAINERS = {".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".mkv": "matroska"}
_FRAME_NAME = re.compile(r"frame-\d{6,}\.png")
_BT709 = 1


class _Encoding(NamedTuple):
    codec: str
    pixels: str
    options: dict[str, str]
    colour: dict[str, int]


def default_suffix(video: Video) -> str:
    """Return the input's own suffix if that can be written without loss, or else .mkv."""
    if not _is_image(video):
        return ".tif"
    if video.path.is_dir():
        return ""
    plain = video.bits <= 10 and not images.has_alpha(video.first)
    return video.path.suffix if plain and video.path.suffix.lower() in _CONTAINERS else ".mkv"


def needs_rgb(path: Path) -> bool:
    """Whether what is written to `path` is made of images, which cannot hold Y, Cb and Cr."""
    return path.is_dir() or path.suffix.lower() in ("", *tiff.SUFFIXES)


def write_video(
    path: Path, video: Video, *, audio: bool, force: bool
) -> contextlib.AbstractContextManager[Write]:
    """Open a file, or a folder if `path` is one or has no suffix, for frames like `video`'s."""
    if video.others:
        kinds = " and ".join(sorted(set(video.others)))
        warnings.warn(f"the extra {kinds} streams of {video.path} are left out", stacklevel=2)
    if needs_rgb(path) and audio and video.has_audio:
        warnings.warn(f"{path} cannot hold the audio of {video.path}", stacklevel=2)
    if path.suffix.lower() in tiff.SUFFIXES and not path.is_dir():
        check_output(path, video.path, force)
        return _write_stack(path, video)
    if not _is_image(video):
        samples = str(video.first.dtype).removeprefix("torch.")
        raise ValueError(f"cannot write {path}: the video has {samples} samples; use .tif")
    if needs_rgb(path):
        _check_folder(path, video.path, force)
        return _write_folder(path.resolve(), video)
    if path.suffix.lower() not in _CONTAINERS:
        raise ValueError(
            f"cannot write {path}: end its name with one of {', '.join(_CONTAINERS)}, .tif, "
            "or with no suffix for a folder of frames"
        )
    check_output(path, video.path, force)
    return _write_file(path, video, _encoding(path, video), audio and video.has_audio)


def _check_folder(path: Path, source: Path, force: bool) -> None:
    if not path.exists():
        check_output(path, source, force)
        return
    if not path.is_dir():
        raise NotADirectoryError(f"cannot write frames to {path}: it is a file")
    held = list(path.iterdir())
    inputs = [source, *source.iterdir()] if source.is_dir() else [source]
    if any(entry.resolve().is_relative_to(path.resolve()) for entry in inputs):
        raise ValueError(f"cannot write {path}: it holds the input; choose another name")
    if not all(_FRAME_NAME.fullmatch(entry.name) and entry.is_file() for entry in held):
        raise FileExistsError(f"{path} holds other things than frames; choose a new folder")
    if held and not force:
        raise FileExistsError(f"{path} exists; choose another name, or pass --force to replace it")


@contextlib.contextmanager
def _write_folder(path: Path, video: Video) -> Iterator[Write]:
    scratch = path.with_name(f".{secrets.token_hex(6)}.partial")
    old, numbers = scratch.with_suffix(".old"), itertools.count()

    def write(time: Fraction, image: Tensor) -> None:
        name = f"frame-{next(numbers):06}.png"
        images.write_image(scratch / name, image, profile=video.profile)

    scratch.mkdir()
    try:
        yield write
        if path.exists():
            shutil.copymode(path, scratch)
            path.rename(old)
        scratch.rename(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        for leftover in (scratch, old):
            shutil.rmtree(leftover, ignore_errors=True)


@contextlib.contextmanager
def _write_stack(path: Path, video: Video) -> Iterator[Write]:
    channels = len(video.first)
    style = video.style or {
        "photometric": "rgb" if channels > 2 else "minisblack",
        "planarconfig": "contig" if channels > 1 else None,
        "extrasamples": ["unassalpha"] if images.has_alpha(video.first) else None,
        "iccprofile": video.profile,
    }
    with tiff.open_writer(path, video.count and video.count * video.first.nbytes, style) as add:
        yield lambda time, image: add(image.numpy())


def _is_image(video: Video) -> bool:
    return video.first.dtype in (torch.uint8, torch.uint16)


def _for_h264(path: Path, image: Tensor, bits: int) -> Tensor:
    """Return a frame without its alpha, or raise if H.264 would lose something."""
    if bits > 10 or not images.is_opaque(image):
        problem = f"{bits} bits a sample" if bits > 10 else "transparency in its alpha channel"
        raise ValueError(
            f"cannot write {path}: the video has {problem}; use .mkv or a folder to keep that"
        )
    return image[: len(image) - images.has_alpha(image)]


def _encoding(path: Path, video: Video) -> _Encoding:
    (channels, height, width), deep = video.first.shape, video.bits > 8
    if path.suffix.lower() == ".mkv":
        if video.aspect not in (None, 1):
            # Matroska takes it from a field of the stream that PyAV cannot set.
            warnings.warn(
                f"{path} loses the pixel aspect ratio {video.aspect}; .mp4 keeps it", stacklevel=2
            )
        if video.black:
            return _Encoding("ffv1", PLANAR[channels][deep], {}, video.colour)
        kinds = {1: ("gray", "gray16le"), 3: ("bgr0", "gbrp16le")}
        pixels = kinds.get(channels, ("bgra", "gbrap16le"))[deep]
        colour = video.colour | {"colorspace": 2 if channels == 1 else 0, "color_range": FULL}
        return _Encoding("ffv1", pixels, {}, colour)
    _for_h264(path, video.first, video.bits)
    # H.264 halves the chroma only at even sizes.
    halved = video.subsampled and not (height % 2 or width % 2)
    pixels = ("yuv420p" if halved else "yuv444p") + "10le" * deep
    colour = {"colorspace": _BT709, "color_range": LIMITED} | video.colour
    return _Encoding("libx264", pixels, {"crf": "16"}, colour)


@contextlib.contextmanager
def _write_file(path: Path, video: Video, encoding: _Encoding, audio: bool) -> Iterator[Write]:
    av = load_av()
    with atomic_path(path) as scratch, explained("write", path), contextlib.ExitStack() as stack:
        kind = _CONTAINERS[path.suffix.lower()]
        container = stack.enter_context(av.open(f"file:{scratch}", "w", format=kind))
        stream = container.add_stream(encoding.codec, video.rate, encoding.options)
        encoder = stream.codec_context
        encoder.height, encoder.width = video.first.shape[1:]
        encoder.pix_fmt = encoding.pixels
        encoder.time_base = stream.time_base = video.time_base
        for name, value in encoding.colour.items():
            setattr(encoder, name, value)
        if video.aspect:
            encoder.sample_aspect_ratio = video.aspect
        sound: Iterator[Any] = iter(())
        if audio:
            sound = _audio_packets(stack.enter_context(open_container(video.path)), container, path)
        try:
            container.start_encoding()
        except av.ArgumentError:
            # A muxer can accept a stream, and refuse it only when it writes the header.
            if not audio:
                raise
            raise ValueError(
                f"cannot write {path}: it cannot hold this audio; use .mkv, or --no-audio"
            ) from None
        reformatter = av.video.reformatter.VideoReformatter()
        heard = Fraction(-1)

        def mux(packets: list[Any]) -> None:
            for packet in packets:
                # Without a duration the last frame would not count towards the clip's length.
                packet.duration = packet.duration or round(1 / (video.rate * packet.time_base))
                container.mux(packet)

        def write(time: Fraction, image: Tensor) -> None:
            nonlocal heard
            if encoding.codec == "libx264":
                image = _for_h264(path, image, video.bits)
            frame = (_from_yuv if video.black else _from_rgb)(image, encoding, reformatter)
            frame.pts, frame.time_base = round(time / video.time_base), video.time_base
            mux(stream.encode(frame))
            # The muxer would hold back in memory whichever stream is ahead.
            while heard < time and (packet := next(sound, None)) is not None:
                heard = (packet.dts or 0) * packet.time_base
                container.mux(packet)

        yield write
        mux(stream.encode())
        for packet in sound:
            container.mux(packet)


def _from_yuv(image: Tensor, encoding: _Encoding, reformatter: Any) -> Any:
    """Return Y, Cb and Cr as a frame in the encoder's pixel format, with their range unchanged."""
    channels, height, width = image.shape
    frame = load_av().VideoFrame(width, height, PLANAR[channels][image.element_size() - 1])
    for plane, values in zip(planes(frame), image.numpy(), strict=True):
        plane[...] = values
    span = encoding.colour["color_range"] or LIMITED
    frame.colorspace, frame.color_range = encoding.colour["colorspace"], span
    return reformatter.reformat(
        frame, format=encoding.pixels, interpolation=scaling(), dst_color_range=span
    )


def _from_rgb(image: Tensor, encoding: _Encoding, reformatter: Any) -> Any:
    """Return an image as a frame in the encoder's pixel format."""
    array = image.numpy()
    if len(array) == 2:
        array = array[[0, 0, 0, 1]]
    elif len(array) == 1 and not encoding.pixels.startswith("gray"):
        array = array[[0, 0, 0]]
    packed = PACKED[len(array)][array.itemsize - 1]
    array = np.ascontiguousarray(array[0] if len(array) == 1 else array.transpose(1, 2, 0))
    frame = load_av().VideoFrame.from_ndarray(array, packed)
    # The conversion gives its result the matrix that the source is tagged with.
    frame.colorspace, frame.color_range = encoding.colour["colorspace"], FULL
    return reformatter.reformat(
        frame,
        format=encoding.pixels,
        interpolation=scaling(),
        src_color_range=FULL,
        dst_color_range=encoding.colour["color_range"] or LIMITED,
    )


def _audio_packets(source: Any, target: Any, path: Path) -> Iterator[Any]:
    """Add a copy of each audio stream to `target`, and return the packets for them."""
    copies = {}
    for stream in source.streams.audio:
        try:
            copies[stream.index] = copy = target.add_stream_from_template(stream)
        except ValueError:
            raise ValueError(
                f"cannot write {path}: it cannot hold {stream.name} audio; use .mkv, or --no-audio"
            ) from None
        copy.metadata.update(stream.metadata)

    def packets() -> Iterator[Any]:
        for packet in source.demux(*source.streams.audio):
            # Matroska cannot hide what an edit has trimmed. A decoder needs a little to start.
            trimmed = packet.is_discard and (packet.pts or 0) * packet.time_base < -0.25
            if packet.size and not (trimmed and target.format.name == "matroska"):
                packet.stream = copies[packet.stream.index]
                yield packet

    return packets()
