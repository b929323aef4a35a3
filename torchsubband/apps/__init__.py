"""Applications: a codec, a denoiser and a velocity filter."""

from .codec import *  # noqa: F403
from .denoising import *  # noqa: F403
from .velocity import VelocityFilter as VelocityFilter
