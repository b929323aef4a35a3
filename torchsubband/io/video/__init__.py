"""Videos, one frame at a time."""

from .reader import Frames, Video, read_video
from .writer import default_suffix, write_video

__all__ = ["Frames", "Video", "default_suffix", "read_video", "write_video"]
