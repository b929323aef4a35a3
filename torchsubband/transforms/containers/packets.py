"""`Packets`: the leaves of a packet tree."""

import itertools
from collections.abc import Sequence
from typing import Any, Literal, Self

import torch
from torch import Tensor

from ... import _checks
from ..._static import fixed, table
from ...lattice import integer
from ...lattice.integer import Vector
from . import mosaic, tree
from .base import container
from .channels import ChannelLayout, Channels
from .mosaic import Tiling
from .pywt_format import to_array


@container(ChannelLayout)
class Packets(Channels):
    """The leaves of a `PacketTree`, keyed by path, with one stack for each depth.

    A path lists the band taken at each level. PyWavelets' strings will do too: `"ad"` in 1-D,
    `"ahv"` in 2-D, and the paths of `WaveletPacketND` beyond.

    >>> c = tsb.PacketTree("haar", levels=2, ndim=1)(torch.rand(16))
    >>> c.keys(), torch.equal(c[0, 1], c["ad"]), c.stack("frequency").shape
    ([(0, 0), (0, 1), (1, 0), (1, 1)], True, torch.Size([4, 4]))
    """

    def stack(self, order: Literal["natural", "frequency"] = "natural") -> Tensor:
        """Return the leaves of a uniform tree as `(..., leaves, *grid)`.

        Args:
            order: By path, or for a 1-D tree by rising frequency.
        """
        _checks.choice("order", order, ("natural", "frequency"))
        if len(self.stacks) > 1:
            raise ValueError("the leaves of a pruned tree differ in size; use stacks or pack()")
        if order == "natural":
            return self.stacks[0]
        if len(self.shape) > 1:
            raise ValueError(f'order="frequency" needs a 1-D tree, got {len(self.shape)}-D')
        matrices = fixed(self._layout.matrices)[: len(self._layout.keys[0][0])]
        bands = tuple([integer.index(matrix) for matrix in matrices])
        self._refuse_frames('order="frequency"')
        index = table(_frequency_order, (bands,), torch.int64, self.stacks[0].device)
        return self.stacks[0].index_select(self._axes()[0], index)

    def mosaic(self) -> Tensor:
        """Return all leaves side by side, `(..., *size)`, in the cells of their parents."""
        return mosaic.paste(self._parts(), self._tiling(), self._axes()[1:])

    def unmosaic(self, array: Tensor) -> Self:
        """Return packets like these with the values of `array`, laid out as by `mosaic`."""
        return self.unpack(mosaic.cut(array, self._parts(), self._tiling(), self._axes()[1:]))

    def to_pywt(self) -> dict[str, Any]:
        """Return a NumPy array for each of PyWavelets' paths, for separable two-channel banks."""
        self._refuse_frames("to_pywt")
        names = tree.letters(self._layout.matrices) if self._layout.matrices else ()
        return {"".join(names[k] for k in path): to_array(band) for path, band in self.items()}

    def __contains__(self, key: Sequence[int] | str) -> bool:
        return tuple(self._path(key)) in self.keys()

    def _tiling(self) -> Tiling:
        keys, matrices = fixed(self._layout.keys), fixed(self._layout.matrices)
        return mosaic.packet_tiling(self._parts(), keys, matrices)

    def _find(self, key: Sequence[int] | str) -> tuple[int, int]:
        return super()._find(self._path(key))

    def _refuse_frames(self, what: str) -> None:
        cosets = [integer.index(matrix) for matrix in fixed(self._layout.matrices)]
        if any([band >= cosets[j] for path in self.keys() for j, band in enumerate(path)]):
            raise ValueError(f"{what} needs critical sampling, and these are a frame's packets")

    def _path(self, key: Sequence[int] | str) -> Sequence[int]:
        if not isinstance(key, str):
            return key
        return tree.read_letters(key, fixed(self._layout.matrices)) if key else ()


def _frequency_order(bands: Vector) -> list[int]:
    """Decimation turns the spectrum of every second band around, and so its children's order."""
    order = [0]
    for count in bands:
        turns = itertools.cycle([range(count), range(count)[::-1]])
        order = [parent * count + k for parent in order for k in next(turns)]
    return order
