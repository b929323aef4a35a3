"""The image codec. docs/compression.md describes its stream."""

from .api import Description, decode, describe, encode

__all__ = ["Description", "decode", "describe", "encode"]
