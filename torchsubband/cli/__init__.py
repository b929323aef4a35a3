"""The `torchsubband` command."""
