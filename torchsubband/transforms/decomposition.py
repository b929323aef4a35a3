"""`Decomposition`: what follows from a transform's `forward` and `inverse` alone."""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .base import Outline
from .containers.subbands import Shapes


class Decomposition:
    """For a linear transform to `Subbands`, whose inverse takes None for a band."""

    def shapes(self: Any, size: int | Sequence[int]) -> Shapes:
        """Return the shapes of `low` and `details` for a signal of shape `size`, without data.

        >>> tsb.DualTree(levels=1).shapes((5, 9, 12))
        Shapes(low=torch.Size([5, 10, 12]), details=[torch.Size([5, 6, 5, 6])])
        """
        outline = Outline(size, self.dim, self.ndim)
        x = torch.empty(outline.shape(outline.size), device="meta")
        low, details = copy.deepcopy(self).to("meta").forward(x)
        return Shapes(low.shape, [detail.shape for detail in details])

    def components(self: Any, x: Tensor) -> list[Tensor]:
        """Return the inverse of each band alone, from coarse to fine: tensors that sum to `x`.

        >>> parts = tsb.LaplacianPyramid("haar", ndim=1).components(torch.tensor([1.0, 3.0]))
        >>> [part.round().tolist() for part in parts]
        [[2.0, 2.0], [-1.0, 1.0]]
        """
        return [self.inverse(c) for c in self.forward(x)._alone()]
