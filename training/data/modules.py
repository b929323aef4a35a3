"""Data modules: random patches of images, signals and volumes, split by item."""

import abc
import fnmatch
import hashlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from torchsubband import _checks

from ..specs import Builder
from . import sources
from .patches import Batch, Cutting, Patches, Steps
from .sources import Item

# The photographs inside scikit-image's wheel that it lists as CC0 or in the public domain.
PHOTOGRAPHS = (
    "astronaut.png",
    "brick.png",
    "camera.png",
    "chelsea.png",
    "coffee.png",
    "grass.png",
    "gravel.png",
    "hubble_deep_field.jpg",
    "rocket.jpg",
)
_MOST_TRIES = 100
# Reading more items only to count them could take longer than the training.
_MOST_CHECKED = 1000

# The training items and the validation items.
Parts = tuple[list[Item], list[Item]]


class PatchData(pl.LightningDataModule, abc.ABC):
    """Random patches of a set of items. A subclass says which items there are.

    Args:
        patch: The size of a patch, along every axis or along each.
        batch_size: Patches in one step, over all processes together.
        validation: The share of the items to hold out, or their names, in which `*` and `?`
            are wildcards. A single item is cut in two along its first axis.
        steps_per_epoch: Steps between two validations and checkpoints.
        validation_batches: How many batches, always the same, one validation takes.
        flips: Reverse each axis at random.
        transpose: Swap the last two axes at random.
        downscale: Factors, of which each patch draws one and is averaged down by it.
        rotate: The share of an image's patches to turn by a random angle, where there is room.
        seed: Decides the split and the patches.
        workers: Processes that read data for each training process.
        credit: What the card says of the data's source and licence.
    """

    ndim = 2
    colour = False

    def __init__(
        self,
        *,
        patch: int | list[int] = 64,
        batch_size: int = 16,
        validation: float | list[str] = 0.2,
        steps_per_epoch: int = 50,
        validation_batches: int = 4,
        flips: bool = True,
        transpose: bool = False,
        downscale: list[int] | None = None,
        rotate: float = 0.0,
        seed: int = 0,
        workers: int = 0,
        credit: str | None = None,
    ) -> None:
        super().__init__()
        sizes = list(patch) if isinstance(patch, (list, tuple)) else [patch] * self.ndim
        if len(sizes) != self.ndim:
            raise ValueError(f"patch must be one size or {self.ndim}, got {patch}")
        if transpose and (self.ndim < 2 or sizes[-1] != sizes[-2]):
            raise ValueError(f"transpose needs a patch whose last two sizes agree, got {patch}")
        if not (len(validation) if isinstance(validation, list) else 0 < validation < 1):
            raise ValueError(
                f"validation must be a share between 0 and 1, or a list of names, got {validation}"
            )
        if rotate and self.ndim != 2:
            raise ValueError(f"rotate is for images, but the data is {self.ndim}-D")
        self._cutting = Cutting(
            tuple(_checks.integer("patch", size, 1) for size in sizes),
            flips,
            transpose,
            tuple(_checks.integer("downscale", factor, 1) for factor in downscale or [1]),
            _checks.number("rotate", rotate, 0, 1, closed=True),
        )
        self.batch_size = _checks.integer("batch_size", batch_size, 1, 2**20)
        self.steps_per_epoch = _checks.integer("steps_per_epoch", steps_per_epoch, 1)
        self.validation_batches = _checks.integer("validation_batches", validation_batches, 1)
        self.seed = _checks.integer("seed", seed, 0)
        self.workers = _checks.integer("workers", workers, 0)
        self.validation, self.credit = validation, credit
        self.training_items: list[Item] = []
        self.validation_items: list[Item] = []
        self._accounts: dict[str, list[str] | str] = {}

    @abc.abstractmethod
    def items(self) -> Iterable[Item]:
        """Return the items, in the same order every time, without reading their values."""

    def setup(self, stage: str = "fit") -> None:
        """Find the items and split them."""
        if self.training_items:
            return
        items = self._large_enough(self.items())
        if isinstance(self.validation, list):
            parts = _split_by_name(items, self.validation)
        else:
            parts = self._split_by_share(items, self.validation)
        self.training_items, self.validation_items = parts

    def train_dataloader(self) -> DataLoader[Batch]:
        """Return batches that carry on from the trainer's step."""
        return self._loader(self.training_items, 0, self.steps_per_epoch, self._batches_done)

    def val_dataloader(self) -> DataLoader[Batch]:
        """Return the same batches of the held-out items every time."""
        return self._loader(self.validation_items, 1, self.validation_batches, lambda: 0)

    def held_out(self) -> Iterator[tuple[str, Tensor]]:
        """Yield the name and the whole float32 values of each validation item."""
        self.setup()
        for item in self.validation_items:
            try:
                values = np.array(item.read(), dtype=np.float32)
            except (OSError, ValueError) as error:
                sources.skip(item.name, error)
            else:
                yield item.name, torch.from_numpy(values) * item.scale

    def describe(self) -> dict[str, Any]:
        """Return what a card says of the data: its source, and each part's names or size."""
        self.setup()
        # A card is written with each better bank, and the items are read only for the first.
        if not self._accounts:
            parts = {"training": self.training_items, "validation": self.validation_items}
            self._accounts = {part: self._account(items) for part, items in parts.items()}
        return {"source": self.credit or "not stated"} | self._accounts

    def _account(self, items: list[Item]) -> list[str] | str:
        """Name or count the items, less those whose damage shows only when they are read."""
        if len(items) > _MOST_CHECKED:
            return f"at most {len(items)} items"
        names = [item.name for item in items if self._is_usable(item)]
        return names if len(names) <= 32 else f"{len(names)} items"

    def _is_usable(self, item: Item) -> bool:
        try:
            return bool(self._cutting.factors(item.read().shape))
        except (OSError, ValueError):
            return False

    def _large_enough(self, items: Iterable[Item]) -> list[Item]:
        """Leave out what is smaller than a patch, with one message for each array or image."""
        kept, small = [], {}
        for item in items:
            if item.shape is None or self._cutting.factors(item.shape):
                kept.append(item)
            else:
                name, shape = item.within or (item.name, item.shape)
                small[name] = shape
        for name, shape in small.items():
            if not kept:
                raise ValueError(
                    f"found no item as large as a patch; in {name}, {self._too_small(shape)}"
                )
            sources.skip(name, self._too_small(shape))
        return kept

    def _too_small(self, shape: tuple[int, ...]) -> str:
        patch, first = self._cutting.patch, len(shape) - self.ndim
        needed = [n * min(self._cutting.downscale) for n in patch]
        axis = next(first + i for i, n in enumerate(needed) if shape[first + i] < n)
        text = f"axis {axis} of {shape} is too small for patch={patch}"
        if max(shape[:first], default=0) < needed[axis - first]:
            return text
        last = "the last axis" if self.ndim == 1 else f"the last {self.ndim} axes"
        return f"{text}; a signal must lie along {last}, so transpose the array"

    def _split_by_share(self, items: list[Item], share: float) -> Parts:
        # Ranking by a hash moves few items between the parts when files come and go.
        ranked = sorted(
            items, key=lambda i: hashlib.sha256(ascii((self.seed, i.name)).encode()).digest()
        )
        # A header can hide damage, so each end, and thus each part, gets one item that was read.
        ranked = self._from_first_usable(self._from_first_usable(ranked)[::-1])[::-1]
        if len(ranked) == 1:
            return self._split_one(ranked[0], share)
        count = min(max(round(share * len(ranked)), 1), len(ranked) - 1)
        held, kept = {i.name for i in ranked[:count]}, {i.name for i in ranked[count:]}
        return [i for i in items if i.name in kept], [i for i in items if i.name in held]

    def _from_first_usable(self, items: list[Item]) -> list[Item]:
        for index, item in enumerate(items[:_MOST_TRIES]):
            if self._cutting.load(item) is not None:
                return items[index:]
        raise ValueError(
            f"found no item that is both readable and as large as patch={self._cutting.patch}"
        )

    def _split_one(self, item: Item, share: float) -> Parts:
        length = len(item.read())
        least = self._cutting.patch[0] * min(self._cutting.downscale)
        if length < 2 * least:
            raise ValueError(
                f"{item.name} is the only item, and its first axis of {length} cannot hold both "
                "a training patch and a validation patch; use a smaller patch, or more items"
            )
        cut = min(max(round((1 - share) * length), least), length - least)
        return [item.slab(0, cut)], [item.slab(cut, length)]

    def _batches_done(self) -> int:
        trainer = self.trainer
        return 0 if trainer is None else trainer.global_step * trainer.accumulate_grad_batches

    def _loader(
        self, items: list[Item], part: int, count: int, first: Callable[[], int]
    ) -> DataLoader[Batch]:
        trainer = self.trainer
        rank, processes = (0, 1) if trainer is None else (trainer.global_rank, trainer.world_size)
        if self.batch_size % processes:
            raise ValueError(
                f"batch_size={self.batch_size} is shared by {processes} processes, "
                f"so it must be a multiple of {processes}"
            )
        return DataLoader(
            Patches(items, self._cutting, (self.seed, part)),
            batch_size=None,
            sampler=Steps(count, self.batch_size, first, rank, processes),
            num_workers=self.workers,
            persistent_workers=self.workers > 0,
        )


