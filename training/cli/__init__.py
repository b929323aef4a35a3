"""The `torchsubband-train` command."""

from .command import main

__all__ = ["main"]
