"""Time the dual tree, scattering and the steerable pyramid against their peers."""

import argparse
import functools
import time
import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

import torchsubband as tsb
from torchsubband.compat import pytorch_wavelets as compat

from . import peers
from .timing import markdown

Pair = tuple[Callable[[], Any], Callable[[], Any]]


def dual_tree(x: Tensor) -> dict[str, Pair]:
    """Three levels with the 9/7 and 14 taps. Our step also differentiates the q-shift bank."""
    library, names = peers._pytorch_wavelets(), ("antonini", "qshift_b")
    split, merge = library.DTCWTForward(*names, J=3), library.DTCWTInverse(*names)
    frozen, learning = (tsb.DualTree(tsb.load("qshift-14", trainable=t), 3) for t in (False, True))
    trips: list[Callable[[Tensor], Tensor]] = [
        lambda x: frozen.inverse(frozen(x)),
        lambda x: learning.inverse(learning(x)),
        lambda x: merge(split(x)),
    ]
    for trip in trips:
        torch.testing.assert_close(_step(trip, x[:1], x[:1]), x[:1], atol=1e-4, rtol=0)
    ours, theirs = (functools.partial(_step, trip, x, x) for trip in trips[1:])
    return {
        "dual tree, trip": (lambda: trips[0](x), lambda: trips[2](x)),
        "dual tree, step": (ours, theirs),
    }


def scattering(x: Tensor) -> dict[str, Pair]:
    theirs = peers._pytorch_wavelets().ScatLayerj2()
    with warnings.catch_warnings(action="ignore"):
        ours = compat.ScatLayerj2()
    ours.load_state_dict(theirs.state_dict())
    torch.testing.assert_close(ours(x[:1]), theirs(x[:1]), atol=1e-4, rtol=0)
    return {"scattering, order 2": (lambda: ours(x), lambda: theirs(x))}


def steerable(image: Tensor) -> dict[str, Pair]:
    """A round trip of one image in float64, which is all that pyrtools takes."""
    from pyrtools.pyramids import SteerablePyramidFreq

    def ours(complex: bool) -> Tensor:
        pyramid = tsb.SteerablePyramid(3, 4, complex=complex)
        return pyramid.inverse(pyramid(image))

    def theirs(complex: bool) -> Tensor:
        pyramid = SteerablePyramidFreq(image.numpy(), 3, 3, is_complex=complex)
        return torch.from_numpy(pyramid.recon_pyr())

    pairs: dict[str, Pair] = {}
    for name, complex in (("steerable, trip", False), ("complex steerable, trip", True)):
        pairs[name] = functools.partial(ours, complex), functools.partial(theirs, complex)
        for run in pairs[name]:
            torch.testing.assert_close(run(), image, atol=1e-3, rtol=0)
    return pairs


def _step(trip: Callable[[Tensor], Tensor], x: Tensor, gradient: Tensor) -> Tensor:
    leaf = x.detach().requires_grad_()
    trip(leaf).backward(gradient)
    assert leaf.grad is not None
    return leaf.grad


def _cpu_ms(run: Callable[[], Any]) -> float:
    start = time.process_time()
    run()
    return 1e3 * (time.process_time() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    torch.set_num_threads(1)
    torch.manual_seed(0)
    images, rows = torch.randn(16, 3, 256, 256), []
    pairs = dual_tree(images) | scattering(images[:4]) | steerable(torch.randn(512, 512).double())
    for name, pair in pairs.items():
        times = [[_cpu_ms(run) for run in pair] for _ in range(rounds)]
        ours, theirs = map(min, zip(*times, strict=True))
        rows.append([name, f"{ours:.0f}", f"{theirs:.0f}", f"{theirs / ours:.1f}×"])
    print(markdown(["CPU ms, one thread", "torchsubband", "Peer", "Lead"], rows))


if __name__ == "__main__":
    main()
