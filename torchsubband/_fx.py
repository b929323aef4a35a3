"""Being one node of a `torch.fx` graph, as PyTorch's own layers are."""

import copy
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from torch import fx, nn

Method = TypeVar("Method", bound=Callable[..., Any])


def leaf(method: Method) -> Method:
    """Have `symbolic_trace` record a call of a module's method, which needs to see shapes."""

    @functools.wraps(method)
    def call(self: nn.Module, *args: Any, **kwargs: Any) -> Any:
        for value in (*args, *kwargs.values()):
            if isinstance(value, fx.Proxy):
                return _record(value.tracer, self, method.__name__, args, kwargs)
        return method(self, *args, **kwargs)

    # `torch.compile` limits the graphs of one code object, which all methods would share.
    own = cast(Method, call)
    own.__code__ = own.__code__.replace(co_name=method.__name__, co_qualname=method.__qualname__)
    return own


def _record(tracer: Any, module: nn.Module, name: str, args: Any, kwargs: Any) -> Any:
    if module is tracer.root:
        # A graph cannot name its root, so it gets a twin that shares the root's tensors.
        path, twin = "_layer", copy.copy(module)
        vars(twin).pop(path, None)
        vars(module)[path] = twin
    else:
        path = tracer.path_of_module(module)
    if name == "forward":
        return tracer.create_proxy("call_module", path, args, kwargs)
    owner = tracer.create_proxy("get_attr", path, (), {})
    return tracer.create_proxy("call_method", name, (owner, *args), kwargs)
