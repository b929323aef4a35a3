"""The functions and classes of ptwt, with its names, arguments and layouts.

Wherever a wavelet goes, a two-channel bank may stand, and learn with perfect reconstruction.
"""

from typing import TYPE_CHECKING

from .._missing import refuse
from .constants import (
    Wavelet,
    WaveletCoeff2d,
    WaveletCoeff2dSeparable,
    WaveletCoeffNd,
    WaveletDetailDict,
    WaveletDetailTuple2d,
    WaveletTensorTuple,
)
from .continuous_transform import cwt
from .conv_transform import (
    fswavedec2,
    fswavedec3,
    fswaverec2,
    fswaverec3,
    wavedec,
    wavedec2,
    wavedec3,
    waverec,
    waverec2,
    waverec3,
)
from .packets import WaveletPacket, WaveletPacket2D
from .stationary_transform import iswt, swt

__all__ = [
    "Wavelet",
    "WaveletCoeff2d",
    "WaveletCoeff2dSeparable",
    "WaveletCoeffNd",
    "WaveletDetailDict",
    "WaveletDetailTuple2d",
    "WaveletPacket",
    "WaveletPacket2D",
    "WaveletTensorTuple",
    "cwt",
    "fswavedec2",
    "fswavedec3",
    "fswaverec2",
    "fswaverec3",
    "iswt",
    "swt",
    "wavedec",
    "wavedec2",
    "wavedec3",
    "waverec",
    "waverec2",
    "waverec3",
]

_BOUNDARY = 'torchsubband.Pyramid(wavelet, levels, mode="orthogonal", ndim={}), and its inverse'
_NEAREST = {
    **{
        f"MatrixWave{way}{suffix}": _BOUNDARY.format(suffix or 1)
        for way in ("dec", "rec")
        for suffix in ("", "2", "3")
    },
    **dict.fromkeys(("matmul_transform", "sparse_math"), _BOUNDARY.format(1)),
    "matmul_transform_2": _BOUNDARY.format(2),
    "matmul_transform_3": _BOUNDARY.format(3),
    **dict.fromkeys(
        ("conv_transform_2", "conv_transform_3", "separable_conv_transform"),
        "the same functions in torchsubband.compat.ptwt itself",
    ),
    "wavelets_learnable": "torchsubband.load(name, trainable=True) as the wavelet",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> None:
        refuse(__name__, name, _NEAREST)
