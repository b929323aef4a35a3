"""The bytes of a compressed file: a header and a payload, in blocks with checksums."""

import zlib
from collections.abc import Iterator
from typing import NamedTuple

MAGIC = b"\x89TSB"
FORMAT_VERSION = 2
MAX_SIDE = 2**16
MAX_PROFILE = 2**22

_FIRST_BLOCK = 128


class Header(NamedTuple):
    """What a decoder must know before the first coefficient.

    Attributes:
        step: The code of the quantiser's step, or 0 for a lossless file.
        bank: The identity of the transform.
    """

    channels: int
    height: int
    width: int
    deep: bool
    step: int
    bank: bytes
    profile: bytes


class Contents(NamedTuple):
    """A parsed file. One that is not `whole` was cut short, and its payload is a prefix.

    Attributes:
        size: The bytes of the file when it is whole.
    """

    header: Header
    payload: bytes
    whole: bool
    version: int
    size: int


class Cursor:
    """Reads the fields that `number` and `field` write."""

    def __init__(self, data: bytes) -> None:
        self.data, self.position = data, 0

    def take(self, count: int) -> bytes:
        if self.position + count > len(self.data):
            raise EOFError
        self.position += count
        return self.data[self.position - count : self.position]

    def number(self) -> int:
        value = 0
        for shift in range(0, 42, 7):
            byte = self.take(1)[0]
            value |= (byte & 127) << shift
            if byte < 128:
                return value
        raise damaged("a number in its header has no end")

    def field(self) -> bytes:
        return self.take(self.number())

    def rest(self) -> bytes:
        return self.data[self.position :]


def number(value: int) -> bytes:
    """Return an unsigned integer in groups of seven bits, the lowest first."""
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + number(value >> 7)


def field(data: bytes) -> bytes:
    """Return bytes after their length."""
    return number(len(data)) + data


def damaged(reason: str) -> ValueError:
    """Return the error for a file that no encoder wrote."""
    return ValueError(f"the compressed image is damaged: {reason}")


def inflate(data: bytes, limit: int, what: str) -> bytes:
    """Undo zlib, without ever holding more than `limit` bytes."""
    inflater = zlib.decompressobj()
    try:
        content = inflater.decompress(data, limit + 1)
    except zlib.error:
        raise damaged(f"its {what} cannot be unpacked") from None
    if len(content) > limit or not inflater.eof:
        raise damaged(f"its {what} is cut short, or over the limit of {limit} bytes")
    return content


def header_bytes(header: Header) -> bytes:
    """Return a header as the file stores it."""
    return b"".join(
        [
            bytes([header.channels - 1 | header.deep << 2]),
            number(header.height),
            number(header.width),
            header.step.to_bytes(2, "little"),
            field(header.bank),
            field(header.profile),
        ]
    )


def frame(body: bytes) -> bytes:
    """Return a file: each block of `body` is followed by the CRC-32 of all that came before."""
    pieces = [MAGIC + bytes([FORMAT_VERSION]) + number(len(body))]
    checksum = zlib.crc32(pieces[0])
    for start, stop in _blocks(len(body)):
        checksum = zlib.crc32(body[start:stop], checksum)
        pieces += [body[start:stop], checksum.to_bytes(4, "little")]
    return b"".join(pieces)


def unframe(data: bytes, preview: bool) -> tuple[bytes, bool]:
    """Return the blocks that are complete and correct, and whether those are all."""
    if not data or not MAGIC.startswith(data[: len(MAGIC)]):
        raise ValueError("this is not an image compressed by torchsubband")
    cursor, blocks = Cursor(data), []
    try:
        version = cursor.take(len(MAGIC) + 1)[-1]
        if version > FORMAT_VERSION:
            raise ValueError(
                f"the compressed image has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}; upgrade torchsubband"
            )
        if version == 0:
            raise damaged("its format version is 0")
        length = cursor.number()
        checksum = zlib.crc32(data[: cursor.position])
        for start, stop in _blocks(length):
            block, stored = cursor.take(stop - start), cursor.take(4)
            checksum = zlib.crc32(block, checksum)
            if stored != checksum.to_bytes(4, "little"):
                raise damaged("its checksum does not match")
            blocks.append(block)
    except EOFError:
        if not preview:
            raise ValueError(
                f"the compressed image is truncated after {len(data)} bytes; "
                "ask for a preview to decode what there is"
            ) from None
        return b"".join(blocks), False
    if cursor.rest():
        raise damaged(f"{len(cursor.rest())} bytes follow its end")
    return b"".join(blocks), True


def parse(data: bytes, *, preview: bool, max_pixels: int) -> Contents:
    """Check a file, and split it into its header and its payload."""
    body, whole = unframe(data, preview)
    cursor = Cursor(body)
    try:
        flags, height, width = cursor.take(1)[0], cursor.number(), cursor.number()
        step = int.from_bytes(cursor.take(2), "little")
        bank, profile = cursor.field(), cursor.field()
    except EOFError:
        if whole:
            raise damaged("its header is incomplete") from None
        raise too_short() from None
    if flags > 7 or not height or not width:
        raise damaged("its header describes no image")
    check_size(height, width, max_pixels)
    header = Header((flags & 3) + 1, height, width, bool(flags & 4), step, bank, profile)
    start = Cursor(data)
    version, length = start.take(len(MAGIC) + 1)[-1], start.number()
    size = start.position + length + 4 * len(list(_blocks(length)))
    return Contents(header, cursor.rest(), whole, version, size)


def too_short() -> ValueError:
    """Return the error for a prefix that holds no coefficient."""
    return ValueError("the compressed image is truncated too early to give even a preview")


def check_size(height: int, width: int, max_pixels: int) -> None:
    """Refuse an image that is past the limits."""
    if max(height, width) > MAX_SIDE or height * width > max_pixels:
        raise ValueError(
            f"the image has {width}×{height} pixels, over the limit of {MAX_SIDE} a side "
            f"and {max_pixels} in all"
        )


def _blocks(length: int) -> Iterator[tuple[int, int]]:
    """Blocks grow by half, so that checksums are few and a prefix loses at most a third."""
    start = 0
    while start < length:
        stop = min(length, start + max(_FIRST_BLOCK, start // 2))
        yield start, stop
        start = stop
