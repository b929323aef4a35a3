"""The back end that is made of PyTorch operators, for any device and tracer."""
