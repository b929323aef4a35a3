"""A module's family and constructor arguments as JSON, and back."""

import inspect
import math
from typing import Any

import numpy as np
from torch import Tensor, nn

from .. import registry
from ..filters import Filters
from ..lattice import Lattice

MAX_MODULES = 4096


class Writer:
    """Describes modules. Tensors among their arguments join the `state` in `tensors`."""

    def __init__(self, state: dict[str, Tensor]) -> None:
        self.tensors = dict(state)
        self._seen: list[nn.Module] = []

    def module(self, module: Any) -> dict[str, Any]:
        for number, other in enumerate(self._seen):
            if other is module:
                return {"shared": number}
        family = type(module).__name__
        if not registry.is_registered(type(module)):
            raise ValueError(
                f"a file could not name {family}, which is not a registered bank or transform; "
                "decorate its class with torchsubband.register, or save its state_dict"
            )
        arguments = {name: self._value(value) for name, value in module.arguments().items()}
        self._seen.append(module)
        return {"family": family, "arguments": arguments}

    def _value(self, value: Any) -> Any:
        if isinstance(value, nn.Module):
            return self.module(value)
        if isinstance(value, Lattice):
            return {"lattice": value.rows}
        if isinstance(value, Filters):
            return {"filters": self._value([value.taps, value.origin, value.support])}
        if isinstance(value, Tensor):
            known = (name for name, tensor in self.tensors.items() if tensor is value)
            name = next(known, f"@argument.{len(self.tensors)}")
            self.tensors[name] = value
            return {"tensor": name}
        if isinstance(value, (np.generic, np.ndarray)):
            return self._value(value.tolist())
        if isinstance(value, (list, tuple, range)):
            return [self._value(entry) for entry in value]
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            return {"dict": {key: self._value(entry) for key, entry in value.items()}}
        if isinstance(value, (str, int, type(None))) or (
            isinstance(value, float) and math.isfinite(value)
        ):
            return value
        raise ValueError(f"a bank file cannot hold the constructor argument {value!r}")


class Reader:
    """Builds what a `Writer` described, from registered families only."""

    def __init__(self, tensors: dict[str, Tensor]) -> None:
        self._tensors = tensors
        self._built: list[nn.Module] = []
        self._unclaimed = sum(tensor.numel() for tensor in tensors.values())
        self._claimed: set[Tensor] = set()

    def module(self, recipe: dict[str, Any]) -> nn.Module:
        family = registry.find_family(recipe["family"])
        named = {name: self._value(value) for name, value in recipe["arguments"].items()}
        if len(self._built) >= MAX_MODULES:
            raise ValueError(f"it holds more than {MAX_MODULES} modules")
        positional: list[Any] = []
        parameters = list(inspect.signature(family.__init__).parameters.values())[1:]
        for i, parameter in enumerate(parameters):
            if parameter.kind is parameter.VAR_POSITIONAL and parameter.name in named:
                positional = [named.pop(earlier.name) for earlier in parameters[:i]]
                positional += named.pop(parameter.name)
        self._built.append(family(*positional, **named))
        # A small file must not be able to ask for many large modules.
        new = set(self._built[-1].state_dict(keep_vars=True).values())
        self._unclaimed -= sum(tensor.numel() for tensor in new - self._claimed)
        self._claimed |= new
        if self._unclaimed < 0:
            raise ValueError("its arguments call for more values than it holds")
        return self._built[-1]

    def _value(self, value: Any) -> Any:
        match value:
            case list():
                return tuple(self._value(entry) for entry in value)
            case {"family": _}:
                return self.module(value)
            case {"shared": number}:
                return self._built[number]
            case {"lattice": rows}:
                return Lattice(rows)
            case {"filters": [taps, origin, support]}:
                return Filters(self._value(taps), origin, support=support)
            case {"tensor": name}:
                return self._tensors[name]
            case {"dict": entries}:
                return {key: self._value(entry) for key, entry in entries.items()}
            case dict():
                raise ValueError(f"it has an argument of unknown kind {list(value)}")
        return value
