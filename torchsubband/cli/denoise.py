"""`torchsubband denoise`.

Each kind of file has a reader in `io` that returns `Samples`, and a row in `_READERS`.
"""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from torchsubband_launcher.files import Batch

from .. import _checks, apps
from ..apps.denoising.thresholding import Threshold
from ..io import arrays, audio, formats, images, nifti, tables, tiff
from ..io.samples import Samples, float_type
from . import batches, signals
from .progress import progress

# Signals are denoised in groups of about this many samples, which bounds the memory.
_GROUP = 2**20
_WORDING = signals.WORDING | {"but ndim=": "but --ndim is ", "pass ndim=": "pass --ndim "}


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
    channel_axis: int | None
    table: signals.TableOptions


# By the suffix that `_kind` gives. Any other file is an image. An output keeps these suffixes.
_READERS: dict[tuple[str, ...], Callable[[Path, Options], Samples]] = {
    arrays.SUFFIXES: lambda path, options: _read_array(path, options),
    nifti.SUFFIXES: lambda path, options: nifti.read_samples(path),
    audio.SUFFIXES: lambda path, options: signals.read_sound(path, options.sigma),
    tables.SUFFIXES: lambda path, options: signals.read_table(path, options.table),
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
        title = f"Denoising {source.name}"
        if samples.rate is None:
            values, sigma = _denoise(samples, ndim, options, title)
        else:
            values, sigma = _denoise_sound(samples, samples.rate, options, title)
        samples.write(target, values)
        estimated, axes = options.sigma is None, f", in {ndim}-D"
        return f"sigma {sigma:.3g}{' (estimated)' * estimated}{axes * (ndim > 2)}{samples.note}"

    return batches.run(
        batch, denoise, _default_suffix, tag="-denoised", bank=options.bank, wording=_WORDING
    )


def _kind(source: Path) -> str:
    """Return the suffix that says how to read a file: its own, or else that of its content."""
    named = formats.named_suffix(source)
    return named if _has_reader(named) else formats.found_suffix(source)


def _has_reader(suffix: str) -> bool:
    return any(suffix in suffixes for suffixes in _READERS)


def _default_suffix(source: Path) -> str:
    own, kind = formats.split_name(source)[1], _kind(source)
    if _has_reader(kind):
        return own if own.lower() == kind else kind
    if own.lower() in tiff.SUFFIXES:
        return own
    if kind == ".tif":
        with tiff.open_stack(source) as stack:
            return ".png" if stack.is_picture else ".tif"
    return ".png"


def _read(source: Path, target: Path, options: Options) -> Samples:
    suffix = _kind(source)
    if (options.key, options.channel_axis) != (None, None) and suffix not in arrays.SUFFIXES:
        raise ValueError(f"--key and --channel-axis are for .npy and .npz files, not for {source}")
    if any(options.table) and suffix not in tables.SUFFIXES:
        raise ValueError(f"--column, --delimiter, --decimal and --layout are not for {source}")
    if options.ndim not in (None, 1) and suffix in signals.SUFFIXES:
        raise ValueError(f"--ndim is for arrays and stacks, and {source} holds 1-D signals")
    for suffixes, read in _READERS.items():
        if suffix in suffixes:
            return read(source, options)
    if suffix == ".tif":
        with tiff.open_stack(source) as stack:
            if stack.may_be_slices and stack.page.extrasamples:
                warnings.warn(
                    f"{source} is marked as RGB with alpha, so its fourth plane is left as it is; "
                    'if the planes are slices, save it with photometric="minisblack"',
                    stacklevel=1,
                )
            # From TIFF to TIFF even an everyday picture keeps its geometry.
            keeps = target.suffix.lower() in tiff.SUFFIXES and stack.is_plain and stack.is_upright
            if not stack.is_picture:
                return stack.samples(fill=True)
            if keeps:
                # Pillow has codecs that tifffile lacks.
                with contextlib.suppress(ImportError):
                    return stack.samples(fill=True)
    if options.ndim not in (None, 2):
        raise ValueError(f"--ndim is for arrays and stacks, and {source} is an image")
    return images.read_samples(source, target)


def _read_array(path: Path, options: Options) -> Samples:
    samples = arrays.read_samples(path, options.key)
    shape = samples.values.shape
    if options.channel_axis is None:
        if len(shape) > 2 and shape[-1] in (3, 4) and options.ndim != 1:
            warnings.warn(
                f"{path} of shape {shape} is filtered along its last axis; "
                "if that holds colours, give --channel-axis -1",
                stacklevel=1,
            )
        return samples
    if len(shape) < 2:
        raise ValueError(f"--channel-axis needs a second axis, and {path} has the shape {shape}")
    axis = _checks.integer("--channel-axis", options.channel_axis, -len(shape), len(shape) - 1)
    return samples._replace(
        values=np.moveaxis(samples.values, axis, 0),
        ndim=min(len(shape) - 1, 3),
        write=lambda target, values: samples.write(target, np.moveaxis(values, 0, axis)),
        colour=shape[axis] == 3,
    )


def _check_values(source: Path, values: NDArray[Any]) -> None:
    if values.dtype.kind not in "iuf" or values.ndim == 0 or values.size == 0:
        raise ValueError(
            f"{source} must hold real numbers along at least one axis, got {values.dtype} of "
            f"shape {values.shape}"
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{source} holds NaN or infinity; fill those samples first")


def _denoise_sound(
    samples: Samples, rate: int, options: Options, title: str
) -> tuple[NDArray[Any], float]:
    names = ("bank", "levels", "threshold", "decimated")
    chosen = {name: value for name in names if (value := getattr(options, name)) is not None}

    def denoise(x: torch.Tensor, sigma: float) -> torch.Tensor:
        return apps.denoise(x, sigma, 1, **chosen) if chosen else apps.denoise_sound(x, rate, sigma)

    return signals.denoise_channels(samples, rate, options.sigma, denoise, title)


@torch.no_grad()
def _denoise(
    samples: Samples, ndim: int, options: Options, title: str
) -> tuple[NDArray[Any], float]:
    """Return the values without their noise, as floats, and its root mean square."""
    x = torch.from_numpy(samples.values.astype(float_type(samples.values.dtype), order="C"))
    # Grey that is stored as RGB has the same noise in all three, and no chroma.
    colour = samples.colour and not (x == x[:1]).all()
    clean = x[:1] if samples.colour and not colour else x
    size = x.shape[-ndim:]
    stack, power = clean.view(3 if colour else 1, -1, *size), 0.0
    groups = stack.split(max(_GROUP // math.prod(size), 1), dim=1)
    with progress(title, len(groups) if len(groups) > 1 else None) as advance:
        for group in groups:
            if options.sigma is None:
                power += float(apps.estimate_noise(group, ndim).double().square().mean(0).sum())
            group[...] = apps.denoise(
                group,
                options.sigma,
                ndim,
                bank=options.bank,
                levels=options.levels,
                threshold=options.threshold,
                decimated=options.decimated,
                channel_axis=0,
            )
            advance()
    sigma = math.sqrt(power / stack.shape[1]) if options.sigma is None else options.sigma
    return clean.expand_as(x).numpy(), sigma
