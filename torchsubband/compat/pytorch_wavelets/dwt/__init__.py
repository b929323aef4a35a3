"""The discrete and the stationary wavelet transform, under pytorch_wavelets' module paths."""
