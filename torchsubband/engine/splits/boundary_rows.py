"""Boundary filters: the rows that complete a two-channel orthogonal bank on an interval.

Take 2K + 2 taps, as `rows[k, i]`, the weight of sample `2m − K + i` in coefficient m of band k.
The rows that lie wholly inside the signal are orthonormal. What they leave uncovered is a small
space at each end, with the projector `P = I − AᵀA` for the matrix A of those rows. Any
orthonormal basis of that space completes the transform. The one here is found by Gram-Schmidt
from the rows that the end cuts short, and then turned so that a constant gives no detail.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..._static import table

# The cut rows can be dependent, as when one holds only zeros. A fixed irregular pattern of this
# size is added, which keeps their basis and its gradient well defined.
_NUDGE = 2.0**-10


def border_size(reach: int, odd: int) -> tuple[int, int]:
    """Return how many pairs of rows the start of a signal cuts, and how many samples they span."""
    pairs = (reach + odd + 1) // 2
    return pairs, 2 * pairs + reach - odd


def start_rows(rows: Tensor, odd: int) -> tuple[Tensor, Tensor]:
    """Return the filters `(2, pairs, samples)` at the start of a signal, and their defect.

    With `odd` the first sample is missing, and the first highpass filter is zero. The defect is
    the largest error of the projector that they span, which only orthogonal taps bring to zero.
    """
    reach = int(rows.shape[1]) // 2 - 1
    pairs, samples = border_size(reach, odd)
    matrix = _shifted(rows, pairs + reach + 1, samples, reach + odd)
    inside = matrix[:, pairs:].flatten(0, 1)
    projector = table(np.eye, (samples,), rows.dtype, rows.device) - inside.T @ inside
    order = _order(pairs, 0 if odd else -1)
    basis = _basis(matrix[:, :pairs], order, projector)
    flat = basis.flatten(0, 1)
    return basis, (flat.T @ flat - projector).detach().abs().max()


def both_start_rows(rows: Tensor) -> Tensor:
    """Return `start_rows` for `odd` of 0 and of 1, in one shape: `(2, 2, pairs, samples)`.

    Where the even case has a pair fewer, the first whole rows fill it up.
    """
    reach = int(rows.shape[1]) // 2 - 1
    (cut, short), pairs = border_size(reach, 0), border_size(reach, 1)[0]
    samples, pad = 2 * pairs + reach, torch.nn.functional.pad
    even = _shifted(rows, pairs, samples, reach)
    if cut:
        even = torch.cat([pad(start_rows(rows, 0)[0], (0, samples - short)), even[:, cut:]], 1)
    return torch.stack([even, pad(start_rows(rows, 1)[0], (0, 1))])


def whole_rows(rows: Tensor, size: int) -> Tensor:
    """Return all filters `(2, ⌈size/2⌉, size)` of a signal that is too short for any whole row."""
    pairs = (size + 1) // 2
    matrix = _shifted(rows, pairs, size, int(rows.shape[1]) // 2 - 1)
    identity = table(np.eye, (size,), rows.dtype, rows.device)
    return _basis(matrix, _order(pairs, pairs - 1 if size % 2 else -1), identity)


def _order(pairs: int, lone: int) -> tuple[int, ...]:
    """List the rows from the last pair back, without the highpass of the pair `lone`."""
    rows = [(k, m) for m in range(pairs - 1, -1, -1) for k in (0, 1)]
    return tuple([k * pairs + m for k, m in rows if not (k and m == lone)])


def _basis(cut: Tensor, order: tuple[int, ...], projector: Tensor) -> Tensor:
    """Make the rows `(2, pairs, samples)` an orthonormal basis of a projector's range."""
    pairs, samples, like = int(cut.shape[1]), int(cut.shape[2]), (cut.dtype, cut.device)
    pick = table(_picker, (order, 2 * pairs), *like)
    rest = (pick @ cut.flatten(0, 1) + table(_nudge, (len(order), samples), *like)) @ projector
    found = []
    for _ in order:
        row = _unit(rest[:1])
        found.append(row)
        rest = rest[1:] - rest[1:] @ row.T * row
    basis = _flattened(torch.cat(found), table(_lowpass_share, (order, pairs), *like)) @ projector
    # A step of Newton's iteration removes the rounding that nearly dependent rows have magnified.
    basis = 1.5 * basis - 0.5 * basis @ basis.T @ basis
    return (pick.T @ basis).view(2, pairs, samples)


def _flattened(basis: Tensor, target: Tensor) -> Tensor:
    """Turn a basis by the least rotation that points its response to a constant at `target`."""
    response = basis.sum(1)[None]
    if basis.shape[0] == 1:
        return torch.where(response < 0, -basis, basis)
    response = _unit(response)
    middle = _unit(response + target)
    # Two reflections: the first takes the response to minus the target, the second on to it.
    basis = basis - 2 * middle.T * (middle @ basis)
    return basis - 2 * target.T * (target @ basis)


def _unit(row: Tensor) -> Tensor:
    return row * (row.square().sum() + torch.finfo(torch.float32).tiny).rsqrt()


def _shifted(rows: Tensor, count: int, samples: int, before: int) -> Tensor:
    """Return `count` shifts of both rows, of which the first starts `before` the samples."""
    length = int(rows.shape[1])
    index = table(_shift_index, (length, count, samples, before), torch.int64, rows.device)
    return torch.nn.functional.pad(rows, (0, 1)).index_select(1, index).view(2, count, samples)


def _shift_index(length: int, count: int, samples: int, before: int) -> NDArray[np.int64]:
    taps = np.arange(samples) + before - 2 * np.arange(count)[:, None]
    return np.where((taps >= 0) & (taps < length), taps, length).ravel()


def _picker(order: tuple[int, ...], count: int) -> NDArray[np.float64]:
    return np.eye(count)[list(order)]


def _lowpass_share(order: tuple[int, ...], pairs: int) -> NDArray[np.float64]:
    return np.asarray((np.array([order]) < pairs) / pairs**0.5)


def _nudge(count: int, samples: int) -> NDArray[np.float64]:
    return np.asarray(_NUDGE * np.sin(np.arange(1.0, count * samples + 1) ** 2)).reshape(count, -1)
