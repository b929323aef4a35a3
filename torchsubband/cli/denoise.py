"""`torchsubband denoise`.

Each kind of file has a reader in `io` that returns `Samples`, and a row in `_READERS`.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchsubband_launcher.files import Batch

from .. import _checks, apps
from ..apps.codec.layers import OPPONENT
from ..apps.denoising.thresholding import Threshold
from ..io import arrays, formats, images, nifti, tiff
from ..io.samples import Samples, float_type
from . import batches
from .progress import progress

# Signals are denoised in groups of about this many samples, which bounds the memory.
_GROUP = 2**20


@dataclasses.dataclass(frozen=True)
class Options:
    """The command's options, as they were given."""

    sigma: float | None
    bank: str | None
    levels: int | None
    threshold: Threshold | None
    decimated: bool | None
    ndim: int | None
    key: str | None


# By suffix. Any other file is an image, whatever it is called. An output keeps these suffixes.
_READERS: dict[tuple[str, ...], Callable[[Path, Options], Samples]] = {
    arrays.SUFFIXES: lambda path, options: arrays.read_samples(path, options.key),
    nifti.SUFFIXES: lambda path, options: nifti.read_samples(path),
}


def run(batch: Batch, options: Options) -> int:
    """Denoise each file, and return the exit status."""
    if options.sigma is not None:
        _checks.number("--sigma", options.sigma, 0, closed=True)

    def denoise(source: Path, target: Path) -> str:
        samples = _read(source, target, options)
        if formats.named_suffix(target) not in samples.suffixes:
            endings = " or ".join(samples.suffixes)
            raise ValueError(f"cannot write {target}: end its name with {endings}")
        _check_values(source, samples.values)
        ndim = samples.ndim
        if options.ndim is not None:
            ndim = _checks.integer("--ndim", options.ndim, 1, samples.values.ndim - samples.colour)
        values, sigma = _denoise(samples, ndim, options, f"Denoising {source.name}")
        samples.write(target, values)
        estimated, axes = options.sigma is None, f", in {ndim}-D"
        return f"sigma {sigma:.3g}{' (estimated)' * estimated}{axes * (ndim > 2)}"

    return batches.run(batch, denoise, _default_suffix, tag="-denoised", bank=options.bank)


def _default_suffix(source: Path) -> str:
    suffix = formats.split_name(source)[1]
    if any(suffix.lower() in suffixes for suffixes in (*_READERS, tiff.SUFFIXES)):
        return suffix
    if _is_tiff(source):
        with tiff.open_stack(source) as stack:
            return ".png" if stack.is_picture else ".tif"
    return ".png"


def _read(source: Path, target: Path, options: Options) -> Samples:
    suffix = formats.named_suffix(source)
    if options.key is not None and suffix not in arrays.SUFFIXES:
        raise ValueError(f"--key is for .npz files, and {source} is none")
    for suffixes, read in _READERS.items():
        if suffix in suffixes:
            return read(source, options)
    if _is_tiff(source):
        with tiff.open_stack(source) as stack:
            # From TIFF to TIFF even an everyday picture keeps its geometry.
            keeps = target.suffix.lower() in tiff.SUFFIXES and stack.is_plain and stack.is_upright
            if not stack.is_picture:
                return stack.samples()
            if keeps:
                # Pillow has codecs that tifffile lacks.
                with contextlib.suppress(ImportError):
                    return stack.samples()
    if options.ndim not in (None, 2):
        raise ValueError(f"--ndim is for arrays and stacks, and {source} is an image")
    return images.read_samples(source, target)


def _is_tiff(path: Path) -> bool:
    return formats.suffix_of(formats.read_head(path)) == ".tif"


def _check_values(source: Path, values: NDArray[Any]) -> None:
    if values.dtype.kind not in "iuf" or values.ndim == 0 or values.size == 0:
        raise ValueError(
            f"{source} must hold real numbers along at least one axis, got {values.dtype} of "
            f"shape {values.shape}"
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{source} holds NaN or infinity; fill those samples first")


def _denoise(
    samples: Samples, ndim: int, options: Options, title: str
) -> tuple[NDArray[Any], float]:
    """Return the values without their noise, as floats, and its root mean square."""
    x = torch.from_numpy(samples.values.astype(float_type(samples.values.dtype), order="C"))
    if not samples.colour:
        clean, sigma = _denoise_signals(x, ndim, options, title)
    elif (x == x[:1]).all():
        clean, sigma = _denoise_signals(x[:1], ndim, options, title)
    else:
        # Luma and chroma gather the picture into one channel, and leave the noise as it is.
        mix = torch.from_numpy(OPPONENT).to(x)
        clean, sigma = _denoise_signals(torch.tensordot(mix, x, 1), ndim, options, title)
        clean = torch.tensordot(mix.T, clean, 1)
    return clean.expand_as(x).numpy(), sigma


@torch.no_grad()
def _denoise_signals(x: Tensor, ndim: int, options: Options, title: str) -> tuple[Tensor, float]:
    size = x.shape[-ndim:]
    signals, power = x.reshape(-1, *size), 0.0
    groups = signals.split(max(_GROUP // math.prod(size), 1))
    with progress(title, len(groups) if len(groups) > 1 else None) as advance:
        for group in groups:
            if options.sigma is None:
                power += float(apps.estimate_noise(group, ndim).double().square().sum())
            group[...] = apps.denoise(
                group,
                options.sigma,
                ndim,
                bank=options.bank,
                levels=options.levels,
                threshold=options.threshold,
                decimated=options.decimated,
            )
            advance()
    sigma = math.sqrt(power / len(signals)) if options.sigma is None else options.sigma
    return signals.view(x.shape), sigma
