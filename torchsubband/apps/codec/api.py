"""`encode` and `decode`."""

import math
import numbers
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ... import _checks
from ...io import images
from . import container, identity, rate, stream
from .identity import TransformLike
from .model import MAX_MAGNITUDE

DEFAULT_BANK = "photo"
DEFAULT_BPP = 0.5

# Without a target, an icon gets this many bytes of coefficients rather than none.
_LEAST_BYTES = 128


def encode(
    image: Tensor,
    bpp: float | None = None,
    bank: TransformLike | None = None,
    *,
    psnr: float | None = None,
    lossless: bool = False,
    icc_profile: bytes | None = None,
    progress: Callable[[int], object] | None = None,
) -> bytes:
    """Compress an image into the content of a `.tsb` file.

    Args:
        image: uint8 or uint16 `(C, H, W)`: grey, grey and alpha, RGB, or RGB and alpha.
            Alpha is always kept exactly.
        bpp: The most bits a pixel for the whole file; 0.5 if there is no other target.
        bank: A 1-D or 2-D bank, a `Pyramid`, or the name or path of one. By default "photo",
            or the integer 5/3 if lossless. A bank that is not shipped is stored in the file.
        psnr: The least PSNR in dB of the decoded grey or colour channels, instead of `bpp`.
        lossless: Keep every pixel exactly.
        icc_profile: A colour profile to store. The `decompress` command writes it out again.
        progress: Called with the size in bytes after each trial of a step.

    >>> image = torch.outer(torch.arange(96), torch.arange(128)).div(48).byte()[None]
    >>> data = tsb.apps.encode(image, bpp=0.25)
    >>> len(data) <= 0.25 * 96 * 128 / 8, tsb.apps.decode(data).shape
    (True, torch.Size([1, 96, 128]))
    >>> torch.equal(tsb.apps.decode(tsb.apps.encode(image, lossless=True)), image)
    True
    """
    images.check_image(image)
    _check_targets(bpp, psnr, lossless)
    channels, height, width = image.shape
    container.check_size(height, width, images.MAX_PIXELS)
    name = identity.identify(
        DEFAULT_BANK if bank is None and not lossless else bank, (height, width)
    )
    deep, profile = image.dtype == torch.uint16, _pack_profile(icc_profile)
    header = container.Header(channels, height, width, deep, 0, name, profile)
    if identity.resolve(name).level_banks()[0]._maps_integers() != lossless:
        raise ValueError(
            "lossless coding needs a LiftingBank with integer=True; leave bank out to get the 5/3"
            if lossless
            else "a bank with integer=True is for lossless coding; ask for that, or change the bank"
        )
    encoder, report = stream.Encoder(image.cpu(), header), progress or (lambda size: None)
    if lossless:
        return _exactly(encoder)
    if psnr is not None:
        return _at_psnr(encoder, psnr, report)
    return _at_rate(encoder, bpp, report)


def decode(
    data: bytes | bytearray | memoryview,
    *,
    preview: bool = False,
    max_pixels: int = images.MAX_PIXELS,
) -> Tensor:
    """Return the image that `encode` compressed, with its shape and dtype.

    Damaged or truncated data raises a `ValueError`.

    Args:
        preview: Accept the start of a file, and return a blurrier image of the full size.
        max_pixels: Refuse a larger image before allocating it. A few bytes can describe a huge one.

    >>> data = tsb.apps.encode(torch.randint(256, (3, 64, 64), dtype=torch.uint8), bpp=4)
    >>> tsb.apps.decode(data[:500], preview=True).shape
    torch.Size([3, 64, 64])
    """
    if not isinstance(data, (bytes, bytearray, memoryview)):
        raise TypeError(
            f"data must be bytes, got {type(data).__name__}; for a file use Path.read_bytes()"
        )
    limit = _checks.integer("max_pixels", max_pixels, 1, images.MAX_PIXELS)
    preview = _checks.flag("preview", preview)
    return stream.read(container.parse(bytes(data), preview=preview, max_pixels=limit))


def read_profile(data: bytes) -> bytes | None:
    """Return the ICC profile in a file or in its start."""
    packed = container.parse(data, preview=True, max_pixels=images.MAX_PIXELS).header.profile
    return container.inflate(packed, container.MAX_PROFILE, "colour profile") if packed else None


