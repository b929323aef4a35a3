"""Sound files of any rate, depth and number of channels, through soundfile."""

import contextlib
import dataclasses
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._files import atomic_path

FORMATS = {
    ".wav": "WAV",
    ".flac": "FLAC",
    ".ogg": "OGG",
    ".oga": "OGG",
    ".opus": "OGG",
    ".mp3": "MP3",
    ".aif": "AIFF",
    ".aiff": "AIFF",
}
SUFFIXES = tuple(FORMATS)

_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
# libsndfile's Vorbis encoder overflows the stack on a long write.
_BLOCK = 2**15
# A recorder that cannot seek back leaves about this in the header, in place of the length.
_UNKNOWN_LENGTH = 2**31 - 2**16


@dataclasses.dataclass(frozen=True)
class Sound:
    """A file's `values` `(channels, samples)`, with full scale at ±1, and its `rate` in Hz."""

    values: NDArray[Any]
    rate: int
    _format: str
    _subtype: str
    _tags: dict[str, str]

    def write(self, path: str | os.PathLike[str], values: NDArray[Any]) -> None:
        """Write other values with this rate and these tags, at this depth if the format has it."""
        import soundfile

        suffix = Path(path).suffix.lower()
        container = FORMATS[suffix]
        if container == "WAV" and self._format in ("WAVEX", "RF64"):
            container = self._format
        deep = "PCM_24" if _BITS.get(self._subtype, 32) > 16 else "PCM_16"
        # WAV claims to hold MP3, which libsndfile can only read there.
        own = [] if self._format == "MP3" else [self._subtype]
        choices = ["OPUS"] if suffix == ".opus" else [*own, deep, "VORBIS", "MPEG_LAYER_III"]
        subtype = next(name for name in choices if soundfile.check_format(container, name))
        options = (self.rate, len(values), subtype, None, container)
        try:
            with atomic_path(path) as scratch, soundfile.SoundFile(scratch, "w", *options) as file:
                for name, text in self._tags.items():
                    # Not every format has every tag.
                    with contextlib.suppress(soundfile.SoundFileError):
                        setattr(file, name, text)
                for start in range(0, values.shape[1], _BLOCK):
                    file.write(_encode(values[:, start : start + _BLOCK].T, subtype))
        except soundfile.LibsndfileError as error:
            raise ValueError(
                f"cannot write {path} as {subtype} with {len(values)} channels at {self.rate} Hz: "
                f"{error.error_string} A .wav holds any sound"
            ) from None


def read_header(path: str | os.PathLike[str]) -> tuple[int, int, int]:
    """Return a file's rate, its channels and the samples in each, without decoding it."""
    with _open(path) as file:
        return file.samplerate, file.channels, file.frames


def read_sound(path: str | os.PathLike[str]) -> Sound:
    """Read a sound file: as float32, or as float64 if that could not hold its samples."""
    with _open(path) as file:
        dtype = "float64" if file.subtype in ("PCM_32", "DOUBLE") else "float32"
        # In blocks, since a header may state any length, or none.
        blocks = [file.read(32 * _BLOCK, dtype, always_2d=True)]
        while len(blocks[-1]) == 32 * _BLOCK:
            blocks.append(file.read(32 * _BLOCK, dtype, always_2d=True))
        values = np.concatenate([block.T for block in blocks], 1)
        sizes = re.search(r"(?m)^ *(?:data|SSND) : (\d+) \(should be (\d+)\)", file.extra_info)
        if not values.size:
            raise ValueError(f"cannot read {path}: it holds no samples")
        if sizes and int(sizes[2]) < int(sizes[1]) < _UNKNOWN_LENGTH:
            warnings.warn(f"{path} is cut short, after {values.shape[1]} samples", stacklevel=2)
        return Sound(values, file.samplerate, file.format, file.subtype, file.copy_metadata())


@contextlib.contextmanager
def _open(path: str | os.PathLike[str]) -> Iterator[Any]:
    import soundfile

    # Opened here, because libsndfile reports a missing file only as a "system error".
    with Path(path).open("rb") as stream:
        try:
            with soundfile.SoundFile(stream) as file:
                yield file
        except soundfile.LibsndfileError as error:
            raise ValueError(
                f"cannot read {path}: it is damaged, or is no WAV, FLAC, OGG, MP3 or AIFF sound "
                f"({error.error_string.rstrip('.')})"
            ) from None


def _encode(frames: NDArray[Any], subtype: str) -> NDArray[Any]:
    """Round and clip for an integer depth. libsndfile would round down, or wrap around."""
    if subtype in ("FLOAT", "DOUBLE"):
        return np.ascontiguousarray(frames)
    if subtype not in _BITS:
        return np.ascontiguousarray(frames.clip(-1, 1 - 2**-15))
    top = 2 ** (_BITS[subtype] - 1)
    steps = np.rint(frames.astype(np.float64) * top).clip(-top, top - 1)
    return np.ascontiguousarray(steps * (2**31 // top), np.int32)
