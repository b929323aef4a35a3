"""Applications: a codec, a denoiser and a velocity filter."""