def measure_psnr(image: Tensor, decoded: Tensor) -> float:
    """Return the PSNR in dB over the grey or colour channels."""
    colours = len(image) - images.has_alpha(image)
    error = _squared_error(image[:colours], decoded[:colours]) / image[:colours].numel()
    return 10 * math.log10(torch.iinfo(image.dtype).max ** 2 / error) if error else math.inf


def _exactly(encoder: stream.Encoder) -> bytes:
    layer, bands = encoder.layers[0], encoder.bands[0]
    # A bank with a wild gain overflows, which must show now and not when the original is gone.
    fits = max(np.abs(band.astype(np.int64)).max() for band in bands) < MAX_MAGNITUDE // 4
    if not fits or _squared_error(encoder.parts[0], layer.synthesize(bands, 1.0)):
        raise ValueError("the bank's integers overflow on this image; use fewer levels, or the 5/3")
    return encoder.write(0)[0]


def _at_rate(encoder: stream.Encoder, bpp: float | None, report: Callable[[int], object]) -> bytes:
    def attempt(step: int) -> rate.Trial:
        data = encoder.write(step)[0]
        report(len(data))
        return rate.Trial(data, len(data))

    search, pixels = rate.Search(encoder.bands[0], attempt), encoder.parts[0][0].numel()
    least = len(attempt(search.coarsest).data)
    budget = math.floor(min(DEFAULT_BPP if bpp is None else bpp, 2**30) * pixels / 8)
    if bpp is None:
        budget = max(budget, least + max(budget // 2, _LEAST_BYTES))
    elif least > budget:
        causes = [
            ("exact alpha", len(encoder.layers) > 1),
            ("embedded bank", len(encoder.header.bank) > 64),
            ("colour profile", bool(encoder.header.profile)),
        ]
        parts = " and ".join(["header", *(name for name, present in causes if present)])
        raise ValueError(
            f"bpp={bpp:g} allows {budget} bytes for this image, but its {parts} alone would take "
            f"{least}; raise bpp above {8 * least / pixels:.3g}, or set psnr instead"
        )
    return search.for_size(budget, least)


def _at_psnr(encoder: stream.Encoder, psnr: float, report: Callable[[int], object]) -> bytes:
    def attempt(step: int) -> rate.Trial:
        data, scan = encoder.write(step)
        report(len(data))
        decoded = scan.layer.synthesize(scan.restore(), rate.step_of(step))
        return rate.Trial(data, _squared_error(pixels, decoded))

    pixels = encoder.parts[0]
    energy = pixels.numel() * torch.iinfo(pixels.dtype).max ** 2
    limit = energy * 10 ** (-psnr / 10)
    trial = rate.Search(encoder.bands[0], attempt).for_error(limit)
    if trial.amount > limit:
        raise ValueError(
            f"psnr={psnr:g} is out of this bank's reach, which ends at "
            f"{10 * math.log10(energy / trial.amount):.1f} dB; ask for less, or for lossless"
        )
    return trial.data


def _squared_error(first: Tensor, second: Tensor) -> int:
    difference = first.numpy(force=True).astype(np.int64).ravel() - second.numpy().ravel()
    return int(difference @ difference)


def _check_targets(bpp: Any, psnr: Any, lossless: bool) -> None:
    given = {name: value for name, value in (("bpp", bpp), ("psnr", psnr)) if value is not None}
    for name, value in given.items():
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not real or not 0 < value < math.inf:
            raise ValueError(f"{name} must be a positive, finite number, got {value!r}")
    names = [*given, *["lossless"] * _checks.flag("lossless", lossless)]
    if len(names) > 1:
        raise ValueError(f"give only one of bpp, psnr and lossless, got {' and '.join(names)}")


def _pack_profile(profile: bytes | None) -> bytes:
    if not isinstance(profile, (bytes, type(None))):
        raise TypeError(f"icc_profile must be bytes, got {type(profile).__name__}")
    _checks.integer("the size of icc_profile", len(profile or b""), high=container.MAX_PROFILE)
    return zlib.compress(profile, 9) if profile else b""
