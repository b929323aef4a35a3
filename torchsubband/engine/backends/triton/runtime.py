"""All that is asked of Triton itself, which is imported at the first call."""

import functools
import hashlib
import importlib
import linecache
from typing import Any


@functools.cache
def problem() -> str | None:
    """Say why Triton cannot be used, if it cannot."""
    try:
        importlib.import_module("triton.language")
    except ImportError as error:
        return f"Triton failed to import ({error}); install it with `pip install triton`"
    return None


@functools.cache
def is_interpreted() -> bool:
    """Whether Triton was imported under `TRITON_INTERPRET=1`, and so runs kernels on the CPU."""
    triton = importlib.import_module("triton")
    return not isinstance(triton.language.sum, triton.runtime.JITFunction)


def define(name: str, text: str, arguments: list[str]) -> Any:
    """Make the text of a function a kernel, which is not specialised to its arguments' values."""
    triton = importlib.import_module("triton")
    # Triton reads a function's text through `inspect`, which looks in this cache.
    path = f"<torchsubband {hashlib.sha256(text.encode()).hexdigest()[:16]}>"
    linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
    names = {"tl": triton.language, "__name__": __name__}
    exec(compile(text, path, "exec"), names)
    return triton.jit(names[name], do_not_specialize=arguments)
