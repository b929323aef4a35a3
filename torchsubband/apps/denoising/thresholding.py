"""Removing white Gaussian noise by thresholding subbands."""

import functools
import math
import os
import warnings
from collections.abc import Callable
from typing import Literal, TypeAlias

import torch
from torch import Tensor, nn

from ... import _checks
from ..._tracing import is_eager
from ...banks import Bank
from ...banks.parts.names import loaded
from ...banks.separable import with_ndim
from ...metrics.entropy import band_norms
from ...transforms import Pyramid, Undecimated
from .colour import by_channels
from .guided import GuidedDenoiser
from .learned import Denoiser
from .noise import in_noise_units, mirrored

Threshold: TypeAlias = Literal["soft", "hard", "learned"]

_WAVELET = "sym4"
# The hard threshold, in units of a band's noise.
_HARD = 3.0


def denoise(
    x: Tensor,
    sigma: float | Tensor | None = None,
    ndim: int = 2,
    *,
    bank: nn.Module | str | os.PathLike[str] | None = None,
    levels: int | None = None,
    threshold: Threshold | None = None,
    decimated: bool | None = None,
    channel_axis: int | None = None,
) -> Tensor:
    """Return `(..., *size)` without its white Gaussian noise, at any size and scale.

    Each entry of the leading axes is denoised alone. A float tensor keeps its dtype; integers
    give float32, neither rounded nor clipped.

    Args:
        sigma: The noise's standard deviation in x's own units: a number, or a tensor that
            broadcasts to the leading axes. None takes `estimate_noise` of each signal.
        ndim: How many of the last axes make one signal: 2 for images, 3 for volumes.
        bank: A bank, a `Pyramid`, an `Undecimated`, a `Denoiser` or a `GuidedDenoiser`, or the
            name or path of one. "photo-denoise-2" is the best for photographs. By default
            "photo-denoise" for images, and "sym4" for other signals or if another option asks
            for plain thresholds.
        levels: How many times a bank splits; by default until the lowpass is about 1/256.
        threshold: "hard" zeroes coefficients below 3σ. "soft" shrinks each band by σ²/s, where s
            is the deviation of its signal (BayesShrink). "learned" needs a `Denoiser`.
            By default it is "soft" when decimated, and otherwise "hard".
        decimated: Whether to decimate, which is quicker and worse. By default only a `Pyramid` is.
        channel_axis: The axis of a signal's channels, such as -1 for `(H, W, 3)`. It is neither
            one of the `ndim` axes nor a leading one, so the channels share a given `sigma`.
            Three are taken as RGB and denoised as luma and chroma; any other number one by one.

    >>> clean = torch.linspace(0, 1, 64).expand(64, 64)
    >>> noisy = clean + 0.1 * torch.randn(64, 64)
    >>> bool((tsb.apps.denoise(noisy) - clean).std() < 0.03)
    True
    >>> tsb.apps.denoise(torch.randn(8, 8, 8), 1.0, ndim=3, bank="haar", threshold="soft").shape
    torch.Size([8, 8, 8])
    >>> tsb.apps.denoise(torch.rand(20, 30, 3), 0.1, channel_axis=-1).shape
    torch.Size([20, 30, 3])
    """
    _checks.integer("ndim", ndim, 1, _checks.MAX_NDIM)
    _checks.tensor(x)
    method = _method(x.device, ndim, bank, levels, threshold, decimated)
    if channel_axis is None:
        result = method(x, sigma)
        if is_eager():
            _warn_of_channels(x, sigma, ndim)
        return result
    if isinstance(method, GuidedDenoiser):
        joint: Tensor = method(x, sigma, channel_axis=channel_axis)
        return joint
    return by_channels(method, x, sigma, ndim, channel_axis)


def _warn_of_channels(x: Tensor, sigma: float | Tensor | None, ndim: int) -> None:
    """Point out the two layouts that are valid, but are seldom what was meant."""
    shape, leading = tuple(x.shape), tuple(x.shape[:-ndim])
    if ndim == 2 and leading and shape[-1] in (3, 4) and min(shape[-3:-1]) > 4:
        warnings.warn(
            f"x of shape {shape} is denoised as images of {shape[-2]}×{shape[-1]}; if its last "
            "axis holds colours, pass channel_axis=-1",
            stacklevel=3,
        )
    if not isinstance(sigma, Tensor) or sigma.numel() < 2:
        return
    given = tuple(sigma.shape)
    if len(given) < len(leading) and given == leading[: len(given)]:
        spare = (1,) * (len(leading) - len(given))
        warnings.warn(
            f"sigma of shape {given} goes with the last of the leading axes {leading}, as in "
            f"broadcasting, but fits the first too; give it the shape {given + spare} for one "
            f"level an image, or {spare + given} for one a channel",
            stacklevel=3,
        )