class Images(PatchData):
    """Grey patches in [0, 1] of the images below a folder, or of one image.

    Args:
        path: The folder or the file.
        colour: Give RGB patches `(3, *patch)` instead, for a `GuidedDenoiser`.
    """

    def __init__(self, path: str, *, colour: bool = False, **options: Any) -> None:
        super().__init__(**options)
        self.path, self.colour = path, _checks.flag("colour", colour)

    def items(self) -> Iterable[Item]:
        files = sources.find_files(self.path, sources.IMAGE_SUFFIXES)
        return sources.image_items(files, self.colour)


class Photographs(PatchData):
    """Grey patches in [0, 1] of the photographs that come with scikit-image.

    Args:
        names: Files in scikit-image's data folder; by default nine that are free of copyright.
    """

    def __init__(self, names: list[str] | None = None, **options: Any) -> None:
        super().__init__(**options)
        self.names = list(names or PHOTOGRAPHS)
        self.credit = self.credit or "scikit-image's bundled photographs"

    def items(self) -> Iterable[Item]:
        import skimage.data

        files = sources.find_files(Path(skimage.data.__file__).parent, sources.IMAGE_SUFFIXES)
        for name in self.names:
            _checks.choice("photograph", name, files)
        return sources.image_items({name: files[name] for name in self.names})


