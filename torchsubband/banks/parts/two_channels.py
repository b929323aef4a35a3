"""The taps of a two-channel cascade as one trigonometric polynomial in its angles.

A stage that delays one channel is `Q·diag(1, z⁻¹)·Qᵀ`, so the cascade is a chain of rotations,
each by a difference of two angles, with a delay between neighbours. A rotation by γ is the sum of
`exp(±jγ)·(I ∓ jJ)/2` over both signs. Multiplying out leaves a fixed matrix times the cosines of
fixed combinations of the angles: four operations, where stage after stage takes several each.
"""

import functools
import itertools

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..._static import constant, table, widest
from ...lattice.integer import Matrix, Vector
from . import cascade

# The polynomial has 2^(stages + 1) terms.
MOST_STAGES = 8


def taps(matrix: Matrix, axes: Vector, stage_angles: Tensor, block_angles: Tensor) -> Tensor:
    """Return both filters' taps, flat, from each stage's angle and the block's if it has one."""
    device, arguments = stage_angles.device, (matrix, axes, block_angles.shape[0] > 0)
    # Joining a wide tensor widens the angles, and the phases are its multiples.
    one = constant((1.0,), widest(device), device)
    angles = torch.cat([stage_angles.flatten(), block_angles, one])
    turns = torch.mv(table(_frequencies, arguments, one.dtype, device), angles)
    return torch.mv(table(_weights, arguments, one.dtype, device), turns.cos())


def _frequencies(matrix: Matrix, axes: Vector, turns_block: bool) -> NDArray[np.float64]:
    return _polynomial(matrix, axes, turns_block)[0]


def _weights(matrix: Matrix, axes: Vector, turns_block: bool) -> NDArray[np.float64]:
    return _polynomial(matrix, axes, turns_block)[1]


@functools.lru_cache(maxsize=32)
def _polynomial(matrix: Matrix, axes: Vector, turns_block: bool) -> tuple[NDArray[np.float64], ...]:
    """Return the frequencies `(terms, angles + 1)`, phase last, and weights `(taps, terms)`."""
    box, stages = cascade.cascade(matrix, axes), len(axes)
    first = np.zeros((2, np.prod(box.shape)), complex)
    first[:, box.block] = cascade.first_block(matrix)
    # Counted from the output, rotation k turns by angle k less angle k − 1.
    differences = np.eye(stages + 1) - np.eye(stages + 1, k=-1)
    delayed = [0 if second else 1 for second in cascade.second_turns(axes)]
    frequencies, weights = [], []
    for signs in itertools.product([1], *[[1, -1]] * stages):
        term = first
        for k in range(stages, -1, -1):
            term = np.array([[1, 1j * signs[k]], [-1j * signs[k], 1]]) / 2 @ term
            if k:
                term[delayed[k - 1]] = np.roll(term[delayed[k - 1]], box.shifts[k - 1])
        # With its conjugate, a term gives twice its real part.
        frequencies += [(signs @ differences)[: stages + turns_block]] * 2
        weights += [2 * term.real.ravel(), 2 * term.imag.ravel()]
    phases = np.tile([0, np.pi / 2], 2**stages)
    return np.column_stack([frequencies, phases]), np.array(weights).T.copy()
