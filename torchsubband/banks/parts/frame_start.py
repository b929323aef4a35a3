"""Where a tight frame's rotations start: at a tree of Haar splits, which leaves no band empty.

A stage that delays the difference of a band and an empty one splits that band in two. Without
this the bands beyond the first M would start at zero, where most losses have no gradient.
"""

import numpy as np
from numpy.typing import NDArray

from ...lattice import integer
from ...lattice.integer import Matrix, Vector
from . import cascade


def first_block(matrix: Matrix, bands: int, linear_phase: bool) -> NDArray[np.float64]:
    """Return the DCT above rows of zeros, `(bands, M)`; with linear phase, in each half."""
    dct = cascade.first_block(matrix)
    block = np.zeros((bands, len(dct)))
    if not linear_phase:
        block[: len(dct)] = dct
        return block
    odd = np.indices(cascade.dct_shape(matrix)).sum(axis=0).ravel() % 2 == 1
    block[: (~odd).sum()] = dct[~odd]
    block[bands // 2 : bands // 2 + odd.sum()] = dct[odd]
    return block


def bases(matrix: Matrix, bands: int, axes: Vector) -> NDArray[np.float64]:
    """Return each stage's orthogonal basis, `(stages, bands, bands)`, delayed columns first."""
    filled, eye, found = integer.index(matrix), np.eye(bands), []
    for second in cascade.second_turns(axes):
        count = min(filled, bands - filled)
        old, new = eye[:count], eye[filled : filled + count]
        others = np.concatenate([eye[count:filled], eye[filled + count :]])
        # Whole bands are delayed from the two ends in turn, which keeps them aligned.
        others = others if second else others[::-1]
        found.append(np.concatenate([(old - new) / 2**0.5, others, (old + new) / 2**0.5]).T)
        filled += count
    return np.array(found)


def pairings(matrix: Matrix, half: int, axes: Vector) -> NDArray[np.float64]:
    """Return each stage's map from symmetric to antisymmetric bands, `(stages, half, half)`."""
    odd, found, turns = integer.index(matrix) // 2, [], list[int]()
    even = integer.index(matrix) - odd
    for axis in axes:
        if odd == half:
            turns.append(axis)
        filled = min(even + odd, half)
        pairing = np.eye(half)
        pairing[:filled, :filled] = np.roll(np.eye(filled), odd, axis=0)
        # Once all bands are filled, each pair of stages on an axis starts as a delay.
        found.append(pairing if turns.count(axis) % 2 else -pairing)
        even = odd = filled
    return np.array(found)
