"""The start of both commands: help, version, usage errors and shell completion.

Importing anything in `torchsubband` imports PyTorch, which takes seconds. So this package lies
outside it, and imports it only inside functions, once there is work to do. It has no public names.
"""
