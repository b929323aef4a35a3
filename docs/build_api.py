"""Write api.md from the docstrings: `python docs/build_api.py`."""

import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

PACKAGES = ("torchsubband", "torchsubband_training")
PAGE = Path(__file__).with_name("api.md")


def public_names(package: str) -> Iterator[tuple[str, Any]]:
    """Yield every public object by its dotted name, with each class followed by its members."""
    module = importlib.import_module(package)
    found = {name: getattr(module, name) for name in module.__all__}
    modules = [name for name, value in found.items() if isinstance(value, ModuleType)]
    for name, value in found.items():
        if name not in modules:
            yield f"{package}.{name}", value
            yield from ((f"{package}.{name}.{key}", member) for key, member in _members(value))
    for name in modules:
        yield from public_names(f"{package}.{name}")


def signature(value: Any) -> str:
    """Return a callable's parameters with their defaults, and nothing for a property."""
    if isinstance(value, property):
        return ""
    parameters = inspect.signature(value.__init__ if inspect.isclass(value) else value).parameters
    kept = [p.replace(annotation=p.empty) for name, p in parameters.items() if name != "self"]
    if inspect.isclass(value) and issubclass(value, tuple):
        kept = [
            inspect.Parameter(f, inspect.Parameter.POSITIONAL_OR_KEYWORD) for f in value._fields
        ]  # type: ignore[attr-defined]
    return re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(kept)))


def page() -> str:
    parts = ["# API reference\n\nBuilt from the docstrings by `python docs/build_api.py`."]
    home, owner = "", ""
    for name, value in (entry for package in PACKAGES for entry in public_names(package)):
        parent, _, short = name.rpartition(".")
        if parent == owner:
            if value.__doc__:
                parts += [f"**`.{short}{signature(value)}`**", _markdown(value.__doc__)]
            continue
        if parent != home:
            parts += [f"## `{parent}`", _markdown(importlib.import_module(parent).__doc__)]
        home, owner = parent, name
        parts += [f"### `{short}`", f"`{short}{signature(value)}`", _markdown(value.__doc__)]
    return "\n\n".join(part for part in parts if part) + "\n"


def _members(value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the methods and properties that a class adds, itself or through a private base."""
    seen = set()
    for base in value.__mro__ if inspect.isclass(value) else ():
        if not base.__module__.startswith(PACKAGES) or (base is not value and _is_public(base)):
            break
        for name, member in vars(base).items():
            is_method = inspect.isfunction(member) or isinstance(member, (property, classmethod))
            if is_method and name not in seen and name[0] != "_" and not _is_hook(value, name):
                seen.add(name)
                yield name, getattr(value, name)


def _is_public(cls: type) -> bool:
    homes = [".".join(cls.__module__.split(".")[:depth]) for depth in (1, 2)]
    names = getattr(importlib.import_module(homes[0]), "__all__", ())
    inner = getattr(importlib.import_module(homes[1]), "__all__", ())
    return cls.__name__ in names or cls.__name__ in inner


def _is_hook(cls: type, name: str) -> bool:
    """Whether a method only overrides another library's, which documents it."""
    foreign = (base for base in cls.__mro__ if not base.__module__.startswith(PACKAGES))
    return name != "forward" and any(hasattr(base, name) for base in foreign)


def _markdown(docstring: str | None) -> str:
    blocks = []
    for block in re.split(r"\n\s*\n", inspect.cleandoc(docstring or "")):
        heading, _, body = block.partition("\n")
        if block.startswith(">>>"):
            blocks.append(f"```pycon\n{block}\n```")
        elif heading in ("Args:", "Attributes:"):
            blocks.append(re.sub(r"(?m)^(\*?[\w, ]+?):", r"- `\1`:", textwrap.dedent(body)))
        else:
            blocks.append(block)
    return "\n\n".join(blocks)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
