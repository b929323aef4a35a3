"""Measure perfect reconstruction after many Adam steps at a reckless learning rate.

python benchmarks/reckless_training.py [--steps 10000] [--rate 1.0]
"""

import argparse
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import torch

import torchsubband as tsb

BANKS: dict[str, Callable[[], tsb.Bank]] = {
    'OrthogonalBank("quincunx", 4)': lambda: tsb.OrthogonalBank("quincunx", 4),
    "OrthogonalBank(8, 2, linear_phase=True)": lambda: tsb.OrthogonalBank(8, 2, linear_phase=True),
    "TreeBank of two OrthogonalBank(2, 1)": lambda: tsb.TreeBank(
        tsb.OrthogonalBank(2, 1), tsb.OrthogonalBank(2, 1)
    ),
    "LinearPhaseBank(2, 3)": lambda: tsb.LinearPhaseBank(2, 3),
    "LinearPhaseBank(8, 1)": lambda: tsb.LinearPhaseBank(8, 1),
    "LiftingBank(2, 4, 4)": lambda: tsb.LiftingBank(2, 4, 4),
    'LiftingBank("quincunx", 2, 4)': lambda: tsb.LiftingBank("quincunx", 2, 4),
    "LiftingBank(2, 4, 4, integer=True)": lambda: tsb.LiftingBank(2, 4, 4, integer=True),
}


class Outcome(NamedTuple):
    """The largest errors of a round trip, relative to the signal's peak."""

    float64: float
    float32: float
    warned: bool


def train(bank: tsb.Bank, steps: int, rate: float) -> None:
    """Make the subbands of random walks sparse, which rewards shrinking the filters."""
    generator = torch.Generator().manual_seed(0)
    optimizer = torch.optim.Adam(bank.parameters(), lr=rate)
    for _ in range(steps):
        filters = bank.analysis_filters()
        # A patch of the filters' size gives one coefficient of each band.
        patches = torch.randn(16, *filters.shape, generator=generator, dtype=torch.float64)
        optimizer.zero_grad()
        (patches.cumsum(-1).flatten(1) @ filters.taps.flatten(1).T).abs().mean().backward()
        optimizer.step()


def measure(bank: tsb.Bank) -> Outcome:
    """Send 4096 samples of 8-bit noise through the bank and back."""
    size = (4096,) if bank.lattice.ndim == 1 else (64, 64)
    x = torch.randint(-128, 128, size, generator=torch.Generator().manual_seed(1))
    errors = []
    with warnings.catch_warnings(record=True, action="always") as caught, torch.no_grad():
        for signal in (x.double(), x.float()):
            errors.append(float((bank.inverse(bank(signal)) - signal).abs().max()) / 128)
    return Outcome(errors[0], errors[1], bool(caught))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=10_000)
    parser.add_argument("--rate", type=float, default=1.0)
    options = parser.parse_args()
    print("| Bank | Condition number | float64 | float32 | Warned |\n|---|---|---|---|---|")
    for name, make in BANKS.items():
        bank = make()
        train(bank, options.steps, options.rate)
        low, high = tsb.metrics.frame_bounds(bank)
        float64, float32, warned = measure(bank)
        condition = math.sqrt(high / low) if low > 0 else math.inf
        figures = f"{condition:.3g} | {float64:.0e} | {float32:.0e} | {'yes' if warned else 'no'}"
        print(f"| `{name}` | {figures} |", flush=True)


if __name__ == "__main__":
    main()
