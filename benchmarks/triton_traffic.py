"""Launches and bytes of the Triton back end against ptwt, counted on `meta`. Nothing is timed."""

from typing import Any

from torch import Tensor

import torchsubband as tsb

from . import peers
from .cases import CASES, Trip
from .timing import markdown
from .traffic import Counter
from .triton_builds import Launch, recording, signal


class _Launches(Counter):
    """Also leaves out what starts no kernel on a GPU."""

    def counts(self, func: Any, tensors: list[Tensor]) -> bool:
        idle = func.is_view or "empty" in func.__name__ or "_unsafe_view" in func.__name__
        return not idle and any(tensor.is_meta for tensor in tensors)


def count(trip: Trip, x: Tensor, backward: bool) -> tuple[int, float]:
    """Return the launches of a round trip or a step, and its traffic in units of the input."""
    for _ in range(2):
        with recording() as launches, _Launches() as counter:  # type: ignore[no-untyped-call]
            y = trip(x.detach().requires_grad_(backward))
            if backward:
                y.backward(x)
    moved = counter.moved + sum(map(_bytes, launches))
    return counter.calls + len(launches), moved / x.nbytes


def _bytes(launch: Launch) -> int:
    tensors = {name: t for name, t in launch.arguments.items() if isinstance(t, Tensor)}
    return tensors.pop("low")[:, 0].nbytes + sum(tensor.nbytes for tensor in tensors.values())


def _trip(pyramid: tsb.Pyramid) -> Trip:
    pyramid.to("meta")
    return lambda x: pyramid.inverse(pyramid(x))


def report() -> str:
    rows = []
    for name, case in CASES.items():
        x, ours = signal(case), _trip(case.pyramid())
        theirs = peers.pytorch_peers(case, "meta")["ptwt"] if isinstance(case.bank, str) else None
        rows.append([name])
        for backward in (False, True):
            own = count(ours, x, backward)
            if theirs is None:
                rows[-1] += [f"{a:.3g}" for a in own]
            else:
                pairs = zip(own, count(theirs, x, backward), strict=True)
                rows[-1] += [f"{a:.3g} / {b:.3g} = {a / b:.2f}" for a, b in pairs]
    header = ["Ours / ptwt", "Trip, launches", "Trip, bytes", "Step, launches", "Step, bytes"]
    return markdown(header, rows) + "\nBytes are in inputs. The target is 0.33 for each ratio.\n"


if __name__ == "__main__":
    print(report())
