"""Timing contenders in turn, so that a noisy machine treats them alike."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import torch

Key = TypeVar("Key")


def race(
    contenders: Mapping[Key, Callable[[], Any]], rounds: int, device: str = "cpu"
) -> dict[Key, float]:
    """Return each contender's best time in ms. In a round each runs twice, or for 30 ms."""
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(rounds):
        for key, run in contenders.items():
            times: list[float] = []
            while len(times) < 2 or sum(times) < 30:
                times.append(_once(run, device))
            best[key] = min(best[key], *times)
    return best


def _once(run: Callable[[], Any], device: str) -> float:
    start = time.perf_counter()
    run()
    if device != "cpu":
        torch.accelerator.synchronize(device)
    return 1e3 * (time.perf_counter() - start)


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))
