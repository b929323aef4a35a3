"""`VelocityFilter`: keep what moves at one velocity in a video."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import torch
from torch import Tensor, nn

from ... import _checks
from ..._static import constant, fixed, sizes, widest
from ...banks import Bank, SeparableBank
from ...banks.parts.names import BankLike
from ...banks.parts.restorable import Restorable
from ...engine.frame import Frame
from ...engine.geometry.plan import Level
from ...engine.splits import levels as chains
from ...engine.splits.base import Call, Split, make_call
from ...engine.splits.direct import FilterSplit
from ...engine.splits.product import ProductSplit
from ...filters import Filters
from ...lattice.integer import Vector
from ...transforms import Pyramid
from .recursion import OTHER_STATE, Memory, Recursion, make_recursion, strongest_cells

Mode: TypeAlias = Literal["A", "B", "C", "D", "R"]

_BANK = "selective-20"
# Frames go through in blocks of about this many pixels, whose spectra stay in the cache.
_BLOCK = 2**19
# The share of DC's energy that the detail bands may hold and still count as details.
_DC_LEAK = 1e-3


class State(NamedTuple):
    """What a clip's next frames need from the earlier ones."""

    size: Vector
    memories: tuple[Memory, ...]


class VelocityFilter(Restorable):
    """Keep what moves at one velocity in `(..., T, H, W)`, and smear the rest away.

    This is Lazar and Bruton's mixed-domain filter. Every bin ω of each frame's DFT passes through
    `((1 − r) / (1 − p/z))²` in time, where `p = r·exp(−j velocity·ω)`. Given a `bank`, a `mode` or
    `levels`, the subbands of a wavelet transform are filtered in place of the frames.

    The velocity and the bandwidth are learned if they are passed as `nn.Parameter`, or after
    `requires_grad_()` on the attribute of that name.

    Args:
        velocity: Pixels a frame along H and along W: first downwards, then to the right.
        bandwidth: The passband's half-width in time at −3 dB, as a fraction of π. The filter
            remembers about `0.4 / bandwidth` frames.
        bank: A 1-D bank, a 2-D bank on a diagonal lattice, the name of one, or a list with one for
            each level. By default "selective-20".
        levels: How many times to split; by default once.
        mode: How the detail bands are treated. "R", the default, tunes each to the frequencies
            that it holds. "B" tunes them like the lowpass band, "C" leaves them alone, and "D"
            drops them. "A" sums the filters for all aliases, in every band, and lacks unit gain.
        margin: How many copies of the border pixels to add on each side, for both axes or for
            each. Without any, what leaves a frame comes back on its other side.
        warm_start: Whether to start as if the first frame had always moved at this velocity.
            Otherwise the output fades in from zero.

    >>> image = torch.rand(31, 40)
    >>> clip = torch.stack([image.roll(2 * t, 1) for t in range(20)])
    >>> follow = tsb.apps.VelocityFilter((0, 2), warm_start=True)
    >>> torch.allclose(follow(clip), clip, atol=1e-4)
    True
    >>> tsb.apps.VelocityFilter((0, 2), bank="db4", levels=2, mode="D")(clip).shape
    torch.Size([20, 31, 40])
    """

    _fixed = True

    def __init__(
        self,
        velocity: Sequence[float] | Tensor,
        bandwidth: float | Tensor = 0.02,
        *,
        bank: BankLike | Sequence[BankLike] | None = None,
        levels: int | None = None,
        mode: Mode | None = None,
        margin: int | Sequence[int] = 0,
        warm_start: bool = False,
    ) -> None:
        super().__init__()
        self.velocity: Tensor
        self.bandwidth: Tensor
        self._adopt("velocity", velocity, (2,), "two finite numbers, (down, right)")
        self._adopt("bandwidth", bandwidth, (), "one finite number")
        if not 0 < self.bandwidth <= 1:
            raise ValueError(
                f"bandwidth is a fraction of π above 0 and at most 1, got {self.bandwidth.item():g}"
            )
        margins = margin if isinstance(margin, Sequence) else (margin, margin)
        if len(margins) != 2:
            raise ValueError(f"margin must be an integer, or one for each axis, got {margin!r}")
        self.margin = tuple(_checks.integer("margin", n, 0, 2**15) for n in margins)
        self.warm_start = _checks.flag("warm_start", warm_start)
        self.mode: Mode | None = None
        self.pyramid: Pyramid | None = None
        if not (bank is None and levels is None and mode is None):
            self.mode = "R" if mode is None else mode
            _checks.choice("mode", self.mode, ("A", "B", "C", "D", "R"))
            self.pyramid = Pyramid(_BANK if bank is None else bank, levels, ndim=2)
            for each in self.pyramid.level_banks():
                _check_bank(each)

    def forward(self, x: Tensor) -> Tensor:
        """Filter a whole clip `(..., T, H, W)`."""
        return self.stream(x)[0]

    def stream(self, x: Tensor, state: State | None = None) -> tuple[Tensor, State | None]:
        """Filter the next frames `(..., T, H, W)` of a clip, and return them with the new state.

        Chunks of any lengths give what the whole clip would. The state's size does not depend on
        time, but it carries the autograd graph if there is one: use `torch.no_grad()` to run on.

        >>> follow, clip = tsb.apps.VelocityFilter((0.5, -1)), torch.rand(9, 8, 8)
        >>> head, state = follow.stream(clip[:4])
        >>> tail, state = follow.stream(clip[4:], state)
        >>> torch.allclose(torch.cat([head, tail]), follow(clip), atol=1e-6)
        True
        """
        _check_clip(x)
        frame = Frame(x, None, 2)
        if state is not None and (not isinstance(state, State) or fixed(state.size) != frame.size):
            raise ValueError(OTHER_STATE)
        if x.numel() == 0:
            return x.clone(), state
        down, across = self.margin
        height, width = frame.size
        size = (height + 2 * down, width + 2 * across)
        splits = self._splits(make_call(frame, x, "periodization"))
        chain = chains.chain(splits, size, lowpass=True)
        recursions = self._recursions(splits, chain, size, frame)
        if state is not None and len(state.memories) != len(recursions):
            raise ValueError(OTHER_STATE)
        memories: Sequence[Memory | None] = state.memories if state else [None] * len(recursions)
        clips = x.unsqueeze(0) if x.ndim == 3 else x.flatten(0, -4)
        blocks = []
        for block in clips.split(max(_BLOCK // math.prod(size), 1), 1):
            block = block.to(frame.working_dtype)
            if down or across:
                block = nn.functional.pad(block, (across, across, down, down), "replicate")
            block, after = self._filter(block, splits, chain, recursions, memories)
            blocks.append(block[..., down : down + height, across : across + width].to(x.dtype))
            memories = after
        return torch.cat(blocks, 1).reshape(x.shape), State(frame.size, after)

    def extra_repr(self) -> str:
        down, across = self.velocity.tolist()
        return (
            f"velocity=({down:g}, {across:g}), bandwidth={self.bandwidth.item():g}, "
            f"mode={self.mode!r}, margin={self.margin}, warm_start={self.warm_start}"
        )

    def _adopt(self, name: str, value: object, shape: Vector, expected: str) -> None:
        """Keep a tensor as it is, so that gradients reach it, and freeze plain numbers."""
        try:
            tensor = torch.as_tensor(value)
        except (TypeError, ValueError, RuntimeError):
            raise ValueError(f"{name} must be {expected}, got {value!r}") from None
        if tensor.shape != shape or tensor.is_complex() or not tensor.isfinite().all():
            raise ValueError(f"{name} must be {expected}, got {value!r}")
        if tensor.requires_grad and not isinstance(tensor, nn.Parameter):
            self.register_buffer(name, tensor)
            return
        if not isinstance(tensor, nn.Parameter):
            dtype = tensor.dtype if tensor.is_floating_point() else torch.get_default_dtype()
            tensor = nn.Parameter(tensor.to(dtype, copy=True), requires_grad=False)
        self.register_parameter(name, tensor)

    def _splits(self, call: Call) -> list[Split]:
        if self.pyramid is None:
            return []
        if self.mode in ("C", "D"):
            return [_lowpass_split(bank, call) for bank in self.pyramid.level_banks()]
        return self.pyramid._splits(call)

    def _recursions(
        self, splits: list[Split], chain: list[Level], size: Vector, frame: Frame
    ) -> list[Recursion]:
        """Return the recursions of each level's details, if any, and last that of the lowpass."""
        device, dtype = frame.device, frame.working_dtype
        velocity = self.velocity.to(device, widest(device))
        bandwidth = self.bandwidth.to(device, widest(device))
        low = constant(((0,),), torch.int64, device)
        if self.pyramid is None:
            return [make_recursion(velocity, bandwidth, size, (1, 1), low, dtype)]
        recursions = []
        for j, bank in enumerate(self.pyramid.level_banks()):
            grid, factors = (
                splits[j].grid(chain[j]),
                (splits[j].matrix[0][0], splits[j].matrix[1][1]),
            )
            if self.mode == "A":
                low = constant(tuple([(c,) for c in range(math.prod(factors))]), low.dtype, device)
            if self.mode in ("A", "B", "R"):
                cells = low
                if self.mode == "R":
                    cells = strongest_cells(bank.analysis_filters(), factors)[None, 1:].to(device)
                recursions.append(make_recursion(velocity, bandwidth, grid, factors, cells, dtype))
            if j + 1 == len(splits):
                recursions.append(make_recursion(velocity, bandwidth, grid, factors, low, dtype))
            velocity = velocity / constant(factors, velocity.dtype, device)
        return recursions

    def _filter(
        self,
        block: Tensor,
        splits: list[Split],
        chain: list[Level],
        recursions: list[Recursion],
        memories: Sequence[Memory | None],
    ) -> tuple[Tensor, tuple[Memory, ...]]:
        """Filter `(batch, T, H, W)`."""
        leading = (block.shape[0], sizes(block.shape[1:2])[0])
        low, groups = block.flatten(0, 1).unsqueeze(1), []
        for split, level in zip(splits, chain, strict=True):
            low, *details = split.analyze(low.squeeze(1), level, cut=split.bands > 1)
            groups += details
        filtered, after = [], []
        for bands, recursion, memory in zip([*groups, low], recursions, memories, strict=True):
            y, memory = recursion.run(bands.unflatten(0, leading), memory, self.warm_start)
            filtered.append(y.flatten(0, 1))
            after.append(memory)
        # Mode C adds the change of the lowpass band to the input, so it needs no details either.
        y = filtered.pop() - low if self.mode == "C" else filtered.pop()
        for split, level in zip(splits[::-1], chain[::-1], strict=True):
            y = split.synthesize((y, filtered.pop()) if filtered else (y,), level).unsqueeze(1)
        y = y.squeeze(1).unflatten(0, leading)
        return block + y if self.mode == "C" else y, tuple(after)


def _lowpass_split(bank: Bank, call: Call) -> Split:
    """Return a split that computes the lowpass band alone."""
    if isinstance(bank, SeparableBank):
        factors = [_lowpass_split(factor, call) for factor in bank.factors]
        return ProductSplit(factors, lambda: _dense_lowpass_split(bank, call))
    return _dense_lowpass_split(bank, call)


def _dense_lowpass_split(bank: Bank, call: Call) -> Split:
    analysis, dual = bank._analysis_and_dual()
    # Where several bands share DC, band 0 alone would darken the picture and pattern it. Their sum,
    # weighted by their DC gains, is the lowpass band that gives a constant back.
    gains = analysis.taps.flatten(1).sum(1)
    weights = nn.functional.normalize(gains, dim=0)
    first = constant((1.0,) + (0.0,) * (analysis.bands - 1), gains.dtype, gains.device)
    weights = torch.where(weights[1:].square().sum() > _DC_LEAK, weights, first)

    def lowpass(side: Filters) -> Filters:
        taps = (weights.unsqueeze(1) * side.taps.flatten(1)).sum(0).view(1, *side.shape)
        return Filters(taps, side.origin, support=side.support)

    low, owner = None if dual is None else lowpass(dual), "this " + type(bank).__name__
    return FilterSplit(bank.lattice.rows, lowpass(analysis), low, call, owner)


def _check_bank(bank: Bank) -> None:
    (down, skew), (shear, across) = bank.lattice.rows
    if skew or shear or min(down, across) < 1 or down * across == 1:
        raise ValueError(
            f"bank must decimate rows and columns separately, got one on {bank.lattice}; "
            f"use a 1-D bank such as {_BANK!r}, or one on a diagonal lattice"
        )
    if bank._maps_integers():
        raise ValueError("the filter is linear, and this bank rounds; use one with integer=False")


def _check_clip(x: Tensor) -> None:
    _checks.tensor(x)
    if not x.is_floating_point():
        raise TypeError(f"expected real floating-point frames, got {x.dtype}; use .float()")
    if x.ndim < 3:
        raise ValueError(
            f"expected a clip (..., T, H, W), got shape {tuple(x.shape)}; one frame is x[None]"
        )
