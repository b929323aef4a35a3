"""What to train on: random patches of images, signals and volumes."""

from .modules import Arrays, Images, PatchData, Photographs, TorchvisionImages
from .signals import Audio, Tables

__all__ = ["Arrays", "Audio", "Images", "PatchData", "Photographs", "Tables", "TorchvisionImages"]
