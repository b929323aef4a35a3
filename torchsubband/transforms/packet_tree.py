"""`PacketTree`: wavelet packets, which may split any band again."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

import torch
from torch import Tensor

from .. import _checks
from .._modes import ModeLike
from .._static import constant, sizes, static, widest
from ..banks.parts.names import BankLike
from ..engine.frame import Dim, Frame
from ..engine.splits.base import Split
from ..lattice.integer import Vector
from ..registry import register
from .base import Levels, Outline, Transform, check_size, check_type, promoted, resize
from .containers import tree
from .containers.channels import ChannelLayout
from .containers.packets import Packets
from .containers.tree import Depth, Path, PathLike

Cost = Literal["entropy", "l1"] | Callable[[Tensor], Tensor]


@register
class PacketTree(Transform):
    """Split every band at every level, or only down to the given leaves.

    Args:
        bank: A bank or its name, or a list with one for each level, finest first.
        levels: The depth of the tree; by default that of `leaves`. `"max"` goes as deep as a
            `Pyramid` would on each input.
        leaves: The paths at which to stop, as `Packets` keys them. By default the tree is uniform.
        mode: How the borders are continued. A separable bank takes one for each axis.
        dim: The axes to transform, if not the last ones.
        ndim: How many axes a 1-D bank is to transform. Its name requires this.

    >>> tree = tsb.PacketTree("db2", leaves=["a", "da", "dd"], ndim=1)
    >>> x = torch.rand(3, 20)
    >>> c = tree(x)
    >>> c["a"].shape, c[1, 0].shape
    (torch.Size([3, 10]), torch.Size([3, 5]))
    >>> torch.allclose(tree.inverse(c), x, atol=1e-5)
    True
    """

    _any_depth = _any_mode = True

    def __init__(
        self,
        bank: BankLike | Sequence[BankLike],
        levels: Levels = None,
        *,
        leaves: Iterable[PathLike] | None = None,
        mode: ModeLike = "periodization",
        dim: Dim = None,
        ndim: int | None = None,
    ) -> None:
        super().__init__(bank, levels, mode=mode, dim=dim, ndim=ndim)
        if self.levels in (0, "max"):
            if leaves is not None:
                raise ValueError(
                    f"levels={levels!r} gives a uniform tree; leave levels or leaves out"
                )
            self.leaves: tuple[Path, ...] = ((),) if self.levels == 0 else ()
            return
        paths = None if leaves is None else tree.read_paths(leaves, self._matrices())
        if paths and levels is None and len(self.banks) == 1:
            self._set_levels(max(1, *map(len, paths)))
        bands = self._band_counts()
        self.leaves = tree.all_paths(bands) if paths is None else tree.check_leaves(paths, bands)

    def forward(self, x: Tensor) -> Packets:
        """Return the leaves of `(..., *size)`."""
        if self.banks[0]._maps_integers() and _checks.lacks_float64(x):
            return PacketTree.forward(self, x.cpu()).to(x.device)
        frame, depths, bands = self._analyze(x)
        stacks, keys, padding = [], [], []
        for depth, nodes in zip(depths, bands, strict=True):
            if depth.leaves:
                stacks.append(frame.leave(_take(nodes, depth.leaves), banded=True))
                paths, regions = tree.describe(depth.nodes, depth.leaves)
                keys.append(paths)
                padding.append(regions)
        source = (frame.size, frame.dims, self.mode, self._matrices(self._depth(frame.size)))
        return Packets(stacks, ChannelLayout(*source, tuple(keys), tuple(padding)))

    def inverse(self, c: Packets) -> Tensor:
        """Return the signal, at its own size. The leading axes of `c` may have changed."""
        rounds = self.banks[0]._maps_integers() and isinstance(c, Packets)
        if rounds and (device := c._narrow_device()) is not None:
            return self._merge(c.to("cpu"), inverse=True).to(device)
        return self._merge(c, inverse=True)

    def adjoint(self, c: Packets) -> Tensor:
        """Apply the transpose of the analysis, borders included."""
        return self._merge(c, inverse=False)

    def shapes(self, size: int | Sequence[int]) -> dict[Path, torch.Size]:
        """Return the shape of each leaf for a signal of shape `size`, without data.

        >>> tsb.PacketTree("haar", levels=1, ndim=1).shapes((5, 24))
        {(0,): torch.Size([5, 12]), (1,): torch.Size([5, 12])}
        """
        outline = Outline(size, self.dim, self.ndim)
        splits = self._splits(self._dry_call(), self._depth(outline.size))
        depths = tree.walk(splits, outline.size, self._leaves(outline.size))
        return {d.nodes[i].path: outline.shape(d.grid) for d in depths for i in d.leaves}

    def components(self, x: Tensor) -> list[Tensor]:
        """Return the inverse of each leaf alone, in the order of `keys()`. They sum to `x`."""
        self._refuse_rounding("components")
        c = self.forward(x)
        zeros, parts = c.map(torch.zeros_like), []
        for path, band in c.items():
            alone = Packets(zeros.stacks, c._layout)
            alone[path] = band
            parts.append(self.inverse(alone))
        return parts

    def best_basis(self, x: Tensor, *, cost: Cost = "entropy") -> "PacketTree":
        """Return the pruning of this tree whose leaves cost least on `x`. It shares the banks.

        One tree is chosen for all leading axes together. On a tie a node stays whole.

        Args:
            cost: `"entropy"` is `−Σ p·log p` with `p = |c|² / ‖x‖²`, and `"l1"` is `Σ |c|`.
                A function gets magnitudes `|c|` and returns the cost of each.

        >>> tree = tsb.PacketTree("haar", levels=3, ndim=1)
        >>> tree.best_basis(torch.tensor([1.0, -1.0] * 4)).leaves
        ((0,), (1, 1), (1, 0, 0), (1, 0, 1))
        """
        if not callable(cost):
            _checks.choice("cost", cost, ("entropy", "l1"))
        costs, noise = self._node_costs(x, cost)
        if not all(map(math.isfinite, costs.values())):
            raise ValueError("the cost of a node is NaN or infinite; check x and cost")
        size = Outline(x.shape, self.dim, self.ndim).size
        count = self._depth(size)
        bands, stops = self._band_counts(count), set(self._leaves(size))

        def cheapest(path: Path) -> tuple[float, list[Path]]:
            if path not in stops:
                below = [cheapest((*path, k)) for k in range(bands[len(path)])]
                if (total := sum(price for price, _ in below)) < costs[path] - noise:
                    return total, [leaf for _, leaves in below for leaf in leaves]
            return costs[path], [path]

        arguments = self.arguments()
        arguments |= {"levels": count, "leaves": cheapest(())[1] if count else None}
        return PacketTree(**arguments)

    def arguments(self) -> dict[str, Any]:
        uniform = self.levels == "max" or len(self.leaves[0]) == self.levels
        return super().arguments() | {"leaves": None if uniform else self.leaves}

    def _leaves(self, size: Vector) -> tuple[Path, ...]:
        if self.levels != "max":
            return self.leaves
        return _uniform(self._band_counts(self._depth(size)))

    def _analyze(self, x: Tensor) -> tuple[Frame, list[Depth], list[Tensor]]:
        """Return all nodes of each depth, as `(batch, nodes, *grid)`."""
        frame = Frame(x, self.dim, self.ndim, integers=self.banks[0]._maps_integers())
        splits = self._splits(self._call(frame, x), self._depth(frame.size))
        depths = tree.walk(splits, frame.size, self._leaves(frame.size))
        bands = [frame.enter(x).unsqueeze(1)]
        for j in range(len(depths) - 1):
            bands.append(_split_nodes(splits[j], bands[j], depths[j], depths[j + 1].grid))
        # A tree that is only its root must not hand back the caller's own tensor.
        return frame, depths, bands if len(bands) > 1 else [bands[0].clone()]

    def _merge(self, c: Packets, inverse: bool) -> Tensor:
        check_type(c, Packets)
        integers = inverse and self.banks[0]._maps_integers()
        like = promoted(c.stacks[-1], c.stacks)
        frame = Frame(like, self.dim, self.ndim, banded=True, integers=integers)
        count = self._depth(c.shape)
        c._check_source(frame.dims, self.mode, self._matrices(count))
        splits = self._splits(self._call(frame, like, scale=len(c.stacks)), count)
        depths = tree.walk(splits, c.shape, self._leaves(c.shape))
        c._check_keys(tuple([tree.describe(d.nodes, d.leaves)[0] for d in depths if d.leaves]))
        stacks = [frame.enter(stack, banded=True) for stack in c.stacks]
        nodes = stacks[-1]
        for j in range(len(depths) - 1, -1, -1):
            depth, parts = depths[j], []
            if depth.leaves:
                parts.append(stacks.pop())
                expected = (len(depth.leaves), *depth.grid)
                check_size(f"the stack of depth {j}", sizes(parts[0].shape[1:]), expected)
            if depth.groups:
                parts += _merge_nodes(splits[j], nodes, depth, inverse)
            order = _inverse_order((depth.leaves, *[group.members for group in depth.groups]))
            nodes = _take(_join(parts), order)
        return frame.leave(
            nodes.squeeze(1) if len(depths) > 1 else nodes[:, 0].clone()
        ).contiguous()

    @torch.no_grad()
    def _node_costs(self, x: Tensor, cost: Cost) -> tuple[dict[Path, float], float]:
        """Return the cost of each node, and the difference that rounding could explain."""
        on_host = self.banks[0]._maps_integers() and _checks.lacks_float64(x)
        frame, depths, bands = self._analyze(x.cpu() if on_host else x)
        costs: dict[Path, float] = {}
        energy = None
        for depth, nodes in zip(depths, bands, strict=True):
            nodes = nodes.to(widest(nodes.device))
            magnitudes = torch.hypot(*nodes.chunk(2)) if x.is_complex() else nodes.abs()
            if energy is None:
                energy = magnitudes.square().sum().clamp_min(torch.finfo(nodes.dtype).tiny)
            if cost == "entropy":
                prices = torch.special.entr(magnitudes.square() / energy)
            else:
                prices = magnitudes if cost == "l1" else cost(magnitudes)
            if getattr(prices, "shape", None) != magnitudes.shape:
                raise ValueError("cost must return a tensor with one value for each coefficient")
            prices = prices.sum(0)
            for row, node in enumerate(depth.nodes):
                for box in node.padding:
                    prices[(row, *[slice(*limits) for limits in box])] = 0
            totals = prices.flatten(1).sum(1).tolist()
            costs |= {node.path: total for node, total in zip(depth.nodes, totals, strict=True)}
        return costs, 4 * torch.finfo(frame.working_dtype).eps * abs(costs[()])


def _split_nodes(split: Split, nodes: Tensor, depth: Depth, stored: Vector) -> Tensor:
    """Return the bands of all nodes that are not leaves, on the grid `stored`."""
    parts = []
    for group in depth.groups:
        x = resize(_take(nodes, group.members), group.level.size)
        y = split.analyze(x.flatten(0, 1), group.level)[0]
        parts.append(resize(y.unflatten(0, x.shape[:2]).flatten(1, 2), stored))
    return _join(parts)


def _merge_nodes(split: Split, children: Tensor, depth: Depth, inverse: bool) -> list[Tensor]:
    """Undo, or transpose, `_split_nodes`, and return the nodes of each group."""
    parts, counts = [], [len(group.members) * split.bands for group in depth.groups]
    for group, y in zip(depth.groups, children.split(counts, 1), strict=True):
        y = resize(y, group.grid).unflatten(1, (len(group.members), split.bands))
        bands = (y.flatten(0, 1),)
        x = split.synthesize(bands, group.level) if inverse else split.adjoint(bands, group.level)
        parts.append(resize(x.unflatten(0, y.shape[:2]), depth.grid))
    return parts


def _take(nodes: Tensor, index: Vector) -> Tensor:
    if _is_run(index):
        return nodes.narrow(1, index[0], len(index))
    return nodes.index_select(1, constant(index, torch.int64, nodes.device))


def _join(parts: list[Tensor]) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(parts, 1)


@static
def _uniform(bands: Vector) -> tuple[Path, ...]:
    return tree.all_paths(bands)


@static
def _is_run(index: Vector) -> bool:
    return index == tuple(range(index[0], index[0] + len(index)))


@static
def _inverse_order(pieces: tuple[Vector, ...]) -> Vector:
    order = [i for piece in pieces for i in piece]
    return tuple(sorted(range(len(order)), key=order.__getitem__))
