"""Reading the photographs and volumes that the quality benchmarks take as arguments."""

from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torch import Tensor


def read_grey(path: Path) -> Tensor:
    """Return an 8-bit image's luma as Pillow computes it, as floats from 0 to 255."""
    with Image.open(path) as image:
        return torch.from_numpy(np.array(image.convert("L"))).float()


def read_volume(path: Path) -> Tensor:
    """Return the array of a `.npy` file, or the first of a `.npz` file."""
    stored = np.load(path)
    values = stored if isinstance(stored, np.ndarray) else stored[stored.files[0]]
    return torch.from_numpy(values.astype(np.float32))


def print_row(name: str, cells: list[float] | list[str]) -> None:
    """Print one line of a Markdown table, as soon as it is known."""
    texts = [cell if isinstance(cell, str) else f"{cell:.2f}" for cell in cells]
    print(f"| {' | '.join([name, *texts])} |", flush=True)


def print_header(name: str, columns: list[str]) -> None:
    print_row(name, columns)
    print("|---" * (len(columns) + 1) + "|")
