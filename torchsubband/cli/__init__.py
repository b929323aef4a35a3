"""The work of the `torchsubband` command. Its arguments are read in `torchsubband_launcher`."""

from torchsubband_launcher.command import app, main

__all__ = ["app", "main"]
