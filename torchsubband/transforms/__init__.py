"""Banks applied over several levels."""

from .containers.channels import Channels
from .containers.packets import Packets
from .containers.subbands import Subbands
from .continuous import ContinuousWavelet
from .dual_tree import DualTree
from .fourier import FourierPyramid
from .laplacian import LaplacianPyramid
from .oriented import OrientedBank
from .packet_tree import PacketTree
from .pyramid import Pyramid
from .steerable import SteerablePyramid
from .undecimated import Undecimated

__all__ = [
    "Channels",
    "ContinuousWavelet",
    "DualTree",
    "FourierPyramid",
    "LaplacianPyramid",
    "OrientedBank",
    "PacketTree",
    "Packets",
    "Pyramid",
    "SteerablePyramid",
    "Subbands",
    "Undecimated",
]
