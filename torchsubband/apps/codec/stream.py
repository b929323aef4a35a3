"""A whole compressed file: its layers, interleaved, and the checks that end it.

The scans are imported when they are first needed, because they load Numba or constriction.
"""

import contextlib
import heapq
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from . import container, identity
from .container import Contents, Header
from .identity import TransformLike
from .layers import Bands, Layer
from .model import shipped_weights
from .rate import step_of

_CHECK_BITS = 24


class Walk(Protocol):
    """What the scans of all format versions offer."""

    layer: Layer
    restored: Bands
    started: bool

    def run(self) -> Iterator[int]: ...


class Opened(NamedTuple):
    """A payload that is ready to be read.

    Attributes:
        number: Reads a number of so many bits.
        checksum: Continues a CRC-32 over all coefficients that have been read.
    """

    scans: Sequence[Walk]
    number: Callable[[int], int]
    checksum: Callable[[int], int]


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

    def pilot(self, bands: Bands, step: int) -> list[int]:
        """Return `Scan.spent` for a sample of the grey or colour layer's bands."""
        from .kernels.symbols import Coder
        from .scan import Scan

        weights = shipped_weights()
        scan = Scan(self.layers[0], Coder(weights), weights, bands, step_of(step), keep=False)
        _interleave([scan])
        return scan.spent

    def write(
        self, step: int, keep: bool = False, plan: NDArray[np.float64] | None = None
    ) -> tuple[bytes, Bands]:
        """Return the file for a step's code and, if asked to `keep` them, its restored bands."""
        from .kernels.symbols import Coder
        from .scan import Scan

        weights, head = shipped_weights(), container.header_bytes(self.header._replace(step=step))
        coder = Coder(weights)
        scans = [
            Scan(layer, coder, weights, bands, 1.0 if layer.exact else step_of(step), keep)
            for layer, bands in zip(self.layers, self.bands, strict=True)
        ]
        scans[0].plan = plan
        _interleave(scans)
        coder.number(coder.checksum(zlib.crc32(head)), _CHECK_BITS)
        for layer, pixels in zip(self.layers, self.parts, strict=True):
            if layer.exact:
                coder.number(_pixel_sum(pixels), _CHECK_BITS)
        return container.frame(head + coder.payload()), scans[0].restored


def read(contents: Contents, bank: TransformLike | None) -> Tensor:
    """Return the image in a parsed file, or the preview in a prefix."""
    header, layers = contents.header, make_layers(contents.header, bank)
    if layers[0].exact != (header.step == 0):
        raise container.damaged("its step does not suit its bank")
    scans, number, checksum = (_open_1 if contents.version == 1 else _open)(contents, layers)

    def check(expected: int, what: str) -> None:
        with contextlib.suppress(EOFError):
            if not contents.whole or number(_CHECK_BITS) == expected % (1 << _CHECK_BITS):
                return
        raise container.damaged(f"its {what} do not match their checksum")

    with contextlib.suppress(EOFError):
        _interleave(scans)
    check(checksum(zlib.crc32(container.header_bytes(header))), "coefficients")
    if not all(scan.started for scan in scans):
        raise container.too_short()
    parts = [scan.layer.synthesize(scan.restored, step_of(header.step)) for scan in scans]
    for layer, pixels in zip(layers, parts, strict=True):
        if layer.exact:
            check(_pixel_sum(pixels), "exact pixels")
    return torch.cat(parts)


def _open(contents: Contents, layers: list[Layer]) -> Opened:
    from .kernels.symbols import Coder
    from .scan import Scan

    coder = Coder(shipped_weights(), contents.payload)
    scans = [Scan(layer, coder, shipped_weights()) for layer in layers]
    return Opened(scans, lambda width: coder.number(0, width), coder.checksum)


def _open_1(contents: Contents, layers: list[Layer]) -> Opened:
    from .version1.coder import Reader
    from .version1.scan import Scan

    def checksum(start: int) -> int:
        for scan in scans:
            start = scan.checksum(start)
        return start

    reader = Reader(contents.payload, contents.whole)
    scans = [Scan(layer, reader) for layer in layers]
    return Opened(scans, reader.number, checksum)


def _interleave(scans: Sequence[Walk]) -> None:
    """Always advance the scan that is behind, so that a preview is as sharp in alpha."""
    for _ in heapq.merge(*(scan.run() for scan in scans)):
        pass


def _pixel_sum(pixels: Tensor) -> int:
    return zlib.crc32(np.ascontiguousarray(pixels.numpy(), "<u2").data)
