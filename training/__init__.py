"""Lightning tasks that train banks, and the `torchsubband-train` command."""

from .data.modules import Arrays, Images, PatchData, Photographs, TorchvisionImages
from .data.patches import Batch
from .data.signals import Audio, Tables
from .tasks.base import DataTask
from .tasks.codec import CodecTask
from .tasks.compaction import CompactionTask
from .tasks.denoising import DenoisingTask, GuidedDenoisingTask
from .tasks.design import DesignTask

__all__ = [
    "Arrays",
    "Audio",
    "Batch",
    "CodecTask",
    "CompactionTask",
    "DataTask",
    "DenoisingTask",
    "DesignTask",
    "GuidedDenoisingTask",
    "Images",
    "PatchData",
    "Photographs",
    "Tables",
    "TorchvisionImages",
]
