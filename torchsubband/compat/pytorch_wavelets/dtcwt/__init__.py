"""The dual-tree complex wavelet transform."""

from typing import TYPE_CHECKING

from ..._missing import refuse

_NEAREST = {
    "coeffs": "a name as biort= and qshift=, or torchsubband.load",
    **dict.fromkeys(("lowlevel", "lowlevel2", "transform_funcs"), "DTCWTForward and DTCWTInverse"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> None:
        refuse(__name__, name, _NEAREST)
