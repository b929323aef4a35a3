"""A whole compressed file: its layers, interleaved, and the checks that end it."""

import contextlib
import heapq
import zlib

import numpy as np
import torch
from torch import Tensor

from . import container, identity
from .coder import Coder, Reader, Writer
from .container import Contents, Header
from .identity import TransformLike
from .layers import Bands, Layer
from .rate import step_of
from .scan import Scan

_CHECK_BITS = 24


def make_layers(header: Header, bank: TransformLike | None) -> list[Layer]:
    """Return the grey or colour layer, and an exact layer for any alpha."""
    size, dtype = (header.height, header.width), torch.uint16 if header.deep else torch.uint8
    colours = 1 if header.channels <= 2 else 3
    pyramid = identity.resolve(identity.complete(header.bank, bank))
    layers = [Layer(pyramid, (colours, *size), dtype)]
    if header.channels > colours:
        layers.append(Layer(identity.resolve(identity.identify(None, size)), (1, *size), dtype))
    return layers


class Encoder:
    """An image that has been transformed once, and can be written with any step."""

    def __init__(self, image: Tensor, header: Header, bank: TransformLike | None) -> None:
        self.header, self.layers = header, make_layers(header, bank)
        self.parts = image.split([layer.channels for layer in self.layers])
        self.bands = [layer.analyze(self.parts[i]) for i, layer in enumerate(self.layers)]

    def write(self, step: int) -> tuple[bytes, Scan]:
        """Return the file for a step's code, and what it holds of the grey or colour layer."""
        writer, head = Writer(), container.header_bytes(self.header._replace(step=step))
        scans = [
            Scan(layer, writer, bands if layer.exact else _scale(bands, step))
            for layer, bands in zip(self.layers, self.bands, strict=True)
        ]
        _interleave(scans)
        _code_check(writer, _coefficient_sum(scans, head))
        for layer, pixels in zip(self.layers, self.parts, strict=True):
            if layer.exact:
                _code_check(writer, _pixel_sum(pixels))
        return container.frame(head + writer.payload()), scans[0]


def read(contents: Contents, bank: TransformLike | None) -> Tensor:
    """Return the image in a parsed file, or the preview in a prefix."""
    header, reader = contents.header, Reader(contents.payload, contents.whole)
    layers = make_layers(header, bank)
    if layers[0].exact != (header.step == 0):
        raise container.damaged("its step does not suit its bank")
    scans = [Scan(layer, reader) for layer in layers]
    with contextlib.suppress(EOFError):
        _interleave(scans)
    if any(scan.low is None for scan in scans):
        raise container.too_short()
    head = container.header_bytes(header)
    if contents.whole and not _code_check(reader, _coefficient_sum(scans, head)):
        raise container.damaged("its coefficients do not match their checksum")
    parts = [scan.layer.synthesize(scan.restore(), step_of(header.step)) for scan in scans]
    for layer, pixels in zip(layers, parts, strict=True):
        if contents.whole and layer.exact and not _code_check(reader, _pixel_sum(pixels)):
            raise container.damaged("its exact pixels do not match their checksum")
    return torch.cat(parts)


def _interleave(scans: list[Scan]) -> None:
    """Always advance the scan that is behind, so that a preview is as sharp in alpha."""
    for _ in heapq.merge(*(scan.run() for scan in scans)):
        pass


def _scale(bands: Bands, step: int) -> Bands:
    return [band / step_of(step) for band in bands]


def _coefficient_sum(scans: list[Scan], head: bytes) -> int:
    checksum = zlib.crc32(head)
    for scan in scans:
        checksum = scan.checksum(checksum)
    return checksum


def _pixel_sum(pixels: Tensor) -> int:
    return zlib.crc32(np.ascontiguousarray(pixels.numpy(), "<u2").data)


def _code_check(coder: Coder, checksum: int) -> bool:
    """Code a checksum, and say whether the stream agrees with it."""
    return coder.number(checksum, _CHECK_BITS) == checksum % (1 << _CHECK_BITS)
