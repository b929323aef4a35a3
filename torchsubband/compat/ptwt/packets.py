"""Wavelet packets, as dictionaries that compute a node when it is first asked for."""

import itertools
from collections import UserDict
from collections.abc import Iterable
from typing import Any, Self

from torch import Tensor

from ... import _checks
from ...engine.frame import Dim, resolve_dim
from . import _levels
from .constants import BoundaryMode, PacketNodeOrder, WaveletLike


class _Tree(UserDict[str, Tensor]):
    """Nodes by path. `_letters` names the bands of one split, with the last axis fastest."""

    _letters: str

    def __init__(
        self,
        data: Tensor | None,
        wavelet: WaveletLike,
        mode: BoundaryMode,
        maxlevel: int | None,
        orthogonalization: str,
    ) -> None:
        super().__init__()
        _levels.check_mode(mode)
        _checks.choice("orthogonalization", orthogonalization, ("qr", "gramschmidt"))
        self.wavelet, self.mode, self.orthogonalization = wavelet, mode, orthogonalization
        self.maxlevel: int | None = None
        if data is not None:
            self.transform(data, maxlevel)

    def transform(self, data: Tensor, maxlevel: int | None = None) -> Self:
        """Start again from `data`, down to `maxlevel`; by default as deep as the filters fit."""
        deepest = _levels.default_level(data, self.wavelet, *self._axes())
        self.maxlevel = deepest if maxlevel is None else _checks.integer("maxlevel", maxlevel, 0)
        self.data = {"": data}
        return self

    def initialize(self, keys: Iterable[str]) -> None:
        """Compute these nodes now."""
        for key in keys:
            self[key]

    def reconstruct(self) -> Self:
        """Replace every node above the deepest level by the inverse of its children."""
        axes, ndim = self._axes()
        for depth in range(self._depth() - 1, -1, -1):
            for path in _paths(self._letters, depth):
                children = [path + letter for letter in self._letters]
                if absent := [child for child in children if child not in self.data]:
                    raise KeyError(f"the node {absent[0]!r} is missing; initialize it, or set it")
                low, *details = [self.data[child] for child in children]
                node = _levels.merge(low, [details], self.wavelet, axes, ndim)
                # An odd size comes back one longer, which only the root may stay.
                for axis in resolve_dim(axes, ndim, node.ndim) if path else ():
                    if node.shape[axis] == self[path].shape[axis] + 1:
                        node = node.narrow(axis, 0, node.shape[axis] - 1)
                self.data[path] = node.contiguous()
        return self

    def __getitem__(self, key: str) -> Tensor:
        if len(key) > self._depth():
            raise KeyError(f"{key!r} lies deeper than this tree's maxlevel={self.maxlevel}")
        if key not in self.data:
            if not key:
                raise ValueError("the root of this tree is gone; call transform")
            if any([letter not in self._letters for letter in key]):
                raise ValueError(f"a key must be made of {sorted(self._letters)}, got {key!r}")
            low, [details] = _levels.split(
                self[key[:-1]], self.wavelet, self.mode, 1, *self._axes()
            )
            bands = dict(zip(self._letters, (low, *details), strict=True))
            for letter in "ahvd":
                if letter in bands:
                    self.data.setdefault(key[:-1] + letter, bands[letter])
        return self.data[key]

    def _depth(self) -> int:
        if self.maxlevel is None:
            raise ValueError("this tree has no data yet; call transform")
        return self.maxlevel

    def _axes(self) -> tuple[Dim, int]:
        """Return the transformed axes, and how many they are."""
        raise NotImplementedError


class WaveletPacket(_Tree):
    """The packets of a signal, keyed by paths of `"a"` and `"d"`.

    Args:
        data: The signal, or None to give it to `transform` later.
        wavelet: A name, anything with a `filter_bank`, four tensors, or a two-channel bank.
        maxlevel: The depth of the tree; by default as deep as the filters fit.
        orthogonalization: Unused, since `mode="boundary"` is not provided.

    >>> from torchsubband.compat import ptwt
    >>> tree = ptwt.WaveletPacket(torch.rand(5, 16), "haar", maxlevel=2)
    >>> tree.get_level(2), tree["dd"].shape
    (['aa', 'ad', 'dd', 'da'], torch.Size([5, 4]))
    """

    _letters = "ad"

    def __init__(
        self,
        data: Tensor | None,
        wavelet: WaveletLike,
        mode: BoundaryMode = "reflect",
        maxlevel: int | None = None,
        axis: int = -1,
        orthogonalization: str = "qr",
    ) -> None:
        self.axis = axis
        super().__init__(data, wavelet, mode, maxlevel, orthogonalization)

    @staticmethod
    def get_level(level: int, order: PacketNodeOrder = "freq") -> list[str]:
        """Return the paths of one depth, by rising frequency or in alphabetical order."""
        _checks.choice("order", order, ("freq", "natural"))
        if order == "natural":
            return _paths("ad", level)
        return ["".join(["ad"[bit] for bit in bits]) for bits in _gray_code(level)]

    def _axes(self) -> tuple[Dim, int]:
        return self.axis, 1


class WaveletPacket2D(_Tree):
    """The packets of an image, keyed by paths of `"a"`, `"h"`, `"v"` and `"d"`.

    It has the options of `WaveletPacket`. As in ptwt, `separable=True` exchanges `"h"` and `"v"`.
    """

    def __init__(
        self,
        data: Tensor | None,
        wavelet: WaveletLike,
        mode: BoundaryMode = "reflect",
        maxlevel: int | None = None,
        axes: tuple[int, int] = (-2, -1),
        orthogonalization: str = "qr",
        separable: bool = False,
    ) -> None:
        self.axes, self.separable = axes, separable
        self._letters = "ahvd" if separable else "avhd"
        super().__init__(data, wavelet, mode, maxlevel, orthogonalization)

    @staticmethod
    def get_level(level: int, order: PacketNodeOrder = "freq") -> list[Any]:
        """Return the result of `get_freq_order` or of `get_natural_order`."""
        _checks.choice("order", order, ("freq", "natural"))
        if order == "natural":
            return WaveletPacket2D.get_natural_order(level)
        return WaveletPacket2D.get_freq_order(level)

    @staticmethod
    def get_natural_order(level: int) -> list[str]:
        """Return the paths of one depth, in the order a, h, v, d."""
        return _paths("ahvd", level)

    @staticmethod
    def get_freq_order(level: int) -> list[list[str]]:
        """Return the paths of one depth as a grid, in which frequency rises along both axes."""
        codes = _gray_code(level) if level else []
        return [
            ["".join(["avhd"[2 * i + j] for i, j in zip(row, col, strict=True)]) for col in codes]
            for row in codes
        ]

    def _axes(self) -> tuple[Dim, int]:
        return self.axes, 2


def _paths(letters: str, level: int) -> list[str]:
    return ["".join(path) for path in itertools.product(letters, repeat=level)]


def _gray_code(level: int) -> list[list[int]]:
    """Decimating a highpass band turns its spectrum around, so frequency follows this code."""
    return [[(n ^ n >> 1) >> k & 1 for k in range(level)][::-1] for n in range(2**level)]
