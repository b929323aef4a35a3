"""The inputs and banks that are timed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pywt
from torch import Tensor

import torchsubband as tsb

Trip = Callable[[Tensor], Tensor]


class Case(NamedTuple):
    """`bank` is a PyWavelets name, or a lattice with its number of stages."""

    name: str
    shape: tuple[int, ...]
    bank: str | tuple[Any, int]
    levels: int
    channels_last: bool = False

    @property
    def ndim(self) -> int:
        return len(self.shape) - 2

    def pyramid(self, *, trainable: bool = False, mode: Any = "periodization") -> tsb.Pyramid:
        if not isinstance(self.bank, str):
            bank = tsb.OrthogonalBank(*self.bank).requires_grad_(trainable)
        elif trainable and pywt.Wavelet(self.bank).orthogonal:
            # Without the zero at π even Haar has an angle to differentiate by.
            bank = tsb.OrthogonalBank.from_filter(pywt.Wavelet(self.bank).dec_lo, regular=False)
        else:
            bank = tsb.load(self.bank, trainable=trainable)
        return tsb.Pyramid(bank, self.levels, mode=mode, ndim=self.ndim)


IMAGES, FEATURES, VOLUME = (16, 3, 256, 256), (8, 64, 64, 64), (2, 1, 96, 96, 96)

CASES = {
    case.name: case
    for case in (
        Case("images", IMAGES, "db4", 3),
        Case("features", FEATURES, "db2", 1),
        Case("haar", FEATURES, "haar", 1),
        Case("large", (1, 1, 2048, 2048), "bior4.4", 5),
        Case("audio", (32, 1, 65536), "db8", 5),
        Case("volume", VOLUME, "db2", 2),
        Case("small", (1, 3, 32, 32), "db2", 1),
        Case("deep", (32, 256, 16, 16), "db2", 1),
        Case("channels-last", FEATURES, "db2", 1, channels_last=True),
        Case("quincunx", IMAGES, ("quincunx", 5), 6),
        Case("fco", VOLUME, ("fco", 3), 3),
        Case("8x8", IMAGES, (8, 3), 1),
    )
}
LARGE = ("images", "features", "haar", "large", "audio", "volume")


def trip(pyramid: tsb.Pyramid, backend: Any = None) -> Trip:
    """Return a round trip, on the back end of this name if one is given."""

    def run(x: Tensor) -> Tensor:
        return pyramid.inverse(pyramid(x))

    return run if backend is None else tsb.backend(backend)(run)


def step(run: Trip, x: Tensor) -> Tensor:
    """Backpropagate x itself through a round trip, which must give x again."""
    leaf = x.detach().requires_grad_()
    run(leaf).backward(x)
    assert leaf.grad is not None
    return leaf.grad
