"""A split by a cosine-modulated bank, in its fast form: a window, a fold and a DCT.

The 2KM samples under a frame are weighed by the prototype. Every cosine changes sign after 2M
samples, so the K runs of that length add up to one, and only that meets the cosines: as a matrix
for few bands, and as a DCT-IV by FFT for many.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from ... import _checks
from ..._static import sized, table, widest
from ..._tracing import is_eager, is_exported, is_traced, rounds
from ...lattice.integer import Vector
from ..geometry.borders import Border, Reads, reads
from ..geometry.plan import Level
from .base import Call, Split

# Up to here a product with the matrix of cosines is quicker than an FFT.
_FEW_BANDS = 64
# The samples that a CPU takes at a time.
_TILE = 2**19


class CosineSplit(Split):
    """Runs the orthogonal bank of a prototype of 2KM taps, in every mode but "mirror"."""

    def __init__(self, prototype: Tensor, bands: int, overlap: int, call: Call) -> None:
        self.matrix, self.bands, self.call = ((bands,),), bands, call
        self._overlap, self._taps = overlap, 2 * overlap * bands
        signs = table(_signs, (bands, overlap), call.dtype, call.device)
        self._window = prototype.to(call.device, call.dtype).view(overlap, 2 * bands) * signs
        # The window laid out for `_weigh_planes`: for the analysis, and for its transpose.
        self._kernels: tuple[Tensor, ...] = ()
        if overlap > 1 and _convolves(self._window) and is_eager():
            halves = self._window.view(overlap, 2, 1, bands).permute(3, 2, 1, 0).flip(2)
            self._kernels = (kernel := torch.cat([halves, halves]), kernel.flip(3))
        # The first sample under frame 0.
        centred = call.mode == "periodization"
        self._start = bands // 2 - self._taps // 2 if centred else bands - self._taps

    def grid(self, level: Level) -> Vector:
        if self.call.mode == "periodization":
            return (self._border(level).padded(level.size[0]) // self.bands,)
        return ((level.size[0] + self._taps - 1) // self.bands,)

    def analyze(self, x: Tensor, level: Level, *, cut: bool = False) -> tuple[Tensor, ...]:
        [frames] = self.grid(level)
        stop = self._start + self._taps + self.bands * _even(frames)
        blocks = _extend(x, self._border(level), self._start, stop).unflatten(1, (-1, self.bands))
        with _without_autocast(x.device):
            split = functools.partial(self._split_blocks, frames)
            y = _in_tiles(split, blocks, 1, 2 * self._overlap).narrow(2, 0, frames)
        return (y[:, :1].contiguous(), y[:, 1:].contiguous()) if cut else (y.contiguous(),)

    def synthesize(self, bands: tuple[Tensor, ...], level: Level) -> Tensor:
        y, [size] = _join(bands), level.size
        # One frame for `_merge` to drop, and one so that the end is cropped at every size.
        count = _even(y.shape[2] + 2)
        if self.call.mode != "periodization":
            return self._merge(_extend(y, Border("zero"), 0, count)).narrow(1, 0, size)
        y = _extend(y, Border("periodic"), -self._overlap, count + self._overlap)
        return self._merge(y).narrow(1, (self.bands + 1) // 2, size)

    def adjoint(self, bands: tuple[Tensor, ...], level: Level) -> Tensor:
        y, overhang = _join(bands), 2 * self._overlap - 1
        x = self._merge(_extend(y, Border("zero"), -overhang, _even(y.shape[2] + 1) + overhang))
        return _fold_back(x, self._border(level), self._start, level.size[0])

    def _border(self, level: Level) -> Border:
        mode = self.call.mode
        return Border(mode, level.multiple[0] if mode == "periodization" else 1)

    def _merge(self, y: Tensor) -> Tensor:
        """Return the samples under 2K frames, of an even number whose last is only padding."""
        with _without_autocast(y.device):
            return _in_tiles(self._merge_frames, y, 2, 2 * self._overlap)

    def _split_blocks(self, most: int, blocks: Tensor) -> Tensor:
        """Return the frames over an even number of blocks, whose last is only padding."""
        bands, overlap = self.bands, self._overlap
        if not self._takes_kernels(blocks):
            # A view saves a copy, but has a slow gradient.
            if overlap == 1 and is_eager() and not blocks.requires_grad:
                runs = blocks[:, :-1].flatten(1).unfold(1, 2 * bands, bands)
            else:
                runs = torch.cat([blocks[:, :-2], blocks[:, 1:-1]], 2)
            return _modulate(_weigh(runs, self._window), bands, overlap)
        planes = _weigh_planes(blocks.unsqueeze(1), self._kernels[0])
        # Dropping the frame that made the count even saves copying the result.
        count = min(planes.shape[2] - 2, most)
        first, second = planes[:, 0, :count], planes[:, 1, 1 : count + 1]
        if _takes_fft(blocks, bands):
            return _modulate(torch.cat([first, second], 2), bands, overlap)
        matrix = _matrix(blocks, bands, overlap)
        return matrix[..., :bands].bmm(first.mT).baddbmm_(matrix[..., bands:], second.mT)

    def _merge_frames(self, y: Tensor) -> Tensor:
        """A block is the second half of one run plus the first half of the next."""
        bands, overlap = self.bands, self._overlap
        if not self._takes_kernels(y):
            runs = _weigh(_demodulate(y, bands, overlap), self._window.flip(0))
            return (runs[:, :-2, bands:] + runs[:, 1:-1, :bands]).flatten(1)
        if _takes_fft(y, bands):
            runs = _demodulate(y, bands, overlap)
            planes = torch.stack([runs[:, :-2, bands:], runs[:, 1:-1, :bands]], 1)
        else:
            matrix = _matrix(y, bands, overlap)
            planes = y.new_empty(y.shape[0], 2, y.shape[2] - 2, bands)
            planes[:, 0].baddbmm_(y[:, :, :-2].mT, matrix[..., bands:], beta=0)
            planes[:, 1].baddbmm_(y[:, :, 1:-1].mT, matrix[..., :bands], beta=0)
        return _weigh_planes(planes, self._kernels[1]).flatten(1)

    def _takes_kernels(self, like: Tensor) -> bool:
        widens = self.bands % 2 and _rounds(like, "matmul")
        return bool(self._kernels) and _convolves(like) and not widens


def cosines(bands: int, overlap: int) -> NDArray[np.float64]:
    """Return `√(2/M)·cos(π(k + ½)u/M)` over the first two blocks, as `(M, 2M)`."""
    _checks.tap_count("the cosines", 2 * bands**2)
    # Reduced in integers, since the phases reach πKM and would lose as many digits.
    phases = np.outer(2 * np.arange(bands) + 1, _doubled_times(bands, overlap)) % (8 * bands)
    return np.asarray(math.sqrt(2 / bands) * np.cos(np.pi / (4 * bands) * phases))


def _even(count: int) -> int:
    """Round up for `_weigh`, but not in a graph, which would then serve only one parity."""
    return count if is_traced() else (count + 1) // 2 * 2


def _join(bands: tuple[Tensor, ...]) -> Tensor:
    return bands[0] if len(bands) == 1 else torch.cat(bands, 1)


def _extend(x: Tensor, border: Border, start: int, stop: int) -> Tensor:
    """Return the last axis from position `start`, at or before 0, to `stop`, past its end."""
    size = x.shape[-1]
    if border.rule == "zero":
        return functional.pad(x, (-start, stop - size))
    terms = [
        _weighted(x.gather(-1, index.expand(*x.shape[:-1], -1)), weight)
        for index, weight in sized(_margins, (border, start, stop), (size,), x.device)
    ]
    margins = sum(terms[1:], terms[0])
    return torch.cat([margins[..., :-start], x, margins[..., -start:]], -1)


def _fold_back(x: Tensor, border: Border, start: int, size: int) -> Tensor:
    """Apply the transpose of `_extend`."""
    inner, margins = x.narrow(1, -start, size), torch.cat([x[:, :-start], x[:, size - start :]], 1)
    for index, weight in sized(_margins, (border, start, start + x.shape[1]), (size,), x.device):
        inner = inner.scatter_add(1, index.expand_as(margins), _weighted(margins, weight))
    return inner


def _margins(border: Border, start: int, stop: int, size: Vector, device: torch.device) -> Reads:
    ends = [torch.arange(start, 0, device=device), torch.arange(size[0], stop, device=device)]
    return reads(border, torch.cat(ends), size[0])


def _weighted(values: Tensor, weight: Tensor | None) -> Tensor:
    # A zero weight would still spread NaN.
    return values if weight is None else torch.where(weight != 0, values * weight, 0)


def _in_tiles(run: Callable[[Tensor], Tensor], source: Tensor, axis: int, shared: int) -> Tensor:
    """Run pieces whose temporaries fit a CPU's cache, and join the results along their last axis.

    Pieces along `axis` share some entries, and the rest of each is an even number.
    """
    if not is_eager() or not source.is_cpu or source.numel() <= _TILE:
        return run(source)
    row, length = source[0].numel(), source.shape[axis]
    if len(source) > 1:
        groups = source.split(max(_TILE // row, 1))
        return torch.cat([_in_tiles(run, group, axis, shared) for group in groups])
    # The gradient of each overlapping piece would be as large as the whole.
    step = length if source.requires_grad else _even(max(length * _TILE // row, 8 * shared))
    starts = range(0, length - shared, step)
    pieces = [source.narrow(axis, i, min(step + shared, length - i)) for i in starts]
    return torch.cat([run(piece) for piece in pieces], -1) if pieces[1:] else run(source)


def _weigh(runs: Tensor, weights: Tensor) -> Tensor:
    """Return `Σ_i weights[i]·runs[:, m + 2i]`."""
    terms, width = weights.shape
    if terms > 1 and is_exported() and _convolves(runs):
        return functional.conv1d(runs.mT, weights.T.unsqueeze(1), dilation=2, groups=width).mT
    count = runs.shape[1] - 2 * terms + 2
    total = runs.narrow(1, 0, count) * weights[0]
    for i in range(1, terms):
        total = torch.addcmul(total, runs.narrow(1, 2 * i, count), weights[i])
    return total


def _weigh_planes(planes: Tensor, kernel: Tensor) -> Tensor:
    """Apply `_weigh` with each half of the window to `(batch, planes, blocks, M)`, in one call.

    One plane gives two, and two add up to one. Two blocks side by side are the
    channels of one pixel, since a dilation has a slow gradient.
    """
    batch, count, blocks, bands = planes.shape
    image = planes.reshape(batch, count, blocks // 2, 2 * bands).permute(0, 3, 1, 2)
    sums = functional.conv2d(image, kernel, padding=(2 - count, 0), groups=2 * bands)
    return sums.permute(0, 2, 3, 1).reshape(batch, 3 - count, 2 * sums.shape[3], bands)


def _convolves(like: Tensor) -> bool:
    """Only in float32 on a CPU is a convolution both quick and never rounded to TF32."""
    return like.is_cpu and like.dtype == torch.float32 and not _rounds(like, "conv")


def _modulate(sums: Tensor, bands: int, overlap: int) -> Tensor:
    """Turn `(batch, frames, 2M)` into subbands `(batch, M, frames)`."""
    if not _takes_fft(sums, bands):
        matrix = _matrix(sums, bands, overlap)
        return matrix.bmm(sums.to(matrix.dtype).mT).to(sums.dtype)
    into, out_of, _, _ = _orders(sums, bands, overlap)
    before, after = _twiddles(sums, bands, -1)
    left, right = sums.unflatten(2, (2, 2, bands // 2)).unbind(3)
    packed = _complex(_pick((left + right.flip(3)).flatten(2), into))
    spectrum = _fft(packed.mul_(before), inverse=True)
    return _transpose(torch.view_as_real(spectrum.mul_(after)).flatten(2)).index_select(1, out_of)


def _demodulate(y: Tensor, bands: int, overlap: int) -> Tensor:
    """Apply the transpose of `_modulate`."""
    if not _takes_fft(y, bands):
        matrix = _matrix(y, bands, overlap)
        return y.to(matrix.dtype).mT.bmm(matrix).to(y.dtype)
    _, _, out_of, into = _orders(y, bands, overlap)
    after, before = _twiddles(y, bands, 1)
    spectrum = _fft(_complex(_transpose(y.index_select(1, into))).mul_(before), inverse=False)
    folds = _pick(torch.view_as_real(spectrum.mul_(after)).flatten(2), out_of)
    folds = folds.unflatten(2, (2, bands // 2))
    return torch.cat([folds, folds.flip(3)], 3).flatten(2)


def _takes_fft(like: Tensor, bands: int) -> bool:
    # ONNX lacks complex tensors.
    return not (bands % 2 or is_exported()) and (bands > _FEW_BANDS or _rounds(like, "matmul"))


def _rounds(like: Tensor, operation: str) -> bool:
    return like.dtype == torch.float32 and rounds(operation, like.device.type)


def _matrix(like: Tensor, bands: int, overlap: int) -> Tensor:
    """Return the cosines, for each entry of the batch."""
    dtype = widest(like.device) if bands % 2 and _rounds(like, "matmul") else like.dtype
    return table(_signed_cosines, (bands, overlap), dtype, like.device).expand(
        like.shape[0], -1, -1
    )


def _orders(like: Tensor, bands: int, overlap: int) -> tuple[Tensor, ...]:
    return table(_permutations, (bands, overlap), torch.int64, like.device).unbind(0)


def _twiddles(like: Tensor, bands: int, sign: int) -> tuple[Tensor, ...]:
    turns = table(_turns, (bands, sign), like.dtype, like.device)
    return torch.view_as_complex(turns).unbind(0)


def _fft(x: Tensor, inverse: bool) -> Tensor:
    # The FFT refuses an empty batch.
    spectrum: Tensor = (
        (torch.fft.ifft if inverse else torch.fft.fft)(x, norm="ortho") if x.numel() else x
    )
    return spectrum


def _pick(x: Tensor, order: Tensor) -> Tensor:
    # Ten times as quick as `index_select` along the last of three axes.
    return x.gather(-1, order.expand_as(x))


def _complex(x: Tensor) -> Tensor:
    return torch.view_as_complex(x.unflatten(-1, (-1, 2)))


def _transpose(x: Tensor) -> Tensor:
    """Return `x.mT.contiguous()`. On a CPU, shuffling channels does that in cache-sized tiles."""
    if x.device.type != "cpu" or not is_eager():
        return x.mT.contiguous()
    batch, rows, columns = x.shape
    channels = x.reshape(batch, 1, 1, rows * columns).permute(0, 3, 1, 2)
    return torch.channel_shuffle(channels, rows).reshape(batch, columns, rows)


@contextlib.contextmanager
def _without_autocast(device: torch.device) -> Iterator[None]:
    if device.type != "meta" and torch.is_autocast_enabled(device.type):
        with torch.autocast(device.type, enabled=False):
            yield
    else:
        yield


def _doubled_times(bands: int, overlap: int) -> NDArray[np.int64]:
    """Return 2u over the first two blocks, where u is the argument of the cosines."""
    return 2 * np.arange(2 * bands) - (2 * overlap + 1) * bands + 1


def _fold(bands: int, overlap: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the input of the DCT to which each sample of two blocks goes, and with which sign."""
    times = _doubled_times(bands, overlap)
    turns = (times + 2 * bands) // (4 * bands)
    places = abs(times - 4 * bands * turns) // 2
    # The odd inputs are the imaginary parts, which the FFT takes negated.
    return places, 1 - 2 * ((turns + places) % 2)


def _signs(bands: int, overlap: int) -> NDArray[np.int64]:
    """Return all signs of the fold, for the window to carry at no cost."""
    return np.outer((-1) ** np.arange(overlap), _fold(bands, overlap)[1])


def _signed_cosines(bands: int, overlap: int) -> NDArray[np.float64]:
    return cosines(bands, overlap) * _fold(bands, overlap)[1]


def _permutations(bands: int, overlap: int) -> NDArray[np.int64]:
    """Return the orders from the folds to the FFT and from it to the bands, and their inverses."""
    places = _fold(bands, overlap)[0].reshape(2, bands)[:, : bands // 2].ravel()
    packed = np.stack([np.arange(0, bands, 2), np.arange(bands - 1, 0, -2)], 1).ravel()
    into = np.argsort(places)[packed]
    return np.stack([into, np.argsort(packed), np.argsort(into), packed])


def _turns(bands: int, sign: int) -> NDArray[np.float64]:
    """Return the factors at the folds' end of the FFT and at the bands', as `(2, M/2, 2)`."""
    steps = np.arange(bands // 2)
    angles = -sign * np.pi / bands * np.stack([steps + 0.25, steps])
    return np.stack([np.cos(angles), np.sin(angles)], -1)
