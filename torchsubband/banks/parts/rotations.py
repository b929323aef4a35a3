"""Orthogonal matrices as products of plane rotations."""

import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..._static import constant, table

# Between these sizes, multiplying whole layers in pairs takes fewer operations than applying each.
_LEAST_DENSE, _MOST_DENSE = 4, 16


def angle_count(size: int) -> int:
    return size * (size - 1) // 2


def rotate(angles: Tensor, matrix: Tensor) -> Tensor:
    """Return `Q·matrix`, where Q is the rotation of `angles`, `(..., size·(size − 1)/2)`.

    `matrix` has `size` rows. Every rotation is reached, and zero angles give the identity.
    """
    size = int(matrix.shape[-2])
    if size == 1:
        return matrix.expand(*angles.shape[:-1], -1, -1)
    if size == 2:
        # The commonest case, in half the operations.
        turn, signs = angles.unsqueeze(-1), constant(((-1.0,), (1.0,)), angles.dtype, angles.device)
        return torch.addcmul(turn.cos() * matrix, turn.sin(), matrix.flip(-2) * signs)
    if _LEAST_DENSE <= size <= _MOST_DENSE:
        return _product_of_layers(angles, size) @ matrix
    partners, which = table(_layers, (size,), torch.int64, angles.device).unbind(0)
    # A row turns by −angle or by +angle, according to its place in the pair, or else by zero.
    turns = torch.nn.functional.pad(torch.cat([-angles, angles], -1), (0, 1))
    turns = turns.index_select(-1, which.flatten()).unflatten(-1, (2 * size - 3, size, 1))
    layers = zip(turns.cos().unbind(-3), turns.sin().unbind(-3), partners.unbind(0), strict=True)
    for cos, sin, partner in layers:
        matrix = torch.addcmul(cos * matrix, sin, matrix.index_select(-2, partner))
    return matrix


def _product_of_layers(angles: Tensor, size: int) -> Tensor:
    which = table(_turned_by, (size,), torch.int64, angles.device)
    masks = table(_layer_masks, (size,), angles.dtype, angles.device)
    padded = torch.nn.functional.pad(angles, (0, 1))
    turns = padded.index_select(-1, which).view(*angles.shape[:-1], masks.shape[1], size, 1)
    layers = torch.addcmul(turns.cos() * masks[0], turns.sin(), masks[1])
    for depth in range((2 * size - 4).bit_length() - 1, -1, -1):
        earlier, later = layers.view(*angles.shape[:-1], 2**depth, 2, size, size).unbind(-3)
        layers = later @ earlier
    return layers.squeeze(-3)


def nudge(*shape: int) -> Tensor:
    """Return small fixed values that move a start off its symmetries, where gradients vanish."""
    steps = torch.arange(1, math.prod(shape) + 1, dtype=torch.float64, device="cpu")
    values: Tensor = 0.05 * torch.sin(steps**2).view(shape) / max(shape[-1], 1) ** 0.25
    return values.to(torch.empty(0))


def dct(factors: tuple[int, ...]) -> NDArray[np.float64]:
    """Return the separable DCT-II of a block, reversed so that convolution applies it."""
    matrix = np.ones((1, 1))
    for size in factors:
        k, n = np.ogrid[:size, :size]
        rows = np.cos(np.pi * k * (size - n - 0.5) / size) * np.sqrt((2 - (k == 0)) / size)
        matrix = np.kron(matrix, rows)
    return matrix


def _pairs(size: int) -> list[tuple[int, int]]:
    """Return the planes in the order of a QR factorisation."""
    return [(j, i) for j in range(size) for i in range(j + 1, size)]


def _layers(size: int) -> NDArray[np.int64]:
    """Group the planes into layers that share no row; give each row's partner and turn."""
    count = angle_count(size)
    partners = np.tile(np.arange(size), (2 * size - 3, 1))
    which = np.full_like(partners, 2 * count)
    for number, (j, i) in enumerate(_pairs(size)):
        layer = 2 * size - 3 - i - j
        partners[layer, [j, i]] = i, j
        which[layer, [j, i]] = number, count + number
    return np.stack([partners, which])


def _padded_layers(size: int) -> NDArray[np.int64]:
    """Add layers that turn nothing, up to a power of two."""
    missing = 2 ** (2 * size - 4).bit_length() - (2 * size - 3)
    idle = np.stack([np.arange(size), np.full(size, 2 * angle_count(size))])
    return np.concatenate([_layers(size), np.repeat(idle[:, None], missing, 1)], 1)


def _turned_by(size: int) -> NDArray[np.int64]:
    """Return the angle of each row of each layer, or one past the last for none."""
    which, count = _padded_layers(size)[1].ravel(), angle_count(size)
    return np.asarray(np.where(which < count, which, which - count))


def _layer_masks(size: int) -> NDArray[np.float64]:
    """Return where each layer has its cosines, and with which sign its sines."""
    partners, which = _padded_layers(size)
    sines = np.eye(size)[partners] * np.where(which < angle_count(size), -1, 1)[..., None]
    return np.stack([np.broadcast_to(np.eye(size), sines.shape), sines])
