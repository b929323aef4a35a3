"""Applications: a codec, a denoiser and a velocity filter."""

from .codec import decode, encode
from .denoising.guided import GuidedDenoiser
from .denoising.learned import Denoiser
from .denoising.noise import estimate_noise
from .denoising.sound import denoise_sound
from .denoising.thresholding import denoise
from .velocity.filter import VelocityFilter

__all__ = [
    "Denoiser",
    "GuidedDenoiser",
    "VelocityFilter",
    "decode",
    "denoise",
    "denoise_sound",
    "encode",
    "estimate_noise",
]
