"""The arguments of each subcommand of `torchsubband`.

A module has a `USAGE`, `EXAMPLES` and a `command`, whose docstring is the help. That checks what
needs no file, and then calls the module of the same name in `torchsubband.cli`.
"""
