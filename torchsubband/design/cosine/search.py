"""What `fit` does for cosine banks: it starts them from designed prototypes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import nn

from ...banks.cosine import CosineBank, window_angles
from ...metrics.stopband import prototype_attenuation
from ..objective import Array
from .prototype import Designer, Start

# The usual start, and the ranges from which the others are drawn.
_FIRST, _BETAS, _EXPONENTS = Start(9.0, -3.0), (6.0, 12.0), (-2.0, 1.0)


class Outcome(NamedTuple):
    """The mean of the prototypes' relative peak powers: at the end, before, and of each start."""

    loss: float
    initial_loss: float
    start_losses: tuple[float, ...]
    evaluations: int


def cosine_banks(module: nn.Module) -> list[CosineBank]:
    """Return the cosine banks in a module that have angles to learn."""
    banks = [bank for bank in module.modules() if isinstance(bank, CosineBank)]
    return [bank for bank in banks if bank.angles.requires_grad and bank.angles.numel()]


def learns_only_prototypes(module: nn.Module) -> bool:
    angles = {bank.angles for bank in cosine_banks(module)}
    return all(p in angles for p in module.parameters() if p.requires_grad and p.numel())


def start_selective_(module: nn.Module) -> None:
    """Give each cosine bank a designed prototype, from which any loss has less far to go."""
    for bank in cosine_banks(module):
        _set(bank, Designer(bank.bands, bank.overlap, bank.regular).design(_FIRST))


@torch.no_grad()
def fit_prototypes(
    module: nn.Module,
    regular: bool,
    starts: int | None,
    generator: torch.Generator,
    progress: Callable[[int, int, float], None] | None,
) -> Outcome:
    """Leave each cosine bank with the prototype of least peak among its starts and its own."""
    banks = cosine_banks(module)
    designers = [Designer(bank.bands, bank.overlap, bank.regular or regular) for bank in banks]
    planned = starts or min(designer.usual_starts for designer in designers)
    given = [(_peak(bank), bank._turns().numpy(force=True)) for bank in banks]
    # A bank that may leak DC is no answer when the zeros are asked for.
    best = [
        (math.inf, angles) if regular and not bank.regular else (peak, angles)
        for bank, (peak, angles) in zip(banks, given, strict=True)
    ]
    queue = [_FIRST] + [_draw(generator) for _ in range(planned - 1)]
    # A new bank is not worth polishing, and counts as no start.
    polished = [bool(bank.angles.any()) for bank in banks]
    losses = []
    for number in range(planned):
        peaks = []
        for i, (bank, designer) in enumerate(zip(banks, designers, strict=True)):
            turn = number - polished[i]
            angles = designer.design(queue[turn]) if turn >= 0 else designer.polish(given[i][1])
            _set(bank, angles)
            peaks.append(_peak(bank))
            best[i] = min(best[i], (peaks[-1], angles), key=lambda entry: entry[0])
        losses.append(_mean(peaks))
        if progress is not None:
            progress(number + 1, planned, _mean([peak for peak, _ in best]))
    for bank, (_, angles) in zip(banks, best, strict=True):
        _set(bank, angles)
    loss, before = (_mean([peak for peak, _ in found]) for found in (best, given))
    return Outcome(loss, before, tuple(losses), sum(d.evaluations for d in designers))


def _draw(generator: torch.Generator) -> Start:
    shares = torch.rand(2, generator=generator, dtype=torch.float64, device="cpu").tolist()
    ranges = zip(shares, (_BETAS, _EXPONENTS), strict=True)
    return Start(*[low + share * (high - low) for share, (low, high) in ranges])


def _set(bank: CosineBank, turns: Array) -> None:
    """Give a bank all K angles of each cascade, as the least turns from its window."""
    angles, (bands, _, beta) = turns.copy(), bank._form()
    angles[:, :1] -= window_angles(bands, beta)
    angles = (angles + math.pi) % math.tau - math.pi
    bank.angles.data.copy_(torch.from_numpy(angles[:, bank.regular :]))


def _peak(bank: CosineBank) -> float:
    return math.pow(10, -prototype_attenuation(bank) / 10)


def _mean(values: list[float]) -> float:
    return sum(values) / len(values)
