"""What `torchsubband denoise` does differently for sounds and tables."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..apps.denoising.sound import noise_floor
from ..io import audio, tables
from ..io.samples import Samples, float_type
from .progress import progress

SUFFIXES = audio.SUFFIXES + tables.SUFFIXES

# The readers' arguments, as the command calls them.
WORDING = {f"set {name} to": f"set --{name} to" for name in ("decimal", "delimiter", "layout")} | {
    "leave it out of columns": "choose others with --column",
    "name it in columns": "name it with --column",
    "columns picks signals": "--column picks signals",
}
_MOST_NAMES = 6


class TableOptions(NamedTuple):
    """The arguments of `read_table`."""

    columns: Sequence[str] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    layout: str | None = None


def read_sound(path: Path, sigma: float | None) -> Samples:
    sound = audio.read_sound(path)
    if sigma is not None and sigma > max(1, abs(sound.values).max()):
        raise ValueError(
            f"--sigma {sigma:g} is louder than all of {path}; for a sound it is a fraction of full "
            "scale, so divide 16-bit units by 32768"
        )
    return Samples(sound.values, 1, audio.SUFFIXES, sound.write, rate=sound.rate)


def read_table(path: Path, options: TableOptions) -> Samples:
    table = tables.read_table(path, **options._asdict())
    names = table.names if len(table.names) <= _MOST_NAMES else [f"{len(table.names)} signals"]
    return Samples(table.values, 1, tables.SUFFIXES, table.write, note=f" in {', '.join(names)}")


@torch.no_grad()
def denoise_channels(
    samples: Samples,
    rate: int,
    sigma: float | None,
    denoise: Callable[[Tensor, float], Tensor],
    title: str,
) -> tuple[NDArray[Any], float]:
    """Return a sound without its noise, and the root mean square of that over the channels."""
    x, levels = torch.from_numpy(samples.values.astype(float_type(samples.values.dtype))), []
    with progress(title, len(x) if len(x) > 1 else None) as advance:
        for channel in x:
            levels.append(float(noise_floor(channel, rate)) if sigma is None else sigma)
            channel[...] = denoise(channel, levels[-1])
            advance()
    return x.numpy(), float(np.sqrt(np.mean(np.square(levels))))
