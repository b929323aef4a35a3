"""Finding a bank by its name."""

import os
from pathlib import Path
from typing import Any

import torch
from torch import nn

from .. import _checks, registry
from ..banks import Bank
from ..banks.parts.restorable import Restorable, builder
from ..banks.parts.state import hide
from ..banks.separable import with_ndim
from . import files, hub
from .wavelets import wavelet_bank, wavelet_names

PRETRAINED = Path(__file__).with_name("pretrained")


def list_banks(*, wavelets: bool = False) -> list[str]:
    """Return the names of the shipped banks, and those of PyWavelets too if asked.

    >>> "db4" in tsb.list_banks(wavelets=True)
    True
    """
    shipped = sorted(path.stem for path in PRETRAINED.glob("*.safetensors"))
    return shipped + list(wavelet_names()) if wavelets else shipped


def load(
    name: str | os.PathLike[str],
    ndim: int | None = None,
    *,
    trainable: bool = False,
    persistent: bool = True,
    dtype: torch.dtype | None = None,
) -> Any:
    """Load a bank or a transform by a PyWavelets name, a shipped name, a path or an address.

    `"hf://owner/repo/file.safetensors"` is fetched from the Hugging Face Hub, which needs the `hub`
    extra. `owner/repo@revision` pins a commit, tag or branch.

    Args:
        ndim: How many axes a 1-D bank is to transform; by default the stored dimension.
        trainable: Return learnable parameters, which start at the stored filters.
        persistent: False makes it a fixed bank that adds no keys to a `state_dict`.
        dtype: That of the parameters, if not float64; FSDP wants one dtype throughout. A fixed
            wavelet has none, and keeps its exact taps.

    >>> tsb.load("db4", ndim=2).lattice
    Lattice((2, 2))
    >>> list(tsb.load("db4", persistent=False).state_dict())
    []
    """
    _checks.flag("trainable", trainable)
    if not _checks.flag("persistent", persistent) and trainable:
        raise ValueError(
            "persistent=False would leave what trainable=True learns unsaved; drop one"
        )
    if dtype is not None and not (isinstance(dtype, torch.dtype) and dtype.is_floating_point):
        raise ValueError(f"dtype must be a real floating-point torch.dtype, got {dtype!r}")
    module = _build(name, trainable, persistent)
    if dtype is not None:
        for parameter in module.parameters():
            parameter.data = parameter.data.to(dtype)
    if isinstance(module, Bank):
        return with_ndim(module, ndim)
    if ndim not in (None, getattr(module, "ndim", ndim)):
        raise ValueError(f"{str(name)!r} is a {module.ndim}-D transform, but ndim={ndim}")
    return module


def card(name: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the card of a shipped bank or a file: its recipe, data, licence and figures."""
    if isinstance(name, str) and name.lower() in wavelet_names():
        return {"source": f"PyWavelets, {name.lower()}"}
    return files.read_card(_locate(name))


@builder
def _build(name: str | os.PathLike[str], trainable: bool, persistent: bool) -> nn.Module:
    if isinstance(name, str) and name.lower() in wavelet_names():
        module: nn.Module = wavelet_bank(name.lower(), trainable)
    else:
        module = files.read(_locate(name)).requires_grad_(trainable)
        if trainable and not list(module.parameters()):
            raise ValueError(f"{str(name)!r} holds fixed filters, which cannot be trained")
    if not persistent:
        hide(module)
    for part in module.modules():
        if isinstance(part, Restorable):
            part._fixed = not trainable
    return module


def _locate(name: str | os.PathLike[str]) -> Path:
    if not isinstance(name, (str, os.PathLike)):
        raise TypeError(f"expected the name or path of a bank, got {type(name).__name__}")
    if isinstance(name, str) and name.lower() in list_banks():
        return PRETRAINED / f"{name.lower()}.safetensors"
    if isinstance(name, str) and name.startswith(hub.SCHEME):
        return hub.fetch(name)
    path = Path(name).expanduser()
    if path.is_file():
        return path
    if not isinstance(name, str) or path.suffix == ".safetensors" or len(path.parts) > 1:
        raise FileNotFoundError(f"there is no bank file at {path}")
    raise ValueError(
        f"unknown bank {name!r}; {_checks.suggestion(name, list_banks(wavelets=True))}"
    )


registry.set_loader(load)
