"""Factoring a 1-D tight frame into the projectors of its cascade, and those into angles."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _checks

Array = NDArray[np.float64]

# Loose enough for float32 taps and for tables printed to seven digits.
_TOLERANCE = 1e-6
# A singular value below this is rounding in the taps.
_NEGLIGIBLE = 1e-7


def polyphase_blocks(filters: ArrayLike, factor: int) -> Array:
    """Return the polyphase coefficients `(K + 1, P, M)` of filters, which must be tight."""
    taps = np.asarray(filters)
    if taps.ndim != 2 or not taps.size or len(taps) <= factor or taps.dtype.kind not in "fiu":
        raise ValueError(
            f"taps must be more than {factor} real filters, (bands, length), got {taps.dtype} of "
            f"shape {taps.shape}"
        )
    taps = np.pad(taps.astype(np.float64), ((0, 0), (0, -taps.shape[1] % factor)))
    blocks = taps.reshape(len(taps), -1, factor).swapaxes(0, 1)
    count = _checks.integer("the number of stages", len(blocks) - 1, 0, _checks.MAX_STAGES) + 1
    lags = np.array(
        [np.einsum("lki,lkj->ij", blocks[n:], blocks[: count - n]) for n in range(count)]
    )
    lags[0] -= np.eye(factor)
    if not (error := abs(lags).max()) <= _TOLERANCE:
        raise ValueError(
            f"these filters are not a tight frame on lattice {factor}: the error is {error:.3g}. "
            f"Their energies must add up to {factor}, and do to {np.square(taps).sum():.6g}"
        )
    return blocks


def factor_frame(blocks: Array) -> tuple[Array, list[tuple[Array, int]]]:
    """Return A, and each stage's basis and rank, for polyphase coefficients `(K + 1, P, M)`.

    The last coefficient's range is orthogonal to the first's, so advancing it shortens the filters.
    """
    stages = []
    while len(blocks) > 1:
        # Both ends vote: the last coefficient for the delayed range, and the first against it.
        ends = [end / max(np.linalg.norm(end), _NEGLIGIBLE) for end in (blocks[-1], blocks[0])]
        basis = np.linalg.eigh(ends[1] @ ends[1].T - ends[0] @ ends[0].T)[1]
        rank = max(int(np.linalg.matrix_rank(blocks[-1], _NEGLIGIBLE)), 1)
        projector = basis[:, :rank] @ basis[:, :rank].T
        blocks = blocks[:-1] + projector @ (blocks[1:] - blocks[:-1])
        stages.append((basis, rank))
    return blocks[0], stages[::-1]


def angles_of(columns: Array) -> Array:
    """Return the leading angles of a rotation that starts with these orthonormal columns."""
    rest, angles = columns.copy(), []
    for j in range(rest.shape[1]):
        for i in range(j + 1, len(rest)):
            angles.append(math.atan2(rest[i, j], rest[j, j]))
            cos, sin = math.cos(angles[-1]), math.sin(angles[-1])
            rest[[j, i]] = np.array([[cos, sin], [-sin, cos]]) @ rest[[j, i]]
    return np.array(angles)
