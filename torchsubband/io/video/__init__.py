"""Videos, one frame at a time."""

from .clip import Frames, Video
from .reader import read_video
from .writer import default_suffix, needs_rgb, write_video

__all__ = ["Frames", "Video", "default_suffix", "needs_rgb", "read_video", "write_video"]
