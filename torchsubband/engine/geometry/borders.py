"""Border modes: which samples stand in for those beyond the ends of an axis."""

from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

import torch
from torch import Tensor

from ..._static import constant, is_eager, static

Mode = Literal[
    "periodization",
    "mirror",
    "zero",
    "constant",
    "symmetric",
    "reflect",
    "periodic",
    "smooth",
    "antisymmetric",
    "antireflect",
]
MODES: tuple[str, ...] = get_args(Mode)

# A rule maps (position, size) to the (index, weight) pairs whose sum is the value there.
Terms = list[tuple[int, float]]
Rule = Callable[[int, int], Terms]


def _constant(position: int, size: int) -> Terms:
    return [(min(max(position, 0), size - 1), 1.0)]


def _half_sample(position: int, size: int, sign: float) -> Terms:
    index = position % (2 * size)
    return [(index, 1.0)] if index < size else [(2 * size - 1 - index, sign)]


def _reflect(position: int, size: int) -> Terms:
    period = max(2 * size - 2, 1)
    return [(min(position % period, -position % period), 1.0)]


def _antireflect(position: int, size: int) -> Terms:
    if size == 1:
        return [(0, 1.0)]
    turns, index = divmod(position, 2 * size - 2)
    drift = [(size - 1, 2.0 * turns), (0, -2.0 * turns)]
    if index < size:
        return [(index, 1.0), *drift]
    return [(2 * size - 2 - index, -1.0), (size - 1, 2.0), *drift]


def _smooth(position: int, size: int) -> Terms:
    edge, inward = (0, 1) if position < 0 else (size - 1, -1)
    distance = float(abs(position - edge)) if size > 1 else 0.0
    return [(edge, 1 + distance), (edge + inward, -distance)]


RULES: dict[str, Rule] = {
    "zero": lambda position, size: [],
    "constant": _constant,
    "symmetric": lambda position, size: _half_sample(position, size, 1.0),
    "reflect": _reflect,
    "periodic": lambda position, size: [(position % size, 1.0)],
    "smooth": _smooth,
    "antisymmetric": lambda position, size: _half_sample(position, size, -1.0),
    "antireflect": _antireflect,
}


class Extension(NamedTuple):
    """A linear map that pads an axis with zeros and then adds weighted copies of its samples."""

    size: int
    before: int
    after: int
    positions: tuple[int, ...] = ()
    sources: tuple[int, ...] = ()
    weights: tuple[float, ...] = ()


def from_terms(size: int, before: int, after: int, terms: dict[int, Terms]) -> Extension:
    """Build an extension from the terms to add at each position, counted from the first sample."""
    merged: dict[tuple[int, int], float] = {}
    for position, pairs in terms.items():
        for source, weight in pairs:
            key = (position + before, source)
            merged[key] = merged.get(key, 0.0) + weight
    # A zero weight would still spread NaN.
    entries = [(*key, weight) for key, weight in merged.items() if weight]
    return Extension(size, before, after, *zip(*entries, strict=True))


def margins(size: int, before: int, after: int) -> list[int]:
    return [*range(-before, 0), *range(size, size + after)]


@static
def extension(rule: str, size: int, before: int, after: int) -> Extension:
    """Return the extension of an axis by one of `RULES`."""
    terms = {position: RULES[rule](position, size) for position in margins(size, before, after)}
    return from_terms(size, before, after, terms)


def extend(x: Tensor, dim: int, by: Extension) -> Tensor:
    """Apply an extension along `dim`."""
    if not (by.before or by.after or by.positions):
        return x
    padded = torch.nn.functional.pad(
        x, (0, 0) * (x.ndim - 1 - dim % x.ndim) + (by.before, by.after)
    )
    if not by.positions:
        return padded
    values = _weighted(x, dim, by.sources, by.weights)
    add = Tensor.scatter_add_ if is_eager() else torch.scatter_add
    return add(padded, dim, _spread(by.positions, dim, values), values)


def fold(x: Tensor, dim: int, by: Extension) -> Tensor:
    """Apply the transpose of an extension along `dim`."""
    inner = x.narrow(dim, by.before, by.size) if by.before or by.after else x
    if not by.positions:
        return inner
    values = _weighted(x, dim, by.positions, by.weights)
    return inner.scatter_add(dim, _spread(by.sources, dim, values), values)


def _spread(index: tuple[int, ...], dim: int, values: Tensor) -> Tensor:
    """Shape an index for `scatter_add`, which unlike `index_add` keeps no values for backward."""
    flat = constant(index, torch.int64, values.device)
    return flat.view(-1, *[1] * (values.ndim - 1 - dim % values.ndim)).expand_as(values)


def _weighted(x: Tensor, dim: int, index: tuple[int, ...], weights: tuple[float, ...]) -> Tensor:
    picked = x.index_select(dim, constant(index, torch.int64, x.device))
    if min(weights) == max(weights) == 1:
        return picked
    return picked * constant(weights, x.dtype, x.device).view(
        -1, *[1] * (x.ndim - 1 - dim % x.ndim)
    )
