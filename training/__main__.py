"""`python -m torchsubband_training` is the `torchsubband-train` command."""

from .cli import main

if __name__ == "__main__":
    main()
