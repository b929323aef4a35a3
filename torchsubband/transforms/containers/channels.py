"""`Channels`: coefficients that are looked up by key."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Self

from torch import Tensor

from ..._modes import Modes
from ..._static import fixed, static
from ...engine.geometry.extents import Region
from ...lattice.integer import Matrix, Vector
from . import common
from .base import Container, container
from .common import Part


class ChannelLayout(NamedTuple):
    """What channels remember of their analysis. `keys` and `padding` have an entry per stack."""

    shape: Vector
    dims: Vector
    mode: Modes
    matrices: tuple[Matrix, ...]
    keys: tuple[tuple[Vector, ...], ...]
    padding: tuple[tuple[Region, ...], ...]


@container(ChannelLayout)
class Channels(Container):
    """The channels that a transform returns: `c[key]` is `(..., *grid)`, as in a dictionary.

    They are stored in `stacks`, tensors `(..., count, *grid)` in the order of `keys()`, and form
    a pytree of those tensors.

    >>> c = tsb.OrientedBank("haar", levels=1)(torch.rand(8, 8))
    >>> c.keys()
    [(0, 0, 0), (0, 1, 0), (1, 0, 0), (1, 1, 0), (1, 1, 1)]
    >>> c[1, 1, 0] = 0
    >>> c[1, 1, 0].shape, c.map(torch.abs).pack().shape
    (torch.Size([4, 4]), torch.Size([80]))
    """

    stacks: list[Tensor]
    _layout: ChannelLayout

    def __init__(self, stacks: Iterable[Tensor], layout: ChannelLayout) -> None:
        self.stacks, self._layout = list(stacks), layout

    @property
    def shape(self) -> Vector:
        """The signal's sizes along the transformed axes."""
        return fixed(self._layout.shape)

    def keys(self) -> list[Vector]:
        """Return the key of each channel."""
        return [key for keys in self._layout.keys for key in keys]

    def values(self) -> list[Tensor]:
        """Return each channel, `(..., *grid)`."""
        return [band for stack in self.stacks for band in stack.unbind(self._axes()[0])]

    def items(self) -> list[tuple[Vector, Tensor]]:
        """Return each channel with its key."""
        return list(zip(self.keys(), self.values(), strict=True))

    def map(self, fn: Callable[..., Tensor], *others: Self) -> Self:
        """Apply `fn` to each stack, along with its match in `others`."""
        if any([other._layout.keys != self._layout.keys for other in others]):
            raise ValueError("others must hold the same channels; make them with one transform")
        matches = zip(*[c.stacks for c in (self, *others)], strict=True)
        return type(self)([fn(*stacks) for stacks in matches], self._layout)

    def pack(self) -> Tensor:
        """Return all coefficients as `(..., N)`, without the zeros that pad unequal bands."""
        return common.pack(self._parts())

    def unpack(self, flat: Tensor) -> Self:
        """Return channels like these with the values of `flat`, which is laid out as by `pack`."""
        return type(self)(common.unpack(flat, self._parts()), self._layout)

    def __getitem__(self, key: Sequence[int] | str) -> Tensor:
        stack, index = self._find(key)
        return self.stacks[stack].select(self._axes()[0], index)

    def __setitem__(self, key: Sequence[int] | str, value: Tensor | float | None) -> None:
        stack, index = self._find(key)
        # Autograd, or a caller who holds the old channel, may still need the old values.
        changed = self.stacks[stack].clone()
        changed.select(self._axes()[0], index)[...] = 0 if value is None else value
        self.stacks[stack] = changed

    def __iter__(self) -> Iterator[Vector]:
        return iter(self.keys())

    def __len__(self) -> int:
        return sum([len(keys) for keys in self._layout.keys])

    def __repr__(self) -> str:
        stacks = [tuple(stack.shape) for stack in self.stacks]
        return f"{type(self).__name__}(stacks={stacks}, shape={self.shape})"

    def _axes(self) -> Vector:
        dims = fixed(self._layout.dims)
        return (min(dims) - 1, *dims)

    def _parts(self) -> list[Part]:
        pairs = zip(self.stacks, fixed(self._layout.padding), strict=True)
        return [Part(stack, self._axes(), padding) for stack, padding in pairs]

    def _find(self, key: Sequence[int] | str) -> tuple[int, int]:
        keys = fixed(self._layout.keys)
        place = _place(keys, fixed(tuple(key))) if isinstance(key, (tuple, list)) else None
        if place is None:
            raise KeyError(f"no channel {key!r}; keys() lists them, such as {self.keys()[-1]}")
        return place

    def _check_source(self, dims: Vector, mode: Modes, matrices: tuple[Matrix, ...]) -> None:
        """Raise if these channels come from another kind of transform."""
        layout = self._layout
        common.check_source(
            "channels",
            dim=(layout.dims, dims),
            mode=(layout.mode, mode),
            lattices=(layout.matrices, matrices),
        )

    def _check_keys(self, keys: tuple[tuple[Vector, ...], ...]) -> None:
        if self._layout.keys != keys or len(self.stacks) != len(keys):
            raise ValueError(
                f"these {len(self)} channels are not the {sum(map(len, keys))} that this transform "
                "gives; invert with the transform of the analysis"
            )


@static
def _place(keys: tuple[tuple[Vector, ...], ...], key: Vector) -> tuple[int, int] | None:
    return next(((i, group.index(key)) for i, group in enumerate(keys) if key in group), None)
