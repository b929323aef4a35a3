"""`ScatLayer` and `ScatLayerj2`."""

from torch import Tensor

from ...nn._shared import widen
from ...nn.scattering import Modulus, scatter
from .dtcwt._module import Tables, TreeModule, check_images


class _Scattering(TreeModule):
    _scatters = True

    def __init__(
        self, biort: Tables, qshift: Tables | None, mode: str, magbias: float, combine_colour: bool
    ) -> None:
        super().__init__(biort, qshift, mode)
        self.biort, self.qshift, self.mode_str = biort, qshift, mode
        self.magbias, self.combine_colour = magbias, combine_colour

    def forward(self, x: Tensor) -> Tensor:
        """Return the groups as channels."""
        check_images(x)
        levels = self._levels(x, 1 if self.qshift is None else 2)
        return scatter(widen(x), levels, Modulus(self.magbias, self.combine_colour)).to(x.dtype)

    def extra_repr(self) -> str:
        return f"biort={self.biort!r}, mode={self.mode_str!r}, magbias={self.magbias}"


class ScatLayer(_Scattering):
    """First-order scattering, `(N, C, H, W)` to `(N, 7·C, H/2, W/2)`: see `nn.Scattering`.

    Args:
        biort: As in `DTCWTForward`, or `"near_sym_b_bp"`, whose diagonal bands are bandpass.
        magbias: What keeps the modulus differentiable at zero.
        combine_colour: Take each modulus over all channels, which leaves C + 6.

    >>> from torchsubband.compat.pytorch_wavelets import ScatLayer
    >>> ScatLayer()(torch.rand(1, 3, 32, 32)).shape
    torch.Size([1, 21, 16, 16])
    """

    def __init__(
        self,
        biort: Tables = "near_sym_a",
        mode: str = "symmetric",
        magbias: float = 1e-2,
        combine_colour: bool = False,
    ) -> None:
        super().__init__(biort, None, mode, magbias, combine_colour)


class ScatLayerj2(_Scattering):
    """Second-order scattering, `(N, C, H, W)` to `(N, 49·C, H/4, W/4)`: see `nn.Scattering`.

    The options are those of `ScatLayer` and `DTCWTForward`. `combine_colour` leaves C + 48.

    >>> from torchsubband.compat.pytorch_wavelets import ScatLayerj2
    >>> ScatLayerj2(qshift="qshift-10")(torch.rand(1, 3, 32, 32)).shape
    torch.Size([1, 147, 8, 8])
    """

    def __init__(
        self,
        biort: Tables = "near_sym_a",
        qshift: Tables = "qshift_a",
        mode: str = "symmetric",
        magbias: float = 1e-2,
        combine_colour: bool = False,
    ) -> None:
        super().__init__(biort, qshift, mode, magbias, combine_colour)
