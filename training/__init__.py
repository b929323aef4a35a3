"""Lightning tasks that train banks, and the `torchsubband-train` command."""

from .compaction import CompactionTask
from .data import Arrays, Images, PatchData, Photographs, TorchvisionImages
from .denoising import DenoisingTask
from .design import DesignTask
from .patches import Batch
from .task import DataTask

__all__ = [
    "Arrays",
    "Batch",
    "CompactionTask",
    "DataTask",
    "DenoisingTask",
    "DesignTask",
    "Images",
    "PatchData",
    "Photographs",
    "TorchvisionImages",
]
