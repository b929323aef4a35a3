"""One or more banks of every family. Listing a bank here puts it through the contract suite.

Each entry builds a new bank; `build(name)` also moves its parameters to random values.
"""

import torch

import torchsubband as tsb


def _hexagonal_tree():
    columns = tsb.SeparableBank(None, tsb.OrthogonalBank(2, stages=1))
    return tsb.TreeBank(columns, tsb.OrthogonalBank("quincunx", stages=2), lattice="hexagonal")


def _bcc_tree():
    planes = tsb.SeparableBank(tsb.LiftingBank("quincunx", steps=2, size=2), None)
    return tsb.TreeBank(planes, tsb.LinearPhaseBank("fco", stages=1), lattice="bcc")


def _separable():
    return tsb.SeparableBank(tsb.LiftingBank(2, steps=3, size=2), tsb.LinearPhaseBank(4, stages=1))


FAMILIES = {
    "orthogonal": lambda: tsb.OrthogonalBank(2, stages=3),
    "orthogonal-3": lambda: tsb.OrthogonalBank(3, stages=2, regular=False),
    "orthogonal-quincunx": lambda: tsb.OrthogonalBank("quincunx", stages=3),
    "orthogonal-hexagonal": lambda: tsb.OrthogonalBank("hexagonal", stages=2),
    "genlot": lambda: tsb.OrthogonalBank(6, stages=2, linear_phase=True),
    "genlot-4x4": lambda: tsb.OrthogonalBank((4, 4), stages=2, linear_phase=True, regular=False),
    "genlot-2x2": lambda: tsb.OrthogonalBank((2, 2), stages=2, linear_phase=True),
    "linear-phase": lambda: tsb.LinearPhaseBank(2, stages=2, overhang=(1, 1)),
    "linear-phase-quincunx": lambda: tsb.LinearPhaseBank("quincunx", stages=3),
    "linear-phase-2x2": lambda: tsb.LinearPhaseBank((2, 2), stages=2),
    "glbt": lambda: tsb.LinearPhaseBank(4, stages=2, regular=False),
    "lifting": lambda: tsb.LiftingBank(2, steps=4, size=2),
    "lifting-free": lambda: tsb.LiftingBank(2, steps=3, size=3, symmetric=False),
    "lifting-quincunx": lambda: tsb.LiftingBank("quincunx", steps=4, size=2),
    "lifting-fco": lambda: tsb.LiftingBank("fco", steps=2, size=2, zeros=0),
    "bernstein": lambda: tsb.BernsteinBank("quincunx", degree=2),
    "reflection": lambda: tsb.OrthogonalReflection(tsb.LinearPhaseBank(2, stages=2)),
    "tree-hexagonal": _hexagonal_tree,
    "tree-bcc": _bcc_tree,
    "tree-linear-phase": lambda: tsb.TreeBank(tsb.LinearPhaseBank(2), tsb.LinearPhaseBank(2, 1)),
    "separable": _separable,
    "orthogonal-rotated": lambda: tsb.RotatedBank(tsb.OrthogonalBank(2, stages=1), ndim=2),
    "rotated-lifting": lambda: tsb.RotatedBank(tsb.LiftingBank(2, steps=2, size=2), ndim=2),
    "frame": lambda: tsb.TightFrame("quincunx", bands=3, stages=2),
    "frame-linear-phase": lambda: tsb.TightFrame(2, bands=4, stages=2, linear_phase=True),
    "frame-undecimated": lambda: tsb.TightFrame(1, bands=3, stages=2, regular=False),
    "cosine": lambda: tsb.CosineBank(3, overlap=2, regular=True),
    "cosine-fast": lambda: tsb.CosineBank(10, overlap=5, window="kbd"),
    "fir": lambda: tsb.load("bior2.2"),
}

# These round, so they are not linear. They take "periodization" and "mirror" only.
INTEGER_FAMILIES = {
    "integer": lambda: tsb.LiftingBank(2, steps=4, size=2, integer=True),
    "integer-quincunx": lambda: tsb.LiftingBank("quincunx", steps=2, size=4, integer=True),
}

FRAMES = [name for name in FAMILIES if name.startswith("frame")]
ORTHOGONAL = [
    name for name in FAMILIES if name.startswith(("orthogonal", "genlot", "tree-hex", "cosine"))
]
# One bank for each way of building taps or running a level, for the tests that are slow.
REPRESENTATIVE = ["genlot", "glbt", "lifting", "tree-hexagonal", "integer-quincunx"]
LEARNABLE = [name for name in FAMILIES if name != "fir"]
# Those that take mode="mirror".
MIRRORED = [
    "genlot",
    "genlot-4x4",
    "linear-phase",
    "linear-phase-2x2",
    "glbt",
    *[name for name in FAMILIES if name.startswith("lifting")],
    "bernstein",
    "reflection",
    "tree-linear-phase",
    "separable",
    "frame-linear-phase",
    "fir",
]


def build(name, seed=0):
    """Return a listed bank with random parameters, small enough to keep it well conditioned."""
    bank = (FAMILIES | INTEGER_FAMILIES)[name]()
    generator = torch.Generator().manual_seed(seed)
    for key, parameter in bank.named_parameters():
        scale = 1.0 if "angles" in key else 0.3 if "gains" in key else 0.05
        parameter.data += scale * torch.randn(parameter.shape, generator=generator)
    return bank
