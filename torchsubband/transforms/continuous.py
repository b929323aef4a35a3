"""`ContinuousWavelet`: Morlet wavelets at any scales, with a residual for an exact inverse."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from .. import _checks
from .._fx import leaf
from .._static import constant, widest
from ..banks.parts.restorable import Restorable
from ..engine.frame import check_dim, resolve_dim
from ..registry import register
from .absent import with_zeros
from .containers.subbands import Layout, Subbands
from .decomposition import Decomposition

Numbers: TypeAlias = float | Sequence[float] | NDArray[Any] | Tensor

# τ: the least gain of the whole frame at any frequency, and so the inverse's conditioning.
_FLOOR = 0.1
# Below exp(−40) a response is nothing in float64, and its square would soon be a slow denormal.
_DEEPEST = -40.0


@register
class ContinuousWavelet(Decomposition, Restorable):
    """The continuous wavelet transform of real signals, with complex Morlet wavelets.

    At scale a, with bandwidth B and centre C as in PyWavelets' `cmorB-C`, the response is
    `G(ω) = exp(−B(aω − 2πC)²/4) − exp(−B((aω)² + (2πC)²)/4)`, whose second term removes the mean,
    and the coefficients are `√a·IFFT(G·FFT(x))`. Borders are periodic.

    The result is `Subbands`. Its one entry of `details` is complex `(..., scales, T)`. Its `low`,
    `(..., T)`, is the lowpass and whatever else falls between the scales, so that `inverse` is
    exact for any parameters.

    Args:
        scales: In samples. Scale a responds most to C/a cycles a sample, so keep it above 2C.
        trainable: Learn the logarithm of each wavelet's scale, bandwidth and centre.
        bandwidth: B, for all scales or for each. More gives longer, more selective wavelets.
        center: C, for all scales or for each.
        dim: The time axis, if not the last. The axis of scales goes before it.

    >>> cwt = tsb.ContinuousWavelet([4, 8, 16, 32])
    >>> x = torch.cos(torch.pi * torch.arange(256) / 8)
    >>> c = cwt(x)
    >>> c.details[0].abs().mean(-1).round().tolist()
    [0.0, 0.0, 2.0, 0.0]
    >>> torch.allclose(cwt.inverse(c), x, atol=1e-5)
    True
    """

    ndim = 1

    def __init__(
        self,
        scales: Numbers,
        trainable: bool = False,
        *,
        bandwidth: Numbers = 1.5,
        center: Numbers = 1.0,
        dim: int | Sequence[int] | None = None,
    ) -> None:
        super().__init__()
        given = _positive("scales", scales, None)
        count = len(given)
        self._given = (
            given,
            _positive("bandwidth", bandwidth, count),
            _positive("center", center, count),
        )
        self.dim = check_dim(dim, 1)
        # Logarithms of factors on the given values, which no cast then rounds.
        self.log_factors = nn.Parameter(torch.zeros(3, count), _checks.flag("trainable", trainable))
        self._fixed = not trainable

    @property
    def scales(self) -> Tensor:
        """The present scale of each wavelet."""
        return self._shapes()[0]

    @property
    def bandwidths(self) -> Tensor:
        """The present B of each wavelet."""
        return self._shapes()[1]

    @property
    def centers(self) -> Tensor:
        """The present C of each wavelet."""
        return self._shapes()[2]

    def frequencies(self, sample_rate: float = 2.0) -> Tensor:
        """Return each wavelet's centre frequency: in Hz, or by default as a fraction of π.

        >>> tsb.ContinuousWavelet([4, 40]).frequencies(8000).tolist()
        [2000.0, 200.0]
        """
        return _checks.number("sample_rate", sample_rate, 0) * self.centers / self.scales

    @leaf
    def forward(self, x: Tensor) -> Subbands:
        """Return the residual and the coefficients of `(..., T)`."""
        _checks.tensor(x)
        if not x.is_floating_point():
            way_out = (
                "transform x.real and x.imag" if x.is_complex() else "convert it with .float()"
            )
            raise TypeError(f"expected a real floating-point tensor, got {x.dtype}; {way_out}")
        [axis] = resolve_dim(self.dim, 1, x.ndim)
        signal = x.movedim(axis, -1).to(torch.promote_types(x.dtype, torch.float32))
        if not x.shape[axis]:
            raise ValueError(f"cannot transform an empty axis, got shape {tuple(x.shape)}")
        waves, gains, residual, _ = self._responses(signal)
        spectrum = _fft(signal)
        low = _fft(residual * spectrum, inverse=True).real.to(x.dtype)
        details = _fft(gains * waves * spectrum.unsqueeze(-2), inverse=True)
        return Subbands._build(
            low.movedim(-1, axis).contiguous(),
            [details.movedim((-2, -1), (axis - 1, axis)).contiguous()],
            Layout((x.shape[axis],), (axis,)),
        )

    @leaf
    def inverse(self, c: Subbands) -> Tensor:
        """Return the signal. Changed coefficients give the nearest, in weighted least squares."""
        return self._merge(c, inverse=True)

    @leaf
    def adjoint(self, c: Subbands) -> Tensor:
        """Apply the transpose of the analysis, with real and imaginary parts as coordinates."""
        return self._merge(c, inverse=False)

    def arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments by name. A bank file stores them."""
        scales, *shapes = self._given
        bandwidth, center = (row if len(set(row)) > 1 else row[0] for row in shapes)
        return {"scales": scales, "bandwidth": bandwidth, "center": center, "dim": self.dim}

    def extra_repr(self) -> str:
        scales = self._given[0]
        return f"{len(scales)} scales from {scales[0]:g} to {scales[-1]:g}"

    def _shapes(self) -> Tensor:
        factors = self.log_factors.to(widest(self.log_factors.device)).exp()
        return factors * constant(self._given, factors.dtype, factors.device)

    def _responses(self, like: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return G, √a, the residual's response and the frame's, on the DFT bins of a signal."""
        size = like.shape[-1]
        scale, bandwidth, center = self._shapes().to(like).unsqueeze(2).unbind(0)
        bins = torch.arange(size, device=like.device)
        cycles = torch.where(2 * bins > size, bins - size, bins).to(like.dtype) / size
        width, times = -(math.pi**2) * bandwidth, scale * cycles
        peak, mean = width * (times - center).square(), width * (times.square() + center.square())
        waves = peak.clamp(min=_DEEPEST).exp() - mean.clamp(min=_DEEPEST).exp()
        power = waves.square().sum(0)
        # A real signal's bins k and −k are one, and share what the wavelets take of either.
        power = (power + power.flip(0).roll(1, 0)) / 2
        residual = (power / (-2 * _FLOOR)).clamp(min=_DEEPEST).exp()
        return waves, scale.sqrt(), residual, power + _FLOOR * residual.square()

    def _merge(self, c: Subbands, inverse: bool) -> Tensor:
        c = with_zeros(self, c)
        [axis] = resolve_dim(self.dim, 1, c.low.ndim)
        low = c.low.real.movedim(axis, -1)
        shape = list(c.low.shape)
        shape.insert(c.low.ndim + axis, len(self._given[0]))
        if [list(band.shape) for band in c.details] != [shape]:
            raise ValueError(
                f"details must be one tensor of shape {tuple(shape)}, got "
                f"{[tuple(band.shape) for band in c.details]}; pass the coefficients of a "
                "ContinuousWavelet with the same scales and dim"
            )
        details = c.details[0].movedim((axis - 1, axis), (-2, -1))
        dtype = torch.promote_types(torch.promote_types(low.dtype, details.dtype), torch.complex64)
        spectrum, spectra = _fft(low.to(dtype)), _fft(details.to(dtype))
        waves, gains, residual, total = self._responses(spectrum.real)
        if inverse:
            spectrum = ((waves / gains * spectra).sum(-2) + _FLOOR * residual * spectrum) / total
        else:
            spectrum = (waves * gains * spectra).sum(-2) + residual * spectrum
        x = _fft(spectrum, inverse=True).real
        is_half = low.dtype in (torch.float16, torch.bfloat16)
        return (x.to(low.dtype) if is_half else x).movedim(-1, axis).contiguous()


def _fft(x: Tensor, inverse: bool = False) -> Tensor:
    if not x.numel():
        # The FFT refuses an empty batch.
        return x.to(torch.promote_types(x.dtype, torch.complex64))
    spectrum: Tensor = torch.fft.ifft(x) if inverse else torch.fft.fft(x)
    return spectrum


def _positive(name: str, values: Numbers, count: int | None) -> tuple[float, ...]:
    """Return positive numbers as a tuple. One stands for all `count`."""
    entries = np.atleast_1d(values.tolist() if isinstance(values, Tensor) else values)
    if entries.ndim != 1 or not entries.size or (count and len(entries) not in (1, count)):
        wanted = f"one number, or one for each of the {count} scales" if count else "a flat list"
        raise ValueError(f"{name} must be {wanted}, got shape {entries.shape}")
    _checks.integer("the number of scales", len(entries), high=_checks.MAX_BANDS)
    numbers = tuple([_checks.number(name, entry, 0) for entry in entries.tolist()])
    return numbers * ((count or len(numbers)) // len(numbers))
