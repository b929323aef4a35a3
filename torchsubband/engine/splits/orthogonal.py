"""`OrthogonalSplit`: a periodized split whose rows at the two ends are boundary filters."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..._exactness import EXACT
from ..._static import as_tensor, if_equal, is_known, surely
from ..._tracing import is_eager
from ...filters import Filters
from ...lattice.integer import Vector
from ..geometry.extents import Region
from ..geometry.plan import Level
from .base import Split
from .boundary_rows import both_start_rows, start_rows, whole_rows


class OrthogonalSplit(Split):
    """An orthogonal map of n samples to ⌈n/2⌉ lowpass and ⌊n/2⌋ highpass coefficients.

    Args:
        periodic: The split of a 1-D two-channel orthogonal bank, with periodization.
        filters: That bank's analysis filters.
        owner: What to call the bank in errors.
    """

    def __init__(self, periodic: Split, filters: Filters, owner: str) -> None:
        self.matrix, self.bands, self.call = periodic.matrix, 2, periodic.call
        self._periodic = periodic
        before, after = -filters.origin[0], filters.origin[0] + filters.shape[0]
        half = max(before, after)
        self._rows = pad(filters.taps, (half - before, half - after)).flip(1).to(self.call.device)
        self._length = 2 * half
        # Haar needs no boundary filter, but is checked like any other.
        start, defect = start_rows(self._rows if half > 1 else pad(self._rows, (2, 2)), 0)
        if is_eager() and defect.device.type == "cpu" and defect > 10 * EXACT:
            raise ValueError(
                f'mode="orthogonal" needs orthogonal filters that are centred as PyWavelets\' are, '
                f'and those of {owner} are not; use "mirror" or "periodization"'
            )
        # Where the defect cannot be read, it must still not go unnoticed.
        self._validity = torch.where(defect > 10 * EXACT, torch.nan, 1.0)
        self._start = self._finish(start) if half > 1 else None
        self._ends: dict[int, Tensor | None] = {}
        self._both_ends: Tensor | None = None

    def grid(self, level: Level) -> Vector:
        return self._periodic.grid(level)

    def padding(self, level: Level) -> tuple[Region, ...]:
        kept, [count] = level.size[0] // 2, self.grid(level)
        return () if surely(kept == count) else ((1, ((kept, count, 1),)),)

    def analyze(self, x: Tensor, level: Level, *, cut: bool = False) -> tuple[Tensor, ...]:
        [size] = level.size
        x = self._guarded(x, size)
        if size < self._length:
            y = _analyze(x, self._finish(whole_rows(self._rows, int(size))))
            return (y[:, :1].clone(), y[:, 1:].clone()) if cut else (y,)
        start, end = self._start, self._end(size)
        bands = self._periodic.analyze(x, level, cut=cut)
        if end is None:
            return tuple([part * self._validity for part in bands])
        tail = _analyze(x[:, -end.shape[2] :], end)
        head = tail[..., :0] if start is None else _analyze(x[:, : start.shape[2]], start)
        picks = [slice(0, 1), slice(1, 2)] if cut else [slice(0, 2)]
        return tuple(
            [
                torch.cat([head[:, k], part[..., head.shape[2] : -tail.shape[2]], tail[:, k]], 2)
                for k, part in zip(picks, bands, strict=True)
            ]
        )

    def synthesize(self, bands: tuple[Tensor, ...], level: Level) -> Tensor:
        return self.adjoint(bands, level)

    def adjoint(self, bands: tuple[Tensor, ...], level: Level) -> Tensor:
        [size] = level.size
        bands = (self._guarded(bands[0], size), *bands[1:])
        if size < self._length:
            return _merge(torch.cat(bands, 1), self._finish(whole_rows(self._rows, int(size))))
        start, end = self._start, self._end(size)
        if end is None:
            return self._periodic.adjoint(bands, level) * self._validity
        first, last = 0 if start is None else start.shape[1], end.shape[1]
        inner = tuple([pad(part[..., first:-last], (first, last)) for part in bands])
        x = self._periodic.adjoint(inner, level)
        tail = _merge(torch.cat([part[..., -last:] for part in bands], 1), end)
        x[:, -end.shape[2] :] += tail
        if start is not None:
            head = _merge(torch.cat([part[..., :first] for part in bands], 1), start)
            x[:, : start.shape[2]] += head
        return x

    def _guarded(self, x: Tensor, size: int) -> Tensor:
        """Return `x`, such that an exported graph raises at a size that needs other filters."""
        if size < self._length:
            return if_equal(x, (size,), (int(size),))
        return if_equal(x, ((self._length - 1) // size,), (0,))

    def _end(self, size: int) -> Tensor | None:
        """Return the filters at the end of a signal, which is the start of its mirror image."""
        if not is_known(size):
            if self._both_ends is None:
                self._both_ends = self._finish(both_start_rows(self._rows.flip(1)).flip(2, 3))
            parity = as_tensor(size - size // 2 * 2, self.call.device)
            return torch.where(parity == 0, self._both_ends[0], self._both_ends[1])
        odd = size % 2
        if odd not in self._ends:
            self._ends[odd] = None
            if odd or self._start is not None:
                self._ends[odd] = self._finish(start_rows(self._rows.flip(1), odd)[0].flip(1, 2))
        return self._ends[odd]

    def _finish(self, filters: Tensor) -> Tensor:
        return (filters * self._validity).to(self.call.dtype)


# Products and sums, since autocast and TF32 would round a matrix product.
def _analyze(x: Tensor, filters: Tensor) -> Tensor:
    return (x[:, None, None] * filters).sum(3)


def _merge(y: Tensor, filters: Tensor) -> Tensor:
    return (y.unsqueeze(3) * filters).sum((1, 2))
