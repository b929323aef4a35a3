"""The modules of pytorch_wavelets, with its names, arguments, layouts and checkpoints.

Wherever a wavelet goes, a two-channel bank may stand, and learn with perfect reconstruction.
"""

from .dwt.stationary import SWTForward, SWTInverse
from .dwt.transform1d import DWT1DForward, DWT1DInverse
from .dwt.transform2d import DWTForward, DWTInverse
from .learning import refreeze, unfreeze

DWT = DWT2D = DWTForward
IDWT = IDWT2D = DWTInverse
DWT1D = DWT1DForward
IDWT1D = DWT1DInverse

__all__ = [
    "DWT",
    "DWT1D",
    "DWT2D",
    "IDWT",
    "IDWT1D",
    "IDWT2D",
    "DWT1DForward",
    "DWT1DInverse",
    "DWTForward",
    "DWTInverse",
    "SWTForward",
    "SWTInverse",
    "refreeze",
    "unfreeze",
]
