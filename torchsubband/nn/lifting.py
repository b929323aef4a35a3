"""`Lifting`: a two-channel split whose steps are any modules."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from .. import _checks, functional
from .._fx import leaf
from .._static import static, table, widest
from ..filters import Filters
from ..lattice import Lattice, LatticeLike, integer, layout
from ..lattice.integer import Matrix, Vector
from ._shared import (
    ORDERS,
    Order,
    check_channels,
    check_fit,
    from_channels,
    laid_out_like,
    to_channels,
)

Steps: TypeAlias = nn.Module | Sequence[nn.Module | None] | None


class Lifting(nn.Module):
    """Split into two cosets and lift them: `(..., C, *size)` to `(..., 2·C, *grid)`.

    With `low` and `high` the samples on the lattice and off it, each pair of steps computes
    `high = high − predict(low)` and then `low = low + update(high)`. The inverse runs the steps
    backwards with the other sign, so it holds whatever they compute, as long as the same input
    gives the same output: put dropout in `eval()` mode.

    Args:
        lattice: Any lattice of two bands, such as `2`, `(1, 2)` or `"quincunx"`.
        predict: A module that keeps the shape `(..., C, *grid)`, or a list of them for as many
            pairs of steps. None skips a step.
        update: The same, for the second step of each pair.
        order: The order of the channels, as in `SubbandDown`.

    >>> step = lambda: torch.nn.Sequential(torch.nn.Conv2d(3, 3, 3, padding=1), torch.nn.Tanh())
    >>> lifting = tsb.nn.Lifting("quincunx", step(), step())
    >>> x = torch.rand(5, 3, 8, 8)
    >>> y = lifting(x)
    >>> y.shape, torch.allclose(lifting.inverse(y), x, atol=1e-6)
    (torch.Size([5, 6, 8, 4]), True)
    """

    def __init__(
        self, lattice: LatticeLike, predict: Steps, update: Steps, *, order: Order = "channel"
    ) -> None:
        super().__init__()
        self.lattice = Lattice(lattice)
        if self.lattice.bands != 2:
            raise ValueError(
                f"lifting needs a lattice of 2 bands, but {self.lattice} has {self.lattice.bands}; "
                "stack a layer for each axis, as on (2, 1) and then (1, 2)"
            )
        _checks.choice("order", order, ORDERS)
        self.ndim, self.order = self.lattice.ndim, order
        self.predict, self.update = _steps("predict", predict), _steps("update", update)
        if len(self.predict) != len(self.update):
            raise ValueError(
                f"predict and update must list as many steps, got {len(self.predict)} and "
                f"{len(self.update)}; fill up with None"
            )

    @leaf
    def forward(self, x: Tensor) -> Tensor:
        """Return the two bands as channels. A size that does not fit repeats its last sample."""
        check_channels(x, self.ndim)
        axis = -self.ndim - 1
        low, high = functional.analyze(x, self._cosets(x), self.lattice).unbind(axis)
        for predict, update in zip(self.predict, self.update, strict=True):
            high = high if predict is None else high - _run(predict, low)
            low = low if update is None else low + _run(update, high)
        y = to_channels(torch.stack([low, high], axis), self.ndim, self.order)
        return laid_out_like(x, y)

    @leaf
    def inverse(self, y: Tensor, shape: Sequence[int] | None = None) -> Tensor:
        """Merge `(..., 2·C, *grid)` into `(..., C, *size)`; `shape` restores a padded size."""
        axis = -self.ndim - 1
        low, high = from_channels(y, self.ndim, 2, self.order).unbind(axis)
        for predict, update in zip(list(self.predict)[::-1], list(self.update)[::-1], strict=True):
            low = low if update is None else low - _run(update, high)
            high = high if predict is None else high + _run(predict, low)
        cosets = self._cosets(y).reversed()
        bands = torch.stack([low, high], axis)
        return laid_out_like(y, functional.synthesize(bands, cosets, self.lattice, shape=shape))

    @leaf
    def log_det(self, x: Tensor) -> Tensor:
        """Return log|det| of the Jacobian for each sample of `(..., C, *size)`, as `(...)`.

        Each step is a shear, so it is zero. It needs a size that fits the lattice.
        """
        check_channels(x, self.ndim)
        check_fit(tuple(x.shape[-self.ndim :]), integer.period(self.lattice.rows))
        wide = x.dtype in (torch.float64, torch.complex128)
        return x.new_zeros(
            x.shape[: -self.ndim - 1], dtype=torch.float64 if wide else torch.float32
        )

    def extra_repr(self) -> str:
        return f"lattice={self.lattice}, order={self.order!r}"

    def _cosets(self, like: Tensor) -> Filters:
        """Return the filters that pick the samples on the lattice, and their neighbours off it."""
        site, origin, support = _neighbour(self.lattice.rows)
        taps = table(_impulses, (site,), widest(like.device), like.device)
        return Filters(taps, origin, support=support)


def _steps(name: str, steps: Steps) -> nn.ModuleList:
    listed = list(steps) if isinstance(steps, (list, tuple, nn.ModuleList)) else [steps]
    for step in listed:
        if not (step is None or isinstance(step, nn.Module)):
            raise TypeError(
                f"{name} must be a module, a list of them or None, got {type(step).__name__}"
            )
    return nn.ModuleList(listed)  # type: ignore[arg-type]


def _run(step: Callable[[Tensor], Tensor], band: Tensor) -> Tensor:
    # A step may work in place, as `ReLU(inplace=True)` does, and the band is needed again.
    change = step(band.clone(memory_format=torch.contiguous_format))
    if change.shape != band.shape:
        raise ValueError(
            f"a lifting step must keep the shape {tuple(band.shape)}, but {type(step).__name__} "
            f'returned {tuple(change.shape)}; keep the channels, and use padding="same"'
        )
    return change


@static
def _neighbour(matrix: Matrix) -> tuple[Vector, Vector, Vector]:
    """Return the step to the other coset, as in a `LiftingBank`, and its filters' structure."""
    site = tuple(n - 1 for n in layout.spacing(matrix))
    support = np.flatnonzero(_impulses(site).sum(0))
    return site, tuple(min(-n, 0) for n in site), tuple(support.tolist())


def _impulses(site: Vector) -> NDArray[np.float64]:
    taps = np.zeros((2, *[abs(n) + 1 for n in site]))
    taps[(0, *[max(n, 0) for n in site])] = taps[(1, *[max(-n, 0) for n in site])] = 1
    return taps
