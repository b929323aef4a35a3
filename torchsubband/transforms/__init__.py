"""Banks applied over several levels."""

from .channels import Channels
from .fourier import FourierPyramid
from .oriented import OrientedBank
from .packet_tree import PacketTree
from .packets import Packets
from .pyramid import Pyramid
from .subbands import Subbands
from .undecimated import Undecimated

__all__ = [
    "Channels",
    "FourierPyramid",
    "OrientedBank",
    "PacketTree",
    "Packets",
    "Pyramid",
    "Subbands",
    "Undecimated",
]
