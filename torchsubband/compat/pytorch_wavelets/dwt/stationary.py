"""The stationary wavelet transform of images."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .... import _checks
from ... import _stationary
from ..._wavelets import Wave
from ._module import WaveletModule, WaveLike

# Here, unlike in the decimated transform, the names are those of `torch.nn.functional.pad`.
_MODES = {"periodic": "periodization", "constant": "zero"}


class _Stationary(WaveletModule):
    _ndim, _first_pair_last = 2, False

    def _waves_and_mode(self) -> tuple[list[Wave], str]:
        return self._waves(), _MODES.get(self.mode) or self._engine_mode()


class SWTForward(_Stationary):
    """Return cA, cH, cV and cD of each level as `(N, C, 4, H, W)`, finest first.

    The arguments are those of `DWTForward`, but of four filters the first two run along the height.

    >>> from torchsubband.compat.pytorch_wavelets import SWTForward
    >>> [level.shape for level in SWTForward(J=2, wave="db2")(torch.rand(5, 1, 9, 12))]
    [torch.Size([5, 1, 4, 9, 12]), torch.Size([5, 1, 4, 9, 12])]
    """

    _inverse = False

    def __init__(self, J: int = 1, wave: WaveLike = "db1", mode: str = "periodization") -> None:
        super().__init__(wave, mode)
        self.J = _checks.integer("J", J, 0, _checks.MAX_LEVELS)

    def forward(self, x: Tensor) -> list[Tensor]:
        """Return the four bands of each level."""
        waves, mode = self._waves_and_mode()
        levels = [(a, *d.unbind(-3)) for a, d in _stationary.decompose(x, waves, 2, self.J, mode)]
        return [torch.stack([a, h, v, d], -3).contiguous() for a, v, h, d in levels]


class SWTInverse(_Stationary):
    """Invert `SWTForward` in a periodic mode, from all details and the coarsest cA."""

    _inverse = True

    def __init__(self, wave: WaveLike = "db1", mode: str = "periodization") -> None:
        super().__init__(wave, mode)
        if _MODES.get(mode, self._engine_mode()) != "periodization":
            raise ValueError(
                f"with mode={mode!r} the bands lack what the borders need; use "
                '"periodization", or torchsubband.Undecimated, which keeps it'
            )

    def forward(self, coeffs: Sequence[Tensor]) -> Tensor:
        """Merge a list of `(N, C, 4, H, W)`, finest first."""
        if isinstance(coeffs, Tensor) or not coeffs or any([c.shape[-3] != 4 for c in coeffs]):
            raise ValueError("coeffs must list a tensor (N, C, 4, H, W) for each level")
        levels = [level.unbind(-3) for level in coeffs]
        details = [torch.stack([v, h, d], -3) for _, h, v, d in levels]
        return _stationary.reconstruct(levels[-1][0], details, self._waves(), 2)
