"""The discrete and the stationary wavelet transform, under pytorch_wavelets' module paths."""

from typing import TYPE_CHECKING

from ..._missing import refuse

_NEAREST = {
    "lowlevel": "DWTForward(J=1) and DWTInverse, or torchsubband.functional.analyze and synthesize",
    "swt_inverse": "torchsubband.compat.pytorch_wavelets.SWTInverse",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> None:
        refuse(__name__, name, _NEAREST)
