"""Layers for neural networks."""
