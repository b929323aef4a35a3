"""The shape of a packet tree: its paths, and which nodes can be split as one batch."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ... import _checks
from ..._static import static
from ...engine.geometry.extents import Region
from ...engine.geometry.plan import Level
from ...engine.splits import levels
from ...engine.splits.base import Split
from ...lattice import integer, layout
from ...lattice.integer import Matrix, Vector

# The band taken at each level, from the root.
Path = Vector
PathLike = Sequence[int] | str
Box = tuple[tuple[int, int, int], ...]


@static
def letters(matrices: tuple[Matrix, ...]) -> tuple[str, ...]:
    """Return the name of each band in PyWavelets' paths."""
    ndim = len(matrices[0])
    if set(matrices) != {integer.diagonal_matrix((2,) * ndim)}:
        raise ValueError(
            "PyWavelets' paths name only banks that halve every transformed axis; "
            "use tuples of band numbers"
        )
    # "h" is the detail along the first of two axes, which is band 2.
    return tuple("avhd") if ndim == 2 else tuple(map("".join, itertools.product("ad", repeat=ndim)))


@static
def read_letters(path: str, matrices: tuple[Matrix, ...]) -> Path:
    names = letters(matrices)
    parts = [path[i : i + len(names[0])] for i in range(0, len(path), len(names[0]))]
    if not set(parts) <= set(names):
        raise ValueError(f"a path must be made of {', '.join(names)}, got {path!r}")
    return tuple(map(names.index, parts))


def read_paths(leaves: Iterable[PathLike], matrices: tuple[Matrix, ...]) -> list[Path]:
    """Return paths as tuples of band numbers."""
    if isinstance(leaves, str) or not isinstance(leaves, Iterable):
        raise ValueError(f"leaves must be a list of paths, got {leaves!r}")
    paths = []
    for leaf in leaves:
        if isinstance(leaf, str):
            paths.append(read_letters(leaf, matrices))
        elif isinstance(leaf, Iterable):
            paths.append(tuple(_checks.integer("a band in leaves", band, 0) for band in leaf))
        else:
            raise ValueError(f"each of leaves must be a path such as (0, 1), got {leaf!r}")
    return paths


def all_paths(bands: Vector) -> tuple[Path, ...]:
    """Return the leaves of the uniform tree."""
    if math.prod(bands) > _checks.MAX_BANDS:
        raise ValueError(
            f"the uniform tree would have {math.prod(bands)} leaves, over the limit of "
            f"{_checks.MAX_BANDS}; use fewer levels, or prune it with leaves="
        )
    return tuple(itertools.product(*map(range, bands)))


def check_leaves(paths: list[Path], bands: Vector) -> tuple[Path, ...]:
    """Return the paths from shallow to deep, or raise unless they are the leaves of one tree."""
    _checks.integer("the number of leaves", len(paths), 1, _checks.MAX_BANDS)
    for path in paths:
        if len(path) > len(bands) or any(k >= n for k, n in zip(path, bands, strict=False)):
            raise ValueError(f"leaves holds {path}, but the levels have {list(bands)} bands")
    leaves = set(paths)
    inner = {path[:j] for path in leaves for j in range(len(path))}
    if overlap := inner & leaves:
        raise ValueError(f"leaves holds both {min(overlap)} and a path below it; drop one")
    children = {(*path, k) for path in inner for k in range(bands[len(path)])}
    if missing := children - inner - leaves:
        raise ValueError(f"leaves does not cover {min(missing)}, so it has no inverse; add it")
    return tuple(sorted(leaves, key=lambda path: (len(path), path)))


class Node(NamedTuple):
    """A band of `size`. It is stored on its depth's grid, where `padding` holds no coefficient."""

    path: Path
    size: Vector
    padding: tuple[Box, ...] = ()
    empty: bool = False


class Group(NamedTuple):
    """Nodes of one size, which are split as one batch into bands of shape `grid`."""

    members: Vector
    level: Level
    grid: Vector


