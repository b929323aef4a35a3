"""Data modules for signals: sound files, and the columns of text files."""

import collections
import functools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np

from torchsubband import _checks
from torchsubband.io import audio, tables

from . import sources
from .modules import PatchData
from .sources import Item

# Sounds that cannot be read are found too, so that they are named rather than passed over.
_UNREAD = (".aac", ".m4a", ".wma")


class Audio(PatchData):
    """Patches in [−1, 1] of the sound files below a folder, or of one: WAV, FLAC, OGG, MP3, AIFF.

    Args:
        path: The folder or the file.
        sample_rate: Resample to this many Hz. Without it, all files must have the same rate.
        channel: The channel to take, counted from 1; by default the mean of all.
        patch: Samples in a patch.
        flips: Reverse time at random, which would blur a sound's attacks.
    """

    ndim = 1

    def __init__(
        self,
        path: str,
        *,
        sample_rate: int | None = None,
        channel: int | None = None,
        patch: int | list[int] = 1024,
        flips: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(patch=patch, flips=flips, **options)
        self.path = path
        if sample_rate is not None:
            sample_rate = _checks.integer("sample_rate", sample_rate, 1, 2**20)
        self.sample_rate = self._rate = sample_rate
        self.channel = None if channel is None else _checks.integer("channel", channel, 1)

    def items(self) -> Iterable[Item]:
        items, by_rate = [], collections.defaultdict(list)
        for name, file in sources.find_files(self.path, audio.SUFFIXES + _UNREAD).items():
            try:
                rate, channels, length = audio.read_header(file)
                if (self.channel or 1) > channels:
                    raise ValueError(f"it has no channel {self.channel}, only {channels}")
            except (OSError, ValueError) as error:
                sources.skip(name, error)
                continue
            by_rate[rate].append(name)
            self._rate = self.sample_rate or rate
            read = functools.partial(_read_sound, file, self.channel, self._rate)
            items.append(Item(name, read, (math.ceil(length * self._rate / rate),)))
        if len(by_rate) > 1 and self.sample_rate is None:
            rates = ", ".join(
                f"{len(names)} at {rate} Hz ({names[0]}{', ...' * (len(names) > 1)})"
                for rate, names in sorted(by_rate.items())
            )
            raise ValueError(
                f"the files have mixed sample rates: {rates}. A bank suits one rate; "
                f"set data.sample_rate, such as {min(by_rate)}, to resample them"
            )
        return items

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"sample_rate": self._rate}


class Tables(PatchData):
    """Patches of the signals in a CSV or text file, or in those below a folder.

    Each column is an item, named `file:column`. Its rows count as evenly spaced.

    Args:
        path: The folder or the file.
        columns: Names, or numbers from 1. By default all that hold numbers, but for time.
        delimiter: One of `, ; |`, "tab" or "space". Like the next two, it is needed only for a
            table that could be read either way.
        decimal: The decimal mark, "." or ",".
        layout: Whether the signals are the "columns" or the "rows".
        scale: Multiplies the values, which are otherwise used as stored.
        patch: Samples in a patch.
        flips: Reverse time at random.
    """

    ndim = 1

    def __init__(
        self,
        path: str,
        *,
        columns: list[int | str] | int | str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        layout: Literal["columns", "rows"] | None = None,
        scale: float = 1.0,
        patch: int | list[int] = 256,
        flips: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(patch=patch, flips=flips, **options)
        self.path, self.scale = path, scale
        self.columns = [columns] if isinstance(columns, (int, str)) else columns
        self._format = {"delimiter": delimiter, "decimal": decimal, "layout": layout}

    def items(self) -> Iterable[Item]:
        files = sources.find_files(self.path, tables.SUFFIXES)
        for name, file in files.items():
            try:
                table = tables.read_table(file, columns=self.columns, **self._format)
            except (OSError, ValueError) as error:
                # One option settles a doubt for all files, so ask once rather than skip each.
                if len(files) == 1 or isinstance(error, tables.AmbiguousTableError):
                    raise
                sources.skip(name, error)
                continue
            for label, values in zip(table.names, table.values, strict=True):
                read = functools.partial(np.asarray, values)
                yield Item(f"{name}:{label}", read, values.shape, self.scale)


def _read_sound(file: Path, channel: int | None, rate: int) -> np.ndarray:
    sound = audio.read_sound(file)
    values = sound.values.mean(0) if channel is None else sound.values[channel - 1]
    if sound.rate != rate:
        from scipy import signal

        values = signal.resample_poly(values, rate, sound.rate, window=("kaiser", 9.0))
    return np.array(values, dtype=np.float32)
