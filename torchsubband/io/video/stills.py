"""Videos that FFmpeg would cut to their first frame: folders, TIFF stacks, WebP and AVIF."""

import contextlib
import itertools
import re
import warnings
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import torch

from .. import formats, images, tiff
from .clip import DEFAULT_RATE, Frames, Video, like


def read_folder(folder: Path, rate: Fraction) -> Video:
    """Open a folder of images, which follow each other in counting order."""

    def counting_order(path: Path) -> list[str | int]:
        parts = re.split(r"([0-9]+)", path.name)
        return [int(part) if i % 2 else part.lower() for i, part in enumerate(parts)]

    files = [p for p in sorted(folder.iterdir()) if not p.name.startswith(".") and p.is_file()]
    paths = sorted((p for p in files if p.suffix.lower() in images.SUFFIXES), key=counting_order)
    if not paths:
        raise ValueError(f"{folder} holds no images ending in {', '.join(images.SUFFIXES)}")
    if skipped := set(files) - set(paths):
        warnings.warn(f"skipping what is not an image, such as {min(skipped)}", stacklevel=2)
    picture = _read_frame(paths[0])
    picture.warn_if_converted(folder)
    first, profile, _ = picture
    frames = (
        (i / rate, like(first, _read_frame(path).pixels, str(path))) for i, path in enumerate(paths)
    )
    bits = 8 * first.element_size()
    return Video(folder, frames, first, len(paths), rate, 1 / rate, bits, profile=profile)


@contextlib.contextmanager
def read_stack(path: Path, rate: Fraction) -> Iterator[Video]:
    """Open a TIFF file whose pages are frames."""
    with contextlib.ExitStack() as files:
        with tiff.explained(path):
            stack = files.enter_context(tiff.parse(path))
            _check_stack(stack)
            style = stack.style()
        invert = stack.is_inverted and stack.dtype.kind == "u"
        if invert:
            style["photometric"] = "minisblack"

        def frames() -> Frames:
            with tiff.explained(path):
                for i, plane in enumerate(stack.planes()):
                    yield i / rate, torch.from_numpy(~plane if invert else plane.copy())

        with contextlib.closing(frames()) as start:
            _, first = next(start)
        bits = 8 * first.element_size()
        yield Video(path, frames(), first, stack.count, rate, 1 / rate, bits, style=style)


def read_pictures(path: Path, usual: Fraction = DEFAULT_RATE) -> Video:
    """Open an animated WebP or AVIF file, or a TIFF whose pages need converting to colours."""
    pictures = images.read_animation(path)
    shown, picture = head = next(pictures)
    picture.warn_if_converted(path)
    first, rate = picture.pixels, 1 / shown if shown else usual

    def frames() -> Frames:
        time = Fraction(0)
        for i, (seconds, frame) in enumerate(itertools.chain([head], pictures)):
            yield time, like(first, frame.pixels, f"frame {i} of {path}")
            time += seconds or 1 / rate

    tick = Fraction(1, 1000) if shown else 1 / rate
    return Video(path, frames(), first, None, rate, tick, 8, profile=picture.profile)


def _read_frame(path: Path) -> images.Picture:
    """Read one of a folder's images, which as a TIFF may have any dtype."""
    if formats.found_suffix(path) == ".tif":
        with tiff.open_stack(path) as stack:
            is_picture, count = stack.is_picture, stack.count
        if count > 1:
            raise ValueError(f"{path} holds {count} pages; give a stack alone, and not its folder")
        if not is_picture:
            with read_stack(path, DEFAULT_RATE) as video:
                return images.Picture(video.first, None, None)
    return images.read_picture(path)


def _check_stack(stack: tiff.Stack) -> None:
    if len(stack.sizes) > 1:
        sizes = " by ".join(map(str, stack.sizes.values()))
        raise ValueError(f"its pages are {sizes}; save one channel and depth on its own")
    alpha = stack.page.samplesperpixel - len(stack.channels)
    if not (stack.is_colour or len(stack.channels) == 1) or alpha > 1:
        raise ValueError("its pixels are neither grey nor RGB; save one channel on its own")
    if not stack.is_upright:
        raise ValueError("its pages are shown turned; save them upright")
