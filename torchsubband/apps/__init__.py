"""Applications: a codec, a denoiser and a velocity filter."""

from .codec import decode, encode
from .denoising import denoise
from .denoising_learned import Denoiser
from .denoising_noise import estimate_noise
from .velocity import VelocityFilter

__all__ = ["Denoiser", "VelocityFilter", "decode", "denoise", "encode", "estimate_noise"]
