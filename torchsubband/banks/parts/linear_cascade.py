"""The cascade of butterflies, delays and blocks that keeps every filter symmetric.

Bands fall into classes by their symmetry. A stage pairs each band with one of another class, and
delays the pair's sum or its difference. A block mixes the bands of one class. Neither step breaks
a symmetry. Equal blocks on paired classes commute with a stage, so a block on one class of each
pair before every stage, and one on every class at the end, reach all such cascades.
"""

import itertools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ... import _checks
from ..._static import constant, static, table
from ...filters import Filters, Symmetry
from ...lattice import Lattice, integer, layout
from ...lattice.integer import Matrix, Vector
from . import cascade

SymmetryKind = Literal["axes", "point"]


class Form(NamedTuple):
    """The structure of a cascade. It has `classes` classes of `size` bands each."""

    matrix: Matrix
    axes: Vector
    symmetry: str
    classes: int
    size: int


def choose_form(lattice: Lattice, axes: Vector, symmetry: str | None, orthogonal: bool) -> Form:
    """Check the options. By default filters are symmetric along each axis, if any can be."""
    if lattice.bands % 2:
        raise ValueError(
            f"a linear-phase cascade needs an even number of bands, got {lattice.bands} on "
            f"{lattice}; use an OrthogonalBank without linear_phase"
        )
    if orthogonal and lattice.bands == 2 and axes:
        raise ValueError(
            "the only orthogonal two-channel bank with linear phase is Haar, so "
            f"linear_phase=True needs at least 4 bands, got {lattice}; use load('haar'), or give "
            "up orthogonality with a LinearPhaseBank or a LiftingBank"
        )
    rows, corners = lattice.rows, 2**lattice.ndim
    even = integer.is_rectangular(rows) and not any(n % 2 for n in integer.diagonal(rows))
    # One orthogonal band to a class leaves nothing to learn.
    possible = even and not (orthogonal and lattice.bands == corners and axes)
    if symmetry is None:
        symmetry = "axes" if possible else "point"
    _checks.choice("symmetry", symmetry, ("axes", "point"))
    if symmetry == "axes" and not possible:
        raise ValueError(
            'symmetry="axes" needs a rectangular lattice of even factors, which for an orthogonal '
            f'bank are not all 2, got {lattice}; use symmetry="point"'
        )
    classes = corners if symmetry == "axes" else 2
    form = Form(rows, axes, symmetry, classes, lattice.bands // classes)
    _box(form)
    return form


def stage_signs(form: Form, signs: Any) -> Tensor:
    """Return the determinant of each stage's blocks, `(stages, classes / 2)`."""
    shape = (len(form.axes), form.classes // 2)
    signs = 1 if signs is None else signs.tolist() if hasattr(signs, "tolist") else signs
    rows = list(signs) if isinstance(signs, Sequence) else [signs] * shape[0]
    if len(rows) != shape[0]:
        raise ValueError(f"stage_signs must have an entry for each of {shape[0]} stages: {signs!r}")
    chosen = [cascade.integer_choices("stage_signs", row, shape[1], (1, -1)) for row in rows]
    return torch.stack(chosen) if chosen else torch.ones(shape, dtype=torch.int64)


def draw_signs_(signs: Tensor, generator: torch.Generator) -> None:
    signs.copy_(2 * torch.randint(2, signs.shape, generator=generator, device="cpu") - 1)


def per_block(form: Form, last: Tensor, stages: Tensor, dtype: torch.dtype) -> Tensor:
    """Join the values of the last blocks and of the stages' blocks, as `(blocks, count)`.

    A regular bank lacks the leading values of `last`. They are zero, which leaves band 0 alone.
    """
    count = int(stages.shape[-1])
    last = torch.nn.functional.pad(last, (form.classes * count - int(last.shape[0]), 0))
    return torch.cat([last.view(form.classes, count), stages.flatten(0, 1)]).to(dtype)


def identity(size: int, like: Tensor) -> Tensor:
    return table(_identity, (size,), like.dtype, like.device)


def build_taps(form: Form, blocks: Tensor, signs: Tensor) -> Tensor:
    """Return flat taps `(..., M, box)` from blocks `(..., blocks, size, size)` and stage signs."""
    box, device, half = _box(form), blocks.device, form.classes // 2
    taps = cascade.place(table(cascade.first_block, (form.matrix,), blocks.dtype, device), box)
    taps = taps.expand(*blocks.shape[:-3], -1, -1)
    flips = torch.nn.functional.pad(signs.to(blocks.dtype)[..., None], (form.size - 1, 0), value=1)
    for k, order in enumerate(_orders(form)):
        taps = taps.index_select(-2, constant(order, torch.int64, device))
        if k == len(form.axes):
            break
        kept, mixed = taps.unflatten(-2, (2, half, form.size)).unbind(-4)
        block = blocks.narrow(-3, form.classes + k * half, half)
        mixed = (block * flips[k].unsqueeze(-2)) @ mixed
        early, late = kept + mixed, kept - mixed
        # Every second stage of an axis delays the other branch, so that the pair starts as a delay.
        if cascade.second_turns(form.axes)[k]:
            early = early.roll(box.shifts[k], -1)
        else:
            late = late.roll(box.shifts[k], -1)
        taps = 0.5 * torch.cat([early + late, early - late], -3).flatten(-3, -2)
    taps = blocks.narrow(-3, 0, form.classes) @ taps.unflatten(-2, (form.classes, form.size))
    by_band = constant(_by_band(form), torch.int64, device)
    return torch.index_select(taps.flatten(-3, -2), -2, by_band)


def to_filters(form: Form, taps: Tensor) -> Filters:
    return cascade.to_filters(taps, _box(form), _declared_symmetry(form))


def _identity(size: int) -> NDArray[np.float64]:
    return np.eye(size)


@static
def symmetric_cosets(matrix: Matrix) -> Matrix:
    """Return one point of each coset, in an order that a point reflection reverses."""
    points = np.array(sorted(layout.cosets(matrix)))
    if np.ptp(points + points[::-1], axis=0).any():
        return tuple(itertools.product(*map(range, layout.spacing(matrix))))
    return tuple(map(tuple, points.tolist()))


def _box(form: Form) -> cascade.Cascade:
    return cascade.cascade(form.matrix, form.axes, symmetric_cosets(form.matrix))


def _frequencies(form: Form) -> NDArray[np.int64]:
    """Return each band's index along each axis of the DCT. It is odd if the band is."""
    return np.array(list(np.ndindex(cascade.dct_shape(form.matrix))))


def _by_class(form: Form) -> NDArray[np.intp]:
    """Return the bands of each class, `(classes, size)`."""
    odd = _frequencies(form) % 2
    labels = odd.sum(axis=1) % 2 if form.symmetry == "point" else odd @ 2 ** np.arange(odd.shape[1])
    return np.argsort(labels, kind="stable").reshape(form.classes, form.size)


@static
def _by_band(form: Form) -> Vector:
    return tuple(np.argsort(_by_class(form).ravel()).tolist())


@static
def _orders(form: Form) -> Matrix:
    """Return how to reorder the rows before each stage, and before the last blocks.

    A stage gets the classes that it keeps, and then their bands' partners in the same order.
    """
    factors, frequencies, classes = (
        cascade.dct_shape(form.matrix),
        _frequencies(form),
        _by_class(form),
    )
    even = [axis for axis, factor in enumerate(factors) if factor % 2 == 0]
    layouts = [np.arange(len(frequencies))]
    for axis in form.axes:
        along = axis if axis in even else even[0]
        bit = 1 if form.symmetry == "point" else 2**axis
        kept = classes[np.arange(form.classes) & bit == 0].ravel()
        partners = frequencies[kept] ^ (np.arange(len(factors)) == along)
        layouts.append(np.concatenate([kept, np.ravel_multi_index(tuple(partners.T), factors)]))
    layouts.append(classes.ravel())
    return tuple(tuple(np.argsort(old)[new].tolist()) for old, new in itertools.pairwise(layouts))


@static
def _declared_symmetry(form: Form) -> Symmetry | None:
    if form.symmetry == "point" and len(form.matrix) > 1:
        return None
    box = _box(form)
    centres = [2 * start + n - 1 for start, n in zip(box.origin, box.shape, strict=True)]
    signs = (1 - 2 * (_frequencies(form) % 2)).tolist()
    return tuple(tuple(zip(centres, band, strict=True)) for band in signs)
