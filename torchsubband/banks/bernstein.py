"""`BernsteinBank`: a ladder of half-band filters that trades flatness for selectivity."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from .. import _checks
from .._static import constant, table
from ..lattice import Lattice, LatticeLike
from ..lattice.integer import Matrix
from ..registry import register
from .base import perturb_
from .lifting import LiftingBank
from .parts import bernstein_basis, choices


@register
class BernsteinBank(LiftingBank):
    """The α family of Cooklev et al. as a bank, with `alpha` as its only parameter.

    It is `design.ladder_bank(design.bernstein_halfband((degree, …), alpha=alpha))`. PR, linear
    phase, the symmetry between the axes and the zeros hold for every α, and α = 0 is the flattest.

    Args:
        lattice: One of the points with an even coordinate sum: `2`, `"quincunx"`, `"fco"`.
        degree: The lowpass has `2·degree + 1` taps along each axis.
        zeros: The even order of both lowpass filters' zeros. That leaves
            `⌈ndim·degree/2⌉ − zeros/2` values of α.
        alpha: The values to start from, such as `design.bernstein_alpha` gives.

    >>> bank = tsb.BernsteinBank("quincunx", degree=4, zeros=4)
    >>> bank.alpha.shape, bank(torch.zeros(8, 8)).shape
    (torch.Size([2]), torch.Size([2, 8, 4]))
    """

    def __init__(
        self,
        lattice: LatticeLike,
        degree: int = 3,
        *,
        zeros: int = 2,
        alpha: Tensor | Sequence[float] | None = None,
    ) -> None:
        found = Lattice(lattice)
        bernstein_basis.check_lattice(found)
        degrees = bernstein_basis.check_degrees((degree,) * found.ndim)
        most = (sum(degrees) + 1) // 2
        if _checks.integer("zeros", zeros, 2, 2 * most) % 2:
            raise ValueError(f"a symmetric filter's zero has even order, got zeros={zeros}")
        super().__init__(found, 3, (0, 2 * most, 2 * most), zeros=0)
        del self.taps
        self.degree, self.zeros = degrees[0], (int(zeros), int(zeros))
        start = torch.zeros(most - zeros // 2)
        given = start if alpha is None else bernstein_basis.check_alpha(alpha, degrees)
        if given.shape != start.shape:
            raise ValueError(
                f"degree={degree} and zeros={zeros} leave {len(start)} values of alpha, "
                f"got {len(given)}"
            )
        self.alpha = nn.Parameter(given.detach().clone())

    def arguments(self) -> dict[str, Any]:
        return {"lattice": self.lattice, "degree": self.degree, "zeros": self.zeros[0]}

    def _steps_and_gains(self) -> tuple[list[Tensor], Tensor]:
        halfband = bernstein_basis.halfband((self.degree,) * self.lattice.ndim, self.alpha).taps
        arguments = (self._ladder.rungs[0].offsets, self.degree)
        places = table(_places, arguments, torch.int64, halfband.device)
        taps = nn.functional.pad(halfband.flatten(), (0, 1)).index_select(0, places)
        gains = constant((math.sqrt(0.5), math.sqrt(2)), taps.dtype, taps.device)
        return [2 * taps, -taps], gains * choices.signs(self.signs)

    def _restart(self, generator: torch.Generator) -> None:
        perturb_(self.alpha, 0.3, generator)


def _places(offsets: Matrix, degree: int) -> NDArray[np.intp]:
    """Return where each offset lies in the flat box, or just past its end if outside."""
    points, shape = np.array(offsets), (2 * degree + 1,) * len(offsets[0])
    flat = np.ravel_multi_index(tuple((points + degree).T), shape, mode="clip")
    return np.where(abs(points).max(axis=1) <= degree, flat, math.prod(shape))