class Depth(NamedTuple):
    """The nodes at one depth, stored on `grid`: the leaves among them, and the others in groups.

    The next depth holds the bands of each group's nodes, in that order.
    """

    nodes: tuple[Node, ...]
    grid: Vector
    leaves: Vector
    groups: tuple[Group, ...]


def walk(splits: Sequence[Split], size: Vector, leaves: tuple[Path, ...]) -> list[Depth]:
    """Lay out a tree, from the root down. Only `"mirror"` gives a depth more than one group."""
    nodes: tuple[Node, ...] = (Node((), size),)
    depths, grid = [], size
    splits = splits[: len(leaves[-1])]
    for split, whole in zip(splits, levels.chain(splits, size), strict=True):
        kept, batches = _route(nodes, leaves)
        groups, paddings = [], []
        for own_size, index in batches:
            level = Level(own_size, whole.basis, whole.multiple)
            groups.append(Group(index, level, split.grid(level)))
            paddings.append(split.padding(level))
        depths.append(Depth(nodes, grid, kept, tuple(groups)))
        grid = split.grid(whole)
        upright = layout.next_basis(whole.basis, split.matrix) == integer.identity(len(size))
        parts = tuple([(g.members, g.grid, paddings[i]) for i, g in enumerate(groups)])
        nodes = _children(nodes, parts, split.bands, grid, upright)
    return [*depths, Depth(nodes, grid, _route(nodes, leaves)[0], ())]


@static
def describe(nodes: tuple[Node, ...], index: Vector) -> tuple[tuple[Path, ...], tuple[Region, ...]]:
    """Return the paths of some nodes, and the padding of their stack."""
    padding = tuple((row, box) for row, i in enumerate(index) for box in nodes[i].padding)
    return tuple(nodes[i].path for i in index), padding


@static
def _route(
    nodes: tuple[Node, ...], leaves: tuple[Path, ...]
) -> tuple[Vector, tuple[tuple[Vector, Vector], ...]]:
    """Return which nodes are leaves, in the order of their paths, and the others by size."""
    stops = set(leaves)
    kept: list[int] = []
    batches: dict[Vector, list[int]] = {}
    for i, node in sorted(enumerate(nodes), key=lambda pair: pair[1].path):
        (kept if node.path in stops else batches.setdefault(node.size, [])).append(i)
    return tuple(kept), tuple((size, tuple(index)) for size, index in batches.items())


@static
def _children(
    nodes: tuple[Node, ...],
    groups: tuple[tuple[Vector, Vector, tuple[Region, ...]], ...],
    bands: int,
    stored: Vector,
    upright: bool,
) -> tuple[Node, ...]:
    whole = tuple((0, n, 1) for n in stored)
    children = []
    for index, grid, padding in groups:
        beyond = tuple(
            (*whole[:axis], (n, stored[axis], 1), *whole[axis + 1 :])
            for axis, n in enumerate(grid)
            if n < stored[axis]
        )
        boxes = [tuple(box for band, box in padding if band == k) for k in range(bands)]
        used = [_used_size(grid, own) if upright else grid for own in boxes]
        for parent, k in itertools.product([nodes[i] for i in index], range(bands)):
            if parent.empty or 0 in used[k]:
                # Its zeros are split like any band, which spares the batches a special case.
                children.append(Node((*parent.path, k), grid, (whole,), empty=True))
            else:
                children.append(Node((*parent.path, k), used[k], boxes[k] + beyond))
    return tuple(children)


def _used_size(grid: Vector, padding: tuple[Box, ...]) -> Vector:
    """Return the size of a band without the padding at the ends of its axes."""
    if not padding:
        return grid
    used = np.ones(grid, dtype=bool)
    for box in padding:
        used[tuple(slice(*limits) for limits in box)] = False
    return tuple(int(index.max(initial=-1)) + 1 for index in used.nonzero())
