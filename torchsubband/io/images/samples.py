"""An image as `Samples`."""

from pathlib import Path
from typing import Any

import torch
from numpy.typing import NDArray

from ..samples import Samples, cast
from .pixels import has_alpha
from .reader import read_picture
from .writer import WRITTEN, check_writable, write_image


def read_samples(path: Path, target: Path) -> Samples:
    """Return an image's grey or colour channels, or raise if `target` could not hold a copy."""
    picture = read_picture(path)
    check_writable(target, picture.pixels)
    picture.warn_if_converted(path)
    colours = len(picture.pixels) - has_alpha(picture.pixels)
    stored = picture.pixels[:colours].numpy()

    def write(copy: Path, values: NDArray[Any]) -> None:
        parts = [torch.from_numpy(cast(values, stored.dtype)), picture.pixels[colours:]]
        write_image(copy, torch.cat(parts), profile=picture.profile)

    return Samples(stored, 2, tuple(WRITTEN), write, colours == 3)
