"""The modules of pytorch_wavelets, with its names, arguments, layouts and checkpoints.

Wherever `wave` goes, a two-channel bank may stand, and learn with perfect reconstruction.
"""

from .dtcwt.transform2d import DTCWTForward, DTCWTInverse
from .dwt.stationary import SWTForward, SWTInverse
from .dwt.transform1d import DWT1DForward, DWT1DInverse
from .dwt.transform2d import DWTForward, DWTInverse
from .learning import refreeze, unfreeze
from .scatternet import ScatLayer, ScatLayerj2

DTCWT = DTCWTForward
IDTCWT = DTCWTInverse
DWT = DWT2D = DWTForward
IDWT = IDWT2D = DWTInverse
DWT1D = DWT1DForward
IDWT1D = DWT1DInverse

__all__ = [
    "DTCWT",
    "DWT",
    "DWT1D",
    "DWT2D",
    "IDTCWT",
    "IDWT",
    "IDWT1D",
    "IDWT2D",
    "DTCWTForward",
    "DTCWTInverse",
    "DWT1DForward",
    "DWT1DInverse",
    "DWTForward",
    "DWTInverse",
    "SWTForward",
    "SWTInverse",
    "ScatLayer",
    "ScatLayerj2",
    "refreeze",
    "unfreeze",
]
