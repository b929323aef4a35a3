"""`encode`, `decode` and `describe`."""

import math
import numbers
import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

import numpy as np
import torch
from torch import Tensor

from ... import _checks
from ...io import images
from . import container, identity, stream, targets
from .identity import Storage, TransformLike

DEFAULT_BANK = "photo"

# A stored bank is worth a warning from this many bytes, if that is a tenth of the file.
_COSTLY_BANK = 4096
# Data that span less than this use little of their dtype's range.
_NARROW_SPAN = {torch.uint8: 16, torch.uint16: 2**14}
# This share at each end, such as a sensor's hot pixels, does not count towards the span.
_STRAY = 0.001


class Description(NamedTuple):
    """What the header of a compressed image says.

    Attributes:
        channels: 1 for grey, 2 for grey and alpha, 3 for RGB, 4 for RGB and alpha.
        depth: The bits of a sample, 8 or 16.
        bank: The name of a wavelet or a shipped bank, "integer 5/3", or "own".
        stored: How the file holds the bank: "name", "whole", "compact" or "digest".
        bank_bytes: What the bank takes of the file.
        size: The bytes of the whole file, even if only its start was given.
        bpp: The same in bits a pixel.
        complete: Whether all of the file was given.
        has_profile: Whether it holds a colour profile.
    """

    height: int
    width: int
    channels: int
    depth: int
    lossless: bool
    bank: str
    stored: str
    bank_bytes: int
    size: int
    bpp: float
    complete: bool
    has_profile: bool
    version: int


