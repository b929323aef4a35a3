"""The border modes as users may spell them, beyond the one plain mode that the engine takes."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

from . import _checks
from .engine import Mode
from .engine.geometry.borders import MODES

OneMode: TypeAlias = Mode | Literal["orthogonal", "per", "replicate", "zeros"]
ModeLike: TypeAlias = OneMode | Sequence[OneMode]
# One mode for all axes, or one for each if they differ.
Modes: TypeAlias = str | tuple[str, ...]

_ALIASES = {"per": "periodization", "replicate": "constant", "zeros": "zero"}
_CRITICAL = ("periodization", "mirror", "orthogonal")


def read_mode(mode: Any, ndim: int) -> Modes:
    """Return a mode, or a mode for each of `ndim` axes, in its one proper spelling."""
    if not isinstance(mode, (list, tuple)):
        return _proper(mode)
    modes = tuple([_proper(entry) for entry in mode])
    if len(modes) != ndim:
        raise ValueError(f"mode must be one name, or one for each of {ndim} axes, got {mode!r}")
    return modes[0] if all([entry == modes[0] for entry in modes]) else modes


def plain_mode(mode: Any) -> str:
    """Return the proper spelling of a mode for bare filters, which the engine takes as it is."""
    if isinstance(mode, (list, tuple)) or mode == "orthogonal":
        raise ValueError(
            f"mode={mode!r} needs a bank; wrap the filters in FIRBank or SeparableBank"
        )
    return _proper(mode)


def each_axis(mode: Modes, ndim: int) -> tuple[str, ...]:
    """Return the mode of each axis."""
    return (mode,) * ndim if isinstance(mode, str) else mode


def is_plain(mode: Modes) -> bool:
    """Whether the engine takes the mode as it is."""
    return isinstance(mode, str) and mode != "orthogonal"


def call_mode(mode: Modes) -> str:
    """Return the mode of the `Call`, from which `bordered_split` departs if it is not plain."""
    return mode if isinstance(mode, str) and is_plain(mode) else "periodization"


def expands(mode: str) -> bool:
    """Whether a mode adds coefficients at the borders."""
    return mode not in _CRITICAL


def _proper(mode: Any) -> str:
    if mode in ("circular", "wrap"):
        raise ValueError(
            f'unknown mode {mode!r}; "periodization" wraps around, and so does "periodic", '
            "which also adds coefficients at the borders"
        )
    name: str = _ALIASES.get(mode, mode) if isinstance(mode, str) else mode
    _checks.choice("mode", name, (*MODES, "orthogonal"))
    return name
