"""Banks applied over several levels."""

from .pyramid import Pyramid
from .subbands import Subbands
from .undecimated import Undecimated

__all__ = ["Pyramid", "Subbands", "Undecimated"]
