"""The released paths of modules that have moved, which pickles and checkpoints still name."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

import torch

_PARTS = (
    "bernstein_basis cascade conditioning factorization ladder linear_cascade lists moments names "
    "rotations symmetric_factorization"
)
_CONTAINERS = "channels packets pywt_format subbands tree"
_LIBRARY = {
    **{f"banks.{name}": f"banks.parts.{name}" for name in _PARTS.split()},
    **{f"transforms.{name}": f"transforms.containers.{name}" for name in _CONTAINERS.split()},
    "apps.denoising_learned": "apps.denoising.learned",
    "apps.denoising_noise": "apps.denoising.noise",
    "apps.velocity_recursion": "apps.velocity.recursion",
    "design.orthogonalizer_cascade": "design.orthogonalizer.cascade",
    "design.orthogonalizer_torus": "design.orthogonalizer.torus",
}
_TRAINING = {
    "callbacks": "cli.callbacks",
    "compaction": "tasks.compaction",
    "denoising": "tasks.denoising",
    "design": "tasks.design",
    "patches": "data.patches",
    "sources": "data.sources",
    "task": "tasks.base",
}
MOVED = {
    f"{package}.{old}": f"{package}.{new}"
    for package, moves in (("torchsubband", _LIBRARY), ("torchsubband_training", _TRAINING))
    for old, new in moves.items()
}


class _Aliases(MetaPathFinder, Loader):
    """Imports a module that has moved when its old path is asked for, and no sooner."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def install() -> None:
    """Make the old paths importable."""
    if not any(isinstance(finder, _Aliases) for finder in sys.meta_path):
        sys.meta_path.append(_Aliases())


def allow_loading(*classes: type) -> None:
    """Let `torch.load(weights_only=True)` build these classes, under any of their paths."""
    aliases = [
        (kind, f"{old}.{kind.__name__}")
        for kind in classes
        for old, new in MOVED.items()
        if new == kind.__module__
    ]
    torch.serialization.add_safe_globals([*classes, *aliases])
