"""What a GPU would be asked to do: operator calls and bytes of one step, counted on `meta`."""

from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torchsubband as tsb

from . import peers
from .cases import CASES, LARGE, step, trip
from .timing import markdown


class Counter(TorchDispatchMode):
    """Counts the calls that are not views, and the bytes of all their operands and results."""

    calls = moved = 0

    def counts(self, func: Any, tensors: list[Tensor]) -> bool:
        return not func.is_view

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        tensors = [leaf for leaf in tree_leaves((args, kwargs, result)) if isinstance(leaf, Tensor)]
        if self.counts(func, tensors):
            self.calls += 1
            self.moved += sum(tensor.nbytes for tensor in tensors)
        return result


def count(run: Callable[[Tensor], Tensor], shape: tuple[int, ...]) -> tuple[int, float]:
    """Return the calls of a step, and its traffic in units of the input's bytes."""
    x = torch.empty(shape, device="meta")
    step(run, x)
    with Counter() as counter:  # type: ignore[no-untyped-call]
        step(run, x)
    return counter.calls, counter.moved / x.nbytes


def report() -> str:
    rows = []
    for label, name, pyramid, target in _subjects():
        case = CASES[name]
        ours = count(trip(pyramid.to("meta")), case.shape)
        theirs = count(peers.pytorch_peers(case, "meta")["ptwt"], case.shape)
        cells = [f"{a:.3g} / {b:.3g} = {a / b:.2f}×" for a, b in zip(ours, theirs, strict=True)]
        rows.append([label, *cells, target])
    return markdown(["A step on meta", "Calls, ours / ptwt", "Bytes, in inputs", "Target"], rows)


def _subjects() -> Iterator[tuple[str, str, tsb.Pyramid, str]]:
    for name in LARGE:
        yield f"{name}, fixed", name, CASES[name].pyramid(), "1× and 1×"
    yield (
        "images, fixed, symmetric",
        "images",
        CASES["images"].pyramid(mode="symmetric"),
        "1× and 1×",
    )
    for name in LARGE:
        yield f"{name}, trainable", name, CASES[name].pyramid(trainable=True), "4× and 2×"
    frozen = {
        "`photo`": tsb.load("photo"),
        "`LiftingBank(2)`": tsb.Pyramid(tsb.LiftingBank(2), 3, ndim=2),
        "quincunx `LiftingBank`": tsb.Pyramid(tsb.LiftingBank("quincunx"), 3),
    }
    for label, pyramid in frozen.items():
        assert isinstance(pyramid, tsb.Pyramid)
        yield f"images, `freeze` of {label}", "images", tsb.freeze(pyramid), "2× and 2×"


if __name__ == "__main__":
    print(report())
