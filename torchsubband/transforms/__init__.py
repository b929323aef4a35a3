"""Banks applied over several levels."""

from .pyramid import Pyramid
from .subbands import Subbands

__all__ = ["Pyramid", "Subbands"]
