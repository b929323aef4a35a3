"""Who is watching a call. Every private name of PyTorch that the package uses is in this file."""

import contextlib
import ctypes
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.utils import _python_dispatch
from torch.utils import _pytree as pytree
from torch.utils.data._utils.collate import collate, default_collate_fn_map

__all__ = ["collate", "default_collate_fn_map", "pytree"]

Function = TypeVar("Function", bound=Callable[..., Any])

# Its compiler cannot ask what is known of a size, and it lacks `_convolution` on meta.
OLD_TORCH = torch.__version__ < "2.7"

_precision = getattr(torch._C, "_get_fp32_precision_getter", None)
_MODES = torch._C._TorchDispatchModeKey
_PRE_DISPATCH = torch._C.DispatchKey.PreDispatch


def opaque(function: Function) -> Function:
    """Make `torch.compile` call a function while tracing, and keep its result as a constant."""
    # This is all that `torch.compiler.assume_constant_result` does, but calling it would import
    # the compiler, which takes over a second.
    function._dynamo_marked_constant = True  # type: ignore[attr-defined]
    return function


def keep_shape(tensor: Tensor) -> Tensor:
    """Tell `torch.compile` that a tensor's sizes are constants, as `mark_static` does."""
    tensor._dynamo_static_indices = set(range(tensor.ndim))  # type: ignore[attr-defined]
    return tensor


def is_jit_traced() -> bool:
    """Whether `jit.trace` is recording, under which sizes are tensors."""
    return not torch.compiler.is_dynamo_compiling() and torch._C._is_tracing()


def is_traced() -> bool:
    """Whether the operations are going into a graph, so that sizes may be symbolic."""
    return (
        torch.compiler.is_compiling()
        or torch._C._is_tracing()
        or torch._C._dispatch_tls_is_dispatch_key_included(_PRE_DISPATCH)
        or (
            torch._C._len_torch_dispatch_stack() > 0
            and any(torch._C._get_dispatch_mode(key) for key in (_MODES.FAKE, _MODES.PROXY))
        )
    )


@opaque
def is_exported() -> bool:
    """Whether the graph is to run without this package, and with no guard on its sizes."""
    if hasattr(torch.compiler, "is_exporting"):
        return torch.compiler.is_exporting() or torch._C._is_tracing()
    # Before torch 2.7 only the flag that export shares with the compiler tells.
    return torch.compiler._is_compiling_flag or torch._C._is_tracing()


def is_transformed() -> bool:
    """Whether a `torch.func` transform or forward-mode differentiation is active."""
    return (
        torch._C._are_functorch_transforms_active() or torch.autograd.forward_ad._current_level >= 0
    )


def is_eager() -> bool:
    """Whether operations simply run: no tracer, no transform and no dispatch mode."""
    return not (is_traced() or is_transformed() or torch._C._len_torch_dispatch_stack() > 0)


def is_plain(tensor: Tensor) -> bool:
    """Whether a tensor is no subclass, and outside the compiler also no wrapper or lazy zero."""
    if type(tensor) is not Tensor and type(tensor) is not torch.nn.Parameter:
        return False
    return torch.compiler.is_dynamo_compiling() or (
        torch._C._has_storage(tensor) and not tensor._is_zerotensor()
    )


@contextlib.contextmanager
def unwatched() -> Iterator[None]:
    """Make ordinary tensors, which can outlive the modes and transforms that are active."""
    trace, set_trace = torch._C._get_tracing_state(), vars(torch._C)["_set_tracing_state"]
    with contextlib.ExitStack() as stack:
        if trace is not None:
            set_trace(None)
            stack.callback(set_trace, trace)
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch._C._DisableFuncTorch())
        stack.enter_context(_python_dispatch._disable_current_modes())
        yield


def exact_convolution(x: Tensor, weight: Tensor, *options: Any) -> Tensor:
    """Run `torch.convolution`, without a bias, and forbid cuDNN to round to TF32 in this call."""
    cudnn = torch.backends.cudnn
    flags = (cudnn.benchmark, cudnn.deterministic, cudnn.enabled) if x.is_cuda else (False,) * 3
    arguments: tuple[Any, ...] = (*options, *flags, False)
    return torch._convolution(x, weight, None, *arguments)


@opaque
def rounds(operation: str, device: str) -> bool:
    """Whether the user's settings let a float32 `"conv"` or `"matmul"` round to fewer bits."""
    if _precision is None:
        # Before torch 2.9 there were two switches in all.
        if operation == "matmul":
            return torch.get_float32_matmul_precision() != "highest"
        return device == "cuda" and bool(torch.backends.cudnn.allow_tf32)
    return _precision("cuda" if device == "cuda" else "mkldnn", operation) in ("tf32", "bf16")


def native_library() -> ctypes.CDLL:
    """Return PyTorch's compiled module, through which its OpenMP runtime can be reached."""
    return ctypes.CDLL(torch._C.__file__)
