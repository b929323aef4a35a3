"""Batches of patches, each a function of the seed and its number alone.

Nothing depends on what was drawn before, or by which process. That is why several processes match
one, and why a resumed run matches an unbroken one.
"""

import collections
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.data import Dataset, DistributedSampler

from .sources import Item, skip

CACHE_BYTES = 2**28


class Batch(NamedTuple):
    """Patches `x` of shape `(B, *patch)`, and a seed for each one's noise.

    >>> batch = Batch(torch.zeros(2, 8, 8), torch.tensor([3, 4]))
    >>> batch.randn().shape, batch.rand((5,), stream=1).shape
    (torch.Size([2, 8, 8]), torch.Size([2, 5]))
    """

    x: Tensor
    seeds: Tensor

    def randn(self, shape: Sequence[int] | None = None, *, stream: int = 0) -> Tensor:
        """Return normal noise `(B, *shape)`, by default like `x`. Streams are independent."""
        return self._draw(np.random.Generator.standard_normal, shape, 2 * stream)

    def rand(self, shape: Sequence[int] | None = None, *, stream: int = 0) -> Tensor:
        """Return uniform noise in [0, 1), as `randn` does."""
        return self._draw(np.random.Generator.random, shape, 2 * stream + 1)

    def _draw(self, draw: Callable[..., object], shape: Sequence[int] | None, key: int) -> Tensor:
        size = tuple(self.x.shape[1:] if shape is None else shape)
        rows = [draw(np.random.default_rng([seed, key]), size) for seed in self.seeds.tolist()]
        return torch.from_numpy(np.array(rows)).to(self.x)


@dataclasses.dataclass(frozen=True)
class Cutting:
    """How a patch is cut from an item. An item's axis beyond the patch's holds its colours."""

    patch: tuple[int, ...]
    flips: bool
    transpose: bool
    downscale: tuple[int, ...]
    rotate: float = 0.0

    def factors(self, shape: Sequence[int]) -> list[int]:
        """Return the downscaling factors at which a patch fits into `shape`."""
        most = min(size // n for size, n in zip(shape, self.patch, strict=False))
        return [factor for factor in self.downscale if factor <= most]

    def load(self, item: Item) -> np.ndarray | None:
        """Return the item's values, or warn and return None if it can give no patch."""
        try:
            values = item.read()
        except (OSError, ValueError) as error:
            skip(item.name, error)
            return None
        return values if self.fits(item.name, values.shape) else None

    def fits(self, name: str, shape: Sequence[int]) -> bool:
        """Whether a patch fits into `shape`, with a warning if not."""
        if not self.factors(shape):
            skip(name, f"{tuple(shape)} is too small for patch={self.patch}")
        return bool(self.factors(shape))

    def cut(self, values: np.ndarray, random: np.random.Generator) -> Tensor:
        """Return one random patch of `values`."""
        factor = int(random.choice(self.factors(values.shape)))
        sides, ndim = [factor * n for n in self.patch], len(self.patch)
        # A turned patch needs room for its diagonal, and for the taps of the interpolation.
        room = math.ceil(math.hypot(*sides)) + 4
        if self.rotate and random.random() < self.rotate and room <= min(values.shape[:ndim]):
            patch = _turn(_window(values, [room, room], random), sides, random.uniform(0, math.pi))
        else:
            patch = _window(values, sides, random)
        if factor > 1:
            shape = [size for n in self.patch for size in (n, factor)]
            blocks = patch.reshape(*patch.shape[:-ndim], *shape)
            patch = blocks.mean(tuple(range(1 - 2 * ndim, 0, 2)))
        if self.flips:
            patch = patch.flip((np.flatnonzero(random.integers(2, size=ndim)) - ndim).tolist())
        return patch.mT if self.transpose and random.integers(2) else patch


def _window(values: np.ndarray, sides: Sequence[int], random: np.random.Generator) -> Tensor:
    """Return a random box of `values`, with any colours first."""
    starts = [random.integers(size - n + 1) for size, n in zip(values.shape, sides, strict=False)]
    box = tuple(slice(start, start + n) for start, n in zip(starts, sides, strict=True))
    window = torch.from_numpy(np.array(values[box], dtype=np.float32))
    return window.movedim(-1, 0) if window.ndim > len(sides) else window


def _turn(square: Tensor, sides: Sequence[int], angle: float) -> Tensor:
    """Return the middle `(..., *sides)` of a square, turned by `angle`."""
    room, cos, sin = square.shape[-1], math.cos(angle), math.sin(angle)
    down, across = ((2 * torch.arange(n) + 1 - n) / room for n in sides)
    down = down[:, None]
    grid = torch.stack([cos * across - sin * down, sin * across + cos * down], -1)
    planes = square.reshape(1, -1, room, room)
    turned = functional.grid_sample(planes, grid[None], "bicubic", align_corners=False)
    return turned.reshape(*square.shape[:-2], *sides)


class Patches(Dataset[Batch]):
    """Maps a range of patch numbers to their batch. Items are read when first needed."""

    def __init__(self, items: Sequence[Item], cutting: Cutting, seed: tuple[int, int]) -> None:
        self.items, self.cutting, self.seed = items, cutting, seed
        self._cache: collections.OrderedDict[int, np.ndarray] = collections.OrderedDict()
        self._skipped: set[int] = set()

    def __getitem__(self, numbers: range) -> Batch:
        streams = [np.random.default_rng([*self.seed, number]) for number in numbers]
        seeds = torch.tensor([int(random.integers(2**62)) for random in streams])
        return Batch(torch.stack([self._patch(random) for random in streams]), seeds)

    def _patch(self, random: np.random.Generator) -> Tensor:
        # A bad item is drawn again rather than removed, which would renumber the others.
        while len(self._skipped) < len(self.items):
            index = int(random.integers(len(self.items)))
            if (values := self._read(index)) is None:
                continue
            patch = self.cutting.cut(values, random) * self.items[index].scale
            if not patch.isfinite().all():
                raise ValueError(f"{self.items[index].name} holds NaN or infinity; remove it")
            return patch
        raise ValueError(f"none of {[item.name for item in self.items[:5]]} can be used")

    def _read(self, index: int) -> np.ndarray | None:
        if index not in self._cache and index not in self._skipped:
            if (values := self.cutting.load(self.items[index])) is None:
                self._skipped.add(index)
                return None
            while self._cache and self._cached_bytes() + values.nbytes > CACHE_BYTES:
                self._cache.popitem(last=False)
            self._cache[index] = values
        return self._cache.get(index)

    def _cached_bytes(self) -> int:
        # The floor keeps the number of entries, and so of open memory maps, small.
        return sum(max(values.nbytes, 2**19) for values in self._cache.values())


class Steps(DistributedSampler[range]):
    """Yields this process's share of each of the next `count` global batches.

    It is a DistributedSampler so that Lightning does not wrap it in another.
    """

    def __init__(
        self, count: int, batch_size: int, first: Callable[[], int], rank: int, processes: int
    ) -> None:
        super().__init__(range(count), processes, rank)  # type: ignore[arg-type]
        self._count, self._batch_size, self._first = count, batch_size, first

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[range]:
        first, size = self._first(), self._batch_size
        for step in range(first, first + self._count):
            yield range(step * size + self.rank, (step + 1) * size, self.num_replicas)
