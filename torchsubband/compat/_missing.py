"""Names of the other libraries that have no adapter."""

from collections.abc import Mapping
from typing import NoReturn


def refuse(module: str, name: str, nearest: Mapping[str, str]) -> NoReturn:
    """Raise for a name that a module lacks, and say what comes nearest if it is known.

    `from module import name` would replace the message of an `AttributeError` by its own.
    """
    if name in nearest:
        raise NotImplementedError(f"{module} does not provide {name}; use {nearest[name]}")
    raise AttributeError(f"module {module!r} has no attribute {name!r}")
