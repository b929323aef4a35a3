"""Every family, transform and layer as a module from one tensor to a tuple of tensors.

`build(name)` returns one with random parameters. Listing it here puts it through
tests/citizenship.
"""

import os

import families
import torch
from oracles import randomize
from torch.utils import _pytree as pytree

import torchsubband as tsb


class Citizen(torch.nn.Module):
    """Runs a subject on `(batch, 2, *size)`; a nonlinearity keeps a round trip from cancelling."""

    def __init__(self, subject, size, run, **options):
        super().__init__()
        self.subject, self.size, self.run, self.options = subject, size, run, options

    def forward(self, x):
        return self.run(self.subject, x, **self.options)

    def input(self, batch=3, dtype=torch.float32, more=0):
        return torch.randn(batch, 2, *[n + more for n in self.size], dtype=dtype)


def bend(y):
    return y + 0.125 * y * y


def run_bank(bank, x, mode):
    y = bank(x, mode=mode)
    return y, bank.inverse(bend(y), x.shape, mode=mode)


def run_transform(transform, x):
    c = transform(x)
    return c.pack(), transform.inverse(c.map(bend))


def run_layer(layer, x):
    return (layer(x),)


def run_pair(layers, x):
    y = layers[0](x)
    return y, layers[1](bend(y), x.shape)


def run_flow(layers, x):
    y = layers[0](x)
    return y, layers[0].log_det(x) - layers[1].log_det(y)


def run_loss(loss, x):
    return (loss(x, x.flip(-1) * 0.5),)


class Turn(tsb.Bank):
    """A user's own family: one rotation of samples three apart, so that graphs stay small."""

    def __init__(self):
        super().__init__(2)
        self.angle = torch.nn.Parameter(torch.tensor(0.6))

    def analysis_filters(self):
        cos, sin = self.angle.double().cos(), self.angle.double().sin()
        zero = torch.zeros_like(cos)
        taps = torch.stack([cos, zero, zero, sin, -sin, zero, zero, cos])
        return tsb.Filters(taps.view(2, 4), -2, support=(0, 3))

    def synthesis_filters(self):
        return self.analysis_filters().reversed()


class Neighbour(torch.nn.Module):
    """A lifting step that works in any dtype."""

    def __init__(self):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.tensor(0.4))

    def forward(self, x):
        return self.weight * x.flip(-1)


def learned(lattice):
    return randomize(tsb.OrthogonalBank(lattice, 1))


def bank(subject, mode="periodization"):
    size = {1: (7,), 2: (5, 4), 3: (4, 3, 4)}[subject.lattice.ndim]
    return Citizen(subject, size, run_bank, mode=mode)


def family(name):
    return bank(families.build(name), "mirror" if name in families.MIRRORED else "periodization")


def transform(subject, size=None):
    return Citizen(subject, size or ((7,) if subject.ndim == 1 else (4, 4)), run_transform)


def pair(subject, size, run=run_pair, **options):
    layers = [tsb.nn.SubbandDown(subject, **options), tsb.nn.SubbandUp(subject, **options)]
    return Citizen(torch.nn.ModuleList(layers), size, run)


CITIZENS = {
    **{name: lambda name=name: family(name) for name in families.FAMILIES},
    **{name: lambda name=name: family(name) for name in families.INTEGER_FAMILIES},
    "rotated": lambda: bank(randomize(tsb.RotatedBank(tsb.OrthogonalBank(3, 0))), "smooth"),
    "untouched-axis": lambda: bank(tsb.SeparableBank(Turn(), None), "symmetric"),
    "long-period": lambda: bank(randomize(tsb.OrthogonalBank([[2, 1], [-1, 2]], 2))),
    "mixed-modes": lambda: transform(
        tsb.Pyramid(Turn(), "max", mode=("orthogonal", "zero"), ndim=2), (7, 6)
    ),
    "pyramid": lambda: transform(tsb.Pyramid(learned("quincunx"), 2)),
    "pyramid-mirror": lambda: transform(tsb.Pyramid("bior2.2", 1, mode="mirror", ndim=1)),
    "packets": lambda: transform(tsb.PacketTree(Turn(), leaves=[(0,), (1, 0), (1, 1)])),
    "undecimated": lambda: transform(tsb.Undecimated(Turn(), 2)),
    "fourier": lambda: transform(tsb.FourierPyramid(Turn(), 2)),
    "oriented": lambda: transform(tsb.OrientedBank(Turn(), 1, ndim=2)),
    "oriented-dense": lambda: transform(tsb.OrientedBank(Turn(), 1, ndim=2, decimate=False)),
    "central": lambda: pair(Turn(), (7,), mode="reflect", order="band", expand=False),
    "lifting-layer": lambda: Citizen(tsb.nn.Lifting(2, Neighbour(), Neighbour()), (7,), run_layer),
    "down-up": lambda: pair(Turn(), (7,), mode="symmetric"),
    "log-det": lambda: pair(families.build("lifting-free"), (8,), run_flow),
    "per-channel": lambda: pair(tsb.nn.PerChannel([Turn(), "haar"], ndim=1), (7,)),
    "pool": lambda: Citizen(tsb.nn.SubbandPool(Turn(), ndim=2), (5, 4), run_layer),
    "shrink": lambda: Citizen(tsb.nn.SubbandShrink(Turn(), channels=2), (7,), run_layer),
    "conv": lambda: Citizen(tsb.nn.SubbandConv(Turn(), 2, 3), (7,), run_layer),
    "loss": lambda: Citizen(tsb.nn.SubbandLoss(Turn(), p=1.5, reduction="none"), (7,), run_loss),
}
# These round, so their derivatives are straight-through and no finite difference finds them.
ROUNDING = list(families.INTEGER_FAMILIES)

# Tracing takes seconds a citizen. By default one of each class is compiled, and 2 are exported.
_FAMILIES = ["genlot", "linear-phase", "lifting", "integer", "tree-hexagonal", "rotated"]
_OTHERS = list(CITIZENS)[list(CITIZENS).index("pyramid") :]
_ALL = bool(os.environ.get("TORCHSUBBAND_TRACE_ALL"))
COMPILED = list(CITIZENS) if _ALL else _FAMILIES + _OTHERS
EXPORTED = list(CITIZENS) if _ALL else ["oriented", "log-det"]


def build(name):
    torch.manual_seed(0)
    return CITIZENS[name]()


def assert_same(actual, expected, tolerance=1e-4):
    """Compare pytrees in shape and value, relative to each tensor's largest value."""
    for found, wanted in zip(pytree.tree_leaves(actual), pytree.tree_leaves(expected), strict=True):
        scale = max(wanted.detach().abs().max().item(), 1) if wanted.numel() else 1
        torch.testing.assert_close(found, wanted, atol=tolerance * scale, rtol=0, check_dtype=False)


def energy(outputs):
    """Return a scalar that depends on every output, and on no two entries alike."""
    return sum((y.flatten().cumsum(0) * 0.1).sin().sum() for y in outputs)


def gradients(citizen, x, call=None):
    """Return the gradient of `energy` for the input and each parameter, by plain autograd."""
    x = x.detach().requires_grad_()
    value = energy((citizen if call is None else call)(x))
    return torch.autograd.grad(value, [x, *citizen.parameters()], materialize_grads=True)
