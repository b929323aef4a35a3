"""The image codec. docs/compression.md describes its stream."""

from .api import decode, encode

__all__ = ["decode", "encode"]
