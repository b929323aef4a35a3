"""Removing white Gaussian noise, by fixed thresholds or learned ones."""

from .learned import Denoiser
from .noise import estimate_noise
from .thresholding import denoise

__all__ = ["Denoiser", "denoise", "estimate_noise"]
