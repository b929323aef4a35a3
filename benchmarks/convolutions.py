"""Baselines for banks that no peer has: polyphase convolutions, in each layout that may win."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

import torchsubband as tsb

LAYOUTS = ("contiguous", "channels last", "grouped")
Points = NDArray[np.int64]


class Step(NamedTuple):
    """A periodic convolution from cosets to bands, after unshuffling by `period`."""

    period: tuple[int, ...]
    weight: Tensor
    before: list[int]


class Baseline:
    """An orthogonal pyramid whose lattice has a power 2·I, or one level of a separable 2-D bank."""

    def __init__(self, pyramid: tsb.Pyramid, layout: str, device: str) -> None:
        bank, self.layout = pyramid.level_banks()[0], layout
        self.separable = isinstance(bank, tsb.SeparableBank)
        steps = _separable_steps(bank) if self.separable else _lattice_steps(bank, pyramid.levels)
        self.steps = [step._replace(weight=step.weight.to(device)) for step in steps]

    def __call__(self, x: Tensor) -> Tensor:
        return self.merge(self.split(x)).reshape(x.shape)

    def split(self, x: Tensor) -> list[Tensor]:
        x, details = x.flatten(0, 1).unsqueeze(1), []
        for step in self.steps:
            if self.separable:
                x = x.flatten(0, 1).unsqueeze(1)
            x = self._convolve(_unshuffle(x, step.period), step.weight, step.before)
            if not self.separable:
                x, detail = x.chunk(2, 1)
                details.append(detail)
        return [*details, x]

    def merge(self, bands: list[Tensor]) -> Tensor:
        *details, x = bands
        for step in self.steps[::-1]:
            x = torch.cat([x, details.pop()], 1) if details else x
            x = x.reshape(-1, len(step.weight), *x.shape[2:])
            weight = step.weight.transpose(0, 1).flip(list(range(2, x.ndim)))
            before = [n - 1 - k for n, k in zip(weight.shape[2:], step.before, strict=True)]
            x = _shuffle(self._convolve(x, weight, before), step.period)
        return x

    def _convolve(self, x: Tensor, weight: Tensor, before: list[int]) -> Tensor:
        margins = [(k, n - 1 - k) for n, k in zip(weight.shape[2:], before, strict=True)]
        x = functional.pad(x, [n for pair in margins[::-1] for n in pair], mode="circular")
        batch, groups = len(x), len(x) if self.layout == "grouped" else 1
        x = x.reshape(batch // groups, -1, *x.shape[2:])
        if self.layout != "contiguous":
            x = x.movedim(1, -1).contiguous().movedim(-1, 1)
        convolve = functional.conv2d if x.ndim == 4 else functional.conv3d
        y = convolve(x, weight.repeat(groups, *[1] * (x.ndim - 1)), groups=groups)
        return y.reshape(batch, -1, *y.shape[2:])


def _lattice_steps(bank: tsb.Bank, levels: int) -> list[Step]:
    matrix, ndim, filters = bank.lattice.matrix.numpy(), bank.lattice.ndim, bank.analysis_filters()
    corners = np.array(list(itertools.product((0, 1), repeat=ndim)))
    bases = [np.linalg.matrix_power(matrix, j) for j in range(ndim + 1)]
    steps = [np.linalg.solve(basis, corners.T).T for basis in bases]
    cosets = [corners[np.isclose(m, m.round()).all(1)] for m in steps]
    positions, cycle = filters.positions.flatten(0, -2).numpy(), []
    for j in range(ndim):
        kernel = _kernel(filters.taps.flatten(1), positions @ bases[j].T, cosets[j : j + 2], 2)
        cycle.append(Step((1 if j else 2,) * ndim, *kernel))
    return [cycle[j % ndim] for j in range(levels)]


def _separable_steps(bank: tsb.Bank) -> list[Step]:
    factor = bank.arguments()["banks"][0]
    filters, steps = factor.analysis_filters(), []
    for unit in np.eye(2, dtype=np.int64):
        period = 1 + unit * (factor.lattice.bands - 1)
        cosets = np.arange(factor.lattice.bands)[:, None] * unit
        kernel = _kernel(
            filters.taps, filters.positions.numpy() * unit, [cosets, cosets[:1]], period
        )
        steps.append(Step(tuple(period.tolist()), *kernel))
    return steps


def _kernel(
    taps: Tensor, positions: Points, cosets: list[Points], period: Points | int
) -> tuple[Tensor, list[int]]:
    """Return the least weights from `cosets[0]` to each band's `cosets[1]`, and their padding."""
    live = taps.abs().amax(0) > 0
    shifts, phases = np.divmod(cosets[1][:, None] - positions[live.numpy()], period)
    low, inputs = shifts.min((0, 1)), cosets[0].tolist()
    weight = torch.zeros(len(taps), len(cosets[1]), len(inputs), *np.ptp(shifts, axis=(0, 1)) + 1)
    for o, t in np.ndindex(shifts.shape[:2]):
        weight[:, o, inputs.index(phases[o, t].tolist()), *shifts[o, t] - low] = taps[:, live][:, t]
    return weight.flatten(0, 1), (-low).tolist()


def _unshuffle(x: Tensor, period: tuple[int, ...]) -> Tensor:
    if math.prod(period) == 1:
        return x
    grid = [n // step for n, step in zip(x.shape[2:], period, strict=True)]
    x = x.reshape(len(x), *itertools.chain(*zip(grid, period, strict=True)))
    return x.permute(0, *range(2, x.ndim, 2), *range(1, x.ndim, 2)).reshape(len(x), -1, *grid)


def _shuffle(x: Tensor, period: tuple[int, ...]) -> Tensor:
    if math.prod(period) == 1:
        return x
    ndim, size = len(period), [n * step for n, step in zip(x.shape[2:], period, strict=True)]
    order = itertools.chain(*((1 + ndim + i, 1 + i) for i in range(ndim)))
    return torch.unflatten(x, 1, period).permute(0, *order).reshape(len(x), 1, *size)