class TorchvisionImages(PatchData):
    """Grey patches in [0, 1] of a torchvision data set. Labels are ignored.

    Args:
        dataset: The data set, or a mapping such as `{call: torchvision.datasets.STL10, root: x}`.
    """

    def __init__(self, dataset: Any, **options: Any) -> None:
        super().__init__(**options)
        self.dataset = Builder().build(dataset) if isinstance(dataset, dict) else dataset
        if isinstance(self.dataset, (str, dict)) or not hasattr(self.dataset, "__len__"):
            raise ValueError(
                "dataset must be a data set with a length, or a mapping such as "
                f"{{call: torchvision.datasets.STL10, root: data}}, got {dataset!r}"
            )

    def items(self) -> Iterable[Item]:
        return sources.dataset_items(self.dataset)


class Arrays(PatchData):
    """Patches of the signals or volumes in `.npy`, `.npz`, TIFF and NIfTI files.

    Args:
        path: A file, or a folder of them.
        ndim: The axes of one item. Any leading axes of an array count its items.
        key: The array to take from each `.npz` file; by default all.
        scale: Multiplies the values, which are otherwise used as stored.
    """

    def __init__(
        self, path: str, ndim: int, *, key: str | None = None, scale: float = 1.0, **options: Any
    ) -> None:
        self.ndim = _checks.integer("ndim", ndim, 1, _checks.MAX_NDIM)
        super().__init__(**options)
        self.path, self.key, self.scale = path, key, scale

    def items(self) -> Iterable[Item]:
        files = sources.find_files(self.path, sources.ARRAY_SUFFIXES)
        return sources.array_items(files, self.ndim, self.key, self.scale)


def _split_by_name(items: list[Item], patterns: list[str]) -> Parts:
    names, held = [item.name for item in items], set[str]()
    for pattern in patterns:
        # Names hold brackets of their own, so only * and ? are special.
        found = (
            [pattern] if pattern in names else fnmatch.filter(names, pattern.replace("[", "[[]"))
        )
        if not found:
            hint = _checks.suggestion(pattern, names)
            raise ValueError(f"validation names {pattern!r}, which is no usable item; {hint}")
        held.update(found)
    if len(held) == len(items):
        raise ValueError("validation names every item, which leaves none to train on")
    return [i for i in items if i.name not in held], [i for i in items if i.name in held]
