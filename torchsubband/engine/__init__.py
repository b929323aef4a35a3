"""One level of a bank. A call goes down from `splits` through `operators` to `backends`."""

from .backends.choice import backend
from .geometry.borders import Mode

__all__ = ["Mode", "backend"]
