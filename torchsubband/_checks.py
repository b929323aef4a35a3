"""Argument checks, and the limits past which a request is refused before it allocates."""

import difflib
import math
import numbers
import operator
import sys
import warnings
from collections.abc import Iterable
from typing import Any

from torch import Tensor

from ._static import widest
from ._tracing import opaque

MAX_NDIM = 16
MAX_BANDS = 65_536
MAX_STAGES = 256
MAX_LEVELS = 64
MAX_TAPS = 2**24


def integer(name: str, value: Any, low: int | None = None, high: int | None = None) -> int:
    """Return `value` as an int within `[low, high]`, or raise an error that names it."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise ValueError(f"{name} must be an integer, got {value!r}")
    whole = operator.index(value)
    if low is not None and whole < low:
        raise ValueError(f"{name} must be at least {low}, got {whole}")
    if high is not None and whole > high:
        raise ValueError(f"{name} must be at most {high}, got {whole}")
    return whole


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return `value` as a finite float between `low` and `high`, or equal to one if `closed`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} must be a number, got {value!r}")
    real = float(value)
    if not math.isfinite(real):
        raise ValueError(f"{name} must be finite, got {value!r}")
    if not (low <= real <= high if closed else low < real < high):
        bounds = {"at least" if closed else "above": low, "at most" if closed else "below": high}
        wanted = [f"{word} {bound:g}" for word, bound in bounds.items() if math.isfinite(bound)]
        raise ValueError(f"{name} must be {' and '.join(wanted)}, got {value!r}")
    return real


def tensor(x: object) -> None:
    """Raise unless `x` is a tensor."""
    if not isinstance(x, Tensor):
        raise TypeError(f"expected a torch.Tensor, got {type(x).__name__}; use torch.as_tensor")


def lacks_float64(x: object) -> bool:
    """Whether `x` is a tensor on a device without float64, which exact integer steps need."""
    return isinstance(x, Tensor) and widest(x.device).itemsize < 8


@opaque
def warn(message: str) -> None:
    """Warn at the user's own line, so that Python shows it once for each place that needs a fix."""
    frame, level = sys._getframe(), 1
    while frame.f_back and _package(frame.f_globals) in (__package__, "torch"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def _package(names: dict[str, Any]) -> str:
    return str(names.get("__name__")).partition(".")[0]


def flag(name: str, value: Any) -> bool:
    """Return `value` if it is a bool. A string such as "false" must not count as true."""
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return value


def tap_count(what: str, count: int) -> None:
    """Refuse filters that would hold more than `MAX_TAPS` numbers."""
    if count > MAX_TAPS:
        raise ValueError(
            f"{what} would hold {count} values, over the limit of {MAX_TAPS}; "
            "use fewer bands, stages or levels"
        )


def choice(name: str, value: Any, options: Iterable[str]) -> None:
    """Raise unless `value` is one of `options`."""
    known = tuple(options)
    if value not in known:
        raise ValueError(f"unknown {name} {value!r}; {suggestion(value, known)}")


def suggestion(value: Any, options: Iterable[str]) -> str:
    """Name the options nearest to a misspelt `value`, or the first few if none is near."""
    known = list(options)
    near = difflib.get_close_matches(str(value).lower(), known, n=3)
    if near:
        return f"did you mean {' or '.join(map(repr, near))}?"
    return f"choose from {', '.join(map(repr, known[:12]))}{', ...' if len(known) > 12 else ''}"
