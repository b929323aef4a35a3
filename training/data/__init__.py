"""What to train on: random patches of images, signals and volumes."""

from .modules import Arrays, Images, PatchData, Photographs, TorchvisionImages

__all__ = ["Arrays", "Images", "PatchData", "Photographs", "TorchvisionImages"]