def encode(
    image: Tensor,
    bpp: float | None = None,
    bank: TransformLike | None = None,
    *,
    psnr: float | None = None,
    peak: float | None = None,
    lossless: bool = False,
    store_bank: Storage = "whole",
    icc_profile: bytes | None = None,
    progress: Callable[[int], object] | None = None,
) -> bytes:
    """Compress an image into the content of a `.tsb` file.

    Args:
        image: uint8 or uint16 `(C, H, W)`: grey, grey and alpha, RGB, or RGB and alpha.
            Alpha is always kept exactly.
        bpp: The most bits a pixel for the whole file; 0.5 if there is no other target.
        bank: A 1-D or 2-D bank, a `Pyramid`, or the name or path of one. By default "photo",
            or the integer 5/3 if lossless.
        psnr: The least PSNR in dB of the decoded grey or colour channels, instead of `bpp`.
        peak: The peak that `psnr` refers to, such as 1023 for 10-bit data. By default the
            largest value of the dtype, with a warning if the data use little of that range.
        lossless: Keep every pixel exactly.
        store_bank: How the file holds a bank of your own. "whole" keeps it exactly. "compact"
            rounds its parameters, and codes with the rounded bank. "digest" leaves it out, and
            `decode` must be given it. An integer bank is always kept whole.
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
    _check_targets(bpp, psnr, peak, lossless)
    _checks.choice("store_bank", store_bank, get_args(Storage))
    channels, height, width = image.shape
    container.check_size(height, width, images.MAX_PIXELS)
    bank = DEFAULT_BANK if bank is None and not lossless else bank
    name = identity.identify(bank, (height, width), store_bank)
    deep, profile = image.dtype == torch.uint16, _pack_profile(icc_profile)
    header = container.Header(channels, height, width, deep, 0, name, profile)
    pyramid = identity.resolve(identity.complete(name, bank))
    if pyramid.level_banks()[0]._maps_integers() != lossless:
        raise ValueError(
            "lossless coding needs a LiftingBank with integer=True; leave bank out to get the 5/3"
            if lossless
            else "a bank with integer=True is for lossless coding; ask for that, or change the bank"
        )
    encoder, report = stream.Encoder(image.cpu(), header, bank), progress or (lambda size: None)
    if lossless:
        return targets.exactly(encoder)
    if psnr is None:
        data = targets.at_rate(encoder, bpp, report)
    else:
        data = targets.at_psnr(encoder, psnr, peak or _usual_peak(encoder.parts[0], psnr), report)
    if store_bank == "whole" and len(name) > max(_COSTLY_BANK, len(data) / 10):
        warnings.warn(
            f"the bank takes {len(name):,} of this file's {len(data):,} bytes, "
            f"{8 * len(name) / (height * width):.3g} bit a pixel; {targets.SMALLER_BANK}",
            stacklevel=2,
        )
    return data


def decode(
    data: bytes | bytearray | memoryview,
    *,
    bank: TransformLike | None = None,
    preview: bool = False,
    max_pixels: int = images.MAX_PIXELS,
) -> Tensor:
    """Return the image that `encode` compressed, with its shape and dtype.

    Damaged or truncated data raises a `ValueError`.

    Args:
        bank: The bank of a file written with `store_bank="digest"`. Other files ignore it.
        preview: Accept the start of a file, and return a blurrier image of the full size.
        max_pixels: Refuse a larger image before allocating it. A few bytes can describe a huge one.

    >>> data = tsb.apps.encode(torch.randint(256, (3, 64, 64), dtype=torch.uint8), bpp=4)
    >>> tsb.apps.decode(data[:500], preview=True).shape
    torch.Size([3, 64, 64])
    """
    limit = _checks.integer("max_pixels", max_pixels, 1, images.MAX_PIXELS)
    preview = _checks.flag("preview", preview)
    return stream.read(container.parse(_as_bytes(data), preview=preview, max_pixels=limit), bank)


def describe(data: bytes | bytearray | memoryview) -> Description:
    """Return the size, depth, bank and rate of a compressed image, without decoding it.

    The start of a file will do. Damaged data raises a `ValueError`.

    >>> image = torch.zeros(3, 40, 64, dtype=torch.uint8)
    >>> found = tsb.apps.codec.describe(tsb.apps.encode(image, bank="db2"))
    >>> found.width, found.depth, found.bank
    (64, 8, 'db2')
    """
    contents = container.parse(_as_bytes(data), preview=True, max_pixels=images.MAX_PIXELS)
    header = contents.header
    bank, stored = identity.describe(header.bank)
    return Description(
        height=header.height,
        width=header.width,
        channels=header.channels,
        depth=16 if header.deep else 8,
        lossless=header.step == 0,
        bank=bank,
        stored=stored,
        bank_bytes=len(header.bank),
        size=contents.size,
        bpp=8 * contents.size / (header.height * header.width),
        complete=contents.whole,
        has_profile=bool(header.profile),
        version=contents.version,
    )


def read_profile(data: bytes) -> bytes | None:
    """Return the ICC profile in a file or in its start."""
    packed = container.parse(data, preview=True, max_pixels=images.MAX_PIXELS).header.profile
    return container.inflate(packed, container.MAX_PROFILE, "colour profile") if packed else None


def measure_psnr(image: Tensor, decoded: Tensor, peak: float | None = None) -> float:
    """Return the PSNR in dB over the grey or colour channels."""
    colours = len(image) - images.has_alpha(image)
    error = targets.squared_error(image[:colours], decoded[:colours]) / image[:colours].numel()
    peak = peak or torch.iinfo(image.dtype).max
    return 10 * math.log10(peak**2 / error) if error else math.inf


def _as_bytes(data: bytes | bytearray | memoryview) -> bytes:
    if not isinstance(data, (bytes, bytearray, memoryview)):
        raise TypeError(
            f"data must be bytes, got {type(data).__name__}; for a file use Path.read_bytes()"
        )
    return bytes(data)


def _usual_peak(pixels: Tensor, psnr: float) -> int:
    """Return the largest value of the dtype, with a warning if the data are far from filling it."""
    peak, values = torch.iinfo(pixels.dtype).max, pixels.numpy()
    sample = values.flat[:: values.size // 2**20 + 1]
    low, high = map(int, np.quantile(sample, [_STRAY, 1 - _STRAY], method="nearest"))
    if low == high:
        low, high = int(values.min()), int(values.max())
    if 0 < high - low < _NARROW_SPAN[pixels.dtype]:
        warnings.warn(
            f"nearly all values lie between {low} and {high}, but psnr={psnr:g} refers to a peak "
            f"of {peak}, and so allows an error of {peak * 10 ** (-psnr / 20):.3g}; "
            f"set peak, to {2 ** (high - low).bit_length() - 1} for instance",
            stacklevel=3,
        )
    return peak


def _check_targets(bpp: Any, psnr: Any, peak: Any, lossless: bool) -> None:
    given = {name: value for name, value in (("bpp", bpp), ("psnr", psnr)) if value is not None}
    for name, value in (given if peak is None else given | {"peak": peak}).items():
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