def _method(
    device: torch.device,
    ndim: int,
    bank: nn.Module | str | os.PathLike[str] | None,
    levels: int | None,
    threshold: Threshold | None,
    decimated: bool | None,
) -> Callable[[Tensor, float | Tensor | None], Tensor]:
    """Return the function of x and σ that the options of `denoise` ask for."""
    if threshold is not None:
        _checks.choice("threshold", threshold, ("soft", "hard", "learned"))
    if decimated is not None:
        _checks.flag("decimated", decimated)
    plain = threshold in ("soft", "hard") or levels is not None or bool(decimated)
    if bank is None:
        bank = "photo-denoise" if ndim == 2 and not plain else _WAVELET
    module = loaded(bank)
    if module is not bank:
        module = module.to(device)
    if isinstance(module, (Denoiser, GuidedDenoiser)):
        if plain:
            raise ValueError(
                "a Denoiser has its own levels and thresholds, so leave out levels, threshold "
                f"and decimated, or choose a bank such as {_WAVELET!r}"
            )
        _check_ndim(module.ndim, ndim)
        return module
    if threshold == "learned":
        raise ValueError(
            'threshold="learned" needs a trained Denoiser as the bank, such as "photo-denoise" '
            'for images; use "soft" or "hard", or train one with DenoisingTask'
        )
    decimated = isinstance(module, Pyramid) if decimated is None else decimated
    transform = (Pyramid if decimated else Undecimated)(_level_banks(module, levels, ndim))
    soft = decimated if threshold is None else threshold == "soft"
    shrink = functools.partial(mirrored, functools.partial(_shrink, transform, soft))
    return lambda x, sigma: in_noise_units(shrink, x, sigma, ndim)


def _level_banks(module: object, levels: int | None, ndim: int) -> list[Bank]:
    if isinstance(module, (Pyramid, Undecimated)):
        if levels not in (None, module.levels) or module.dim is not None:
            raise ValueError(
                f"this {type(module).__name__} has levels={module.levels} and dim={module.dim}; "
                "leave levels out, and move the signal's axes to the end instead of using dim"
            )
        banks = module.level_banks()
    elif isinstance(module, Bank):
        bank = with_ndim(module, ndim) if module.lattice.ndim == 1 else module
        if levels is None:
            halvings = min(8, 5 * ndim) / math.log2(max(bank.lattice.bands, 2))
            levels = max(round(halvings), 1) if bank._iterates() else 1
        banks = [bank] * _checks.integer("levels", levels, 1, _checks.MAX_LEVELS)
    else:
        raise TypeError(
            "bank must be a Bank, a Pyramid, an Undecimated or a Denoiser, or the name or path "
            f"of one, got {type(module).__name__}"
        )
    _check_ndim(banks[0].lattice.ndim, ndim)
    if banks[0]._maps_integers():
        raise ValueError("rounding would add noise of its own; use a bank with integer=False")
    return banks


def _check_ndim(found: int, ndim: int) -> None:
    if found != ndim:
        raise ValueError(
            f"the bank is {found}-D, but ndim={ndim}; use a {ndim}-D bank, or pass ndim={found}"
        )


def _shrink(transform: Pyramid | Undecimated, soft: bool, x: Tensor) -> Tensor:
    """Threshold the details of `(batch, *size)`, whose noise has σ = 1."""
    c, axes = transform(x), tuple(range(-transform.ndim, 0))
    norms = band_norms(transform.level_banks(), "analysis")
    # One level at a time, since an undecimated volume is large.
    for j, band in enumerate(c.details):
        noise = norms.details[j].to(band)
        if soft:
            power = band.square().mean(axes, keepdim=True) - noise.square()
            limit = noise.square() * power.clamp(min=1e-12).rsqrt()
            c.details[j] = band - band.clamp(-limit, limit)
        else:
            c.details[j] = torch.where(band.abs() > _HARD * noise, band, 0)
    return transform.inverse(c)
