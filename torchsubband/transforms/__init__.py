"""Banks applied over several levels."""

from .containers.channels import Channels
from .containers.packets import Packets
from .containers.subbands import Subbands
from .continuous import ContinuousWavelet
from .fourier import FourierPyramid
from .oriented import OrientedBank
from .packet_tree import PacketTree
from .pyramid import Pyramid
from .undecimated import Undecimated

__all__ = [
    "Channels",
    "ContinuousWavelet",
    "FourierPyramid",
    "OrientedBank",
    "PacketTree",
    "Packets",
    "Pyramid",
    "Subbands",
    "Undecimated",
]
