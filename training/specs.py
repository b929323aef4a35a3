"""Building banks, losses and data sets from the `call:` mappings of a config."""

import difflib
import importlib
import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any

from torch import nn

import torchsubband
from torchsubband._checks import suggestion
from torchsubband.zoo.hub import no_downloads


class Builder:
    """Turns mappings into objects. Mappings with the same `shared` label give one object."""

    def __init__(self) -> None:
        self._shared: dict[str, tuple[dict[str, Any], Any]] = {}

    @no_downloads()
    def build(self, spec: Any, *first: Any) -> Any:
        """Make every call in `spec`, innermost first; the outermost also gets `first`."""
        if isinstance(spec, list):
            return [self.build(entry) for entry in spec]
        if not isinstance(spec, dict):
            return spec
        if "call" not in spec:
            if near := difflib.get_close_matches("call", map(str, spec), n=1, cutoff=0.75):
                raise ValueError(f"unknown key {near[0]!r}; did you mean 'call'?")
            return {key: self.build(value) for key, value in spec.items()}
        options = dict(spec)
        name, label = options.pop("call"), options.pop("shared", None)
        if label in self._shared and not first:
            earlier, result = self._shared[label]
            if earlier != spec:
                raise ValueError(f"the calls shared as {label!r} differ: {earlier} and {spec}")
            return result
        positional = options.pop("args", [])
        if not isinstance(positional, list):
            raise ValueError(f"the args of {name} must be a list, got {positional!r}")
        function = resolve(name)
        check_call(function, name, len(first) + len(positional), options)
        result = function(*first, *self.build(positional), **self.build(options))
        if label is not None and not first:
            self._shared[label] = (spec, result)
        return result

    @no_downloads()
    def bank(self, spec: Any) -> nn.Module:
        """Build a bank or a transform, in float64. A name or a path is loaded for training."""
        bank = torchsubband.load(spec, trainable=True) if isinstance(spec, str) else spec
        bank = self.build(bank)
        if not isinstance(bank, nn.Module):
            raise ValueError(
                "bank must be a name, a path, or a mapping such as "
                f"{{call: OrthogonalBank, lattice: quincunx}} that gives a module, got {bank!r}"
            )
        return bank.double()

    def loss(self, spec: Any) -> Any:
        """Build a loss, or the sum of a list of losses, each with an optional `weight`."""
        total = None
        for term in [] if spec is None else spec if isinstance(spec, list) else [spec]:
            weight = term.get("weight", 1) if isinstance(term, dict) else 1
            if isinstance(weight, bool) or not isinstance(weight, (int, float)):
                raise ValueError(f"a loss's weight must be a number, got {weight!r}")
            if isinstance(term, dict):
                term = self.build({key: value for key, value in term.items() if key != "weight"})
            if not callable(term):
                raise ValueError(
                    f"a loss must be a mapping such as {{call: losses.Stopband}}, got {term!r}"
                )
            term = term if weight == 1 else weight * term
            total = term if total is None else total + term
        return total


def resolve(name: Any) -> Callable[..., Any]:
    """Find a dotted name in torchsubband, or else import it."""
    if not isinstance(name, str) or not all(part.isidentifier() for part in name.split(".")):
        raise ValueError(f"call must be a name such as OrthogonalBank, got {name!r}")
    head, *rest = name.split(".")
    found = getattr(torchsubband, head, None) or (_module(head) if rest else None)
    if found is None:
        raise ValueError(f"unknown call {name!r}; {_nearest(head, torchsubband)}")
    for part in rest:
        owner, found = found, getattr(found, part, None)
        if found is None and isinstance(owner, ModuleType):
            found = _module(f"{owner.__name__}.{part}")
        if found is None:
            raise ValueError(f"unknown call {name!r}; {_nearest(part, owner)}")
    if not callable(found):
        raise ValueError(f"call must name a class or a function, and {name!r} is neither")
    function: Callable[..., Any] = found
    return function


def check_call(
    function: Callable[..., Any], name: str, positional: int, options: dict[str, Any]
) -> None:
    """Name a misspelt or missing argument before the call is made."""
    # A bank's __new__ takes anything, and would hide the constructor's signature.
    is_module = isinstance(function, type) and issubclass(function, nn.Module)
    try:
        signature = inspect.signature(function.__init__ if is_module else function)
    except ValueError:
        return
    known = list(signature.parameters.values())[is_module:]
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in known):
        names = [p.name if p.kind is not p.VAR_POSITIONAL else "args" for p in known]
        for key in options:
            if key not in names:
                raise ValueError(f"{name} has no argument {key!r}; {suggestion(key, names)}")
    try:
        signature.bind(*[None] * (positional + is_module), **options)
    except TypeError as error:
        raise ValueError(f"cannot call {name}: {error}") from None


def _module(name: str) -> ModuleType | None:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        return None


def _nearest(name: str, owner: Any) -> str:
    return suggestion(name, [entry for entry in dir(owner) if not entry.startswith("_")])
