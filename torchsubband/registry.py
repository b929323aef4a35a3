"""Names and families. Higher layers register here, so no import runs backwards."""

import importlib
from collections.abc import Callable
from typing import Any, TypeVar

from torch import nn

from ._checks import suggestion

Family = TypeVar("Family", bound=type[nn.Module])

_families: dict[str, type[nn.Module]] = {}
_homes: dict[str, str] = {}
_loaders: list[Callable[..., nn.Module]] = []


def register(family: Family) -> Family:
    """Make a module class loadable from bank files, under its class name.

    The class needs an `arguments()` method that returns its constructor's arguments;
    subclasses of `Bank` inherit one. Use it as a decorator.

    >>> @tsb.register
    ... class Short(tsb.OrthogonalBank):
    ...     def __init__(self):
    ...         super().__init__(2, stages=1)
    """
    if not (isinstance(family, type) and issubclass(family, nn.Module)):
        raise TypeError(f"register takes a subclass of Bank or nn.Module, got {family!r}")
    if not hasattr(family, "arguments"):
        raise TypeError(f"{family.__name__} needs an arguments() method; subclass Bank to get one")
    taken = _families.get(family.__name__, family)
    # Running a notebook cell again makes a new class in the same module, which is no clash.
    if taken.__module__ != family.__module__:
        raise ValueError(
            f"the family name {family.__name__!r} is taken by a class in {taken.__module__}; "
            "rename yours"
        )
    _families[family.__name__] = family
    return family


def register_lazily(name: str, module: str) -> None:
    """Name the module of this package that registers a family, to import when a file needs it."""
    _homes[name] = module


def find_family(name: str) -> type[nn.Module]:
    """Return the class registered as `name`."""
    if name not in _families and name in _homes:
        importlib.import_module(_homes[name], __package__)
    if name not in _families:
        raise ValueError(
            f"unknown family {name!r}; import the module that defines it and decorate the class "
            f"with torchsubband.register ({suggestion(name, _families)})"
        )
    return _families[name]


def is_registered(family: type) -> bool:
    """Whether `family` itself, and not merely a base class, is registered."""
    return _families.get(family.__name__) is family


def set_loader(loader: Callable[..., nn.Module]) -> None:
    """Install the function that turns a name or a path into a module."""
    _loaders[:] = [loader]


def load(name: Any, ndim: int | None) -> nn.Module:
    """Load a bank or a transform by name or path."""
    return _loaders[0](name, ndim=ndim)
