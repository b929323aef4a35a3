"""Lightning tasks that train banks, and the `torchsubband-train` command."""
