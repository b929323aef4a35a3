"""The work of the `torchsubband-train` command, which starts in `torchsubband_launcher`."""

from torchsubband_launcher.train import main

__all__ = ["main"]
