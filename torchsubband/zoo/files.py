"""Bank files: safetensors, with a JSON description and a checksum in the metadata."""

import contextvars
import hashlib
import json
import os
import warnings
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor, nn

from .._files import write_bytes
from ..banks.parts.restorable import builder
from ..banks.parts.state import whole_state
from . import hub, recipes

FORMAT_VERSION = 1
MAX_HEADER = 2**22
MAX_FILE = 2**30

_KEY = "torchsubband"

_building = contextvars.ContextVar("torchsubband_building", default=False)


def save(
    module: nn.Module, path: str | os.PathLike[str], *, card: dict[str, Any] | None = None
) -> None:
    """Write a bank or a transform to a file, which is either whole or untouched.

    Args:
        card: JSON values that describe it: the recipe, the data, measured figures.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "mine.safetensors")
    ...     tsb.save(tsb.OrthogonalBank("quincunx", stages=3), path, card={"data": "none"})
    ...     tsb.load(path).stages, tsb.card(path)
    (3, {'data': 'none'})
    """
    data = to_bytes(module, card)
    write_bytes(Path(path).expanduser(), data)


def to_bytes(module: nn.Module, card: dict[str, Any] | None = None) -> bytes:
    """Return the content of a bank file, after checking that it loads."""
    if not isinstance(module, nn.Module):
        raise TypeError(f"save takes a bank or a transform first, got {type(module).__name__}")
    if not isinstance(card, (dict, type(None))):
        raise TypeError(f"card must be a dict, got {type(card).__name__}")
    writer = recipes.Writer(whole_state(module))
    description = {"format_version": FORMAT_VERSION, **writer.module(module), "card": card or {}}
    tensors = {
        name: tensor.detach().to("cpu", copy=True).contiguous()
        for name, tensor in writer.tensors.items()
    }
    _check_finite(tensors, "cannot save")
    try:
        text = json.dumps(description, allow_nan=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"card must hold only finite JSON values: {error}") from None
    # One key, because safetensors writes several in a random order.
    metadata = {_KEY: f"{_checksum(text, tensors)} {text}"}
    data = safetensors.torch.save(tensors, metadata)
    from_bytes(data, "the file about to be written")
    return data


def read(path: Path) -> nn.Module:
    return from_bytes(_content(path), str(path))


def read_card(path: Path) -> dict[str, Any]:
    card: dict[str, Any] = _parse(_content(path), str(path))[0]["card"]
    return card


@builder
def from_bytes(data: bytes, source: str) -> nn.Module:
    """Build the module in a bank file's content; `source` names it in errors."""
    description, tensors = _parse(data, source)
    token = _building.set(True)
    try:
        with hub.no_downloads(), warnings.catch_warnings():
            # What a constructor would warn of, such as filters that do not invert, is a fault here.
            warnings.simplefilter("error", UserWarning)
            module = recipes.Reader(tensors).module(description).double()
        _fill(module, {name: tensor for name, tensor in tensors.items() if name[:1] != "@"})
    except Exception as error:
        raise ValueError(f"cannot load {source}: {error}") from error
    finally:
        _building.reset(token)
    return module


def _content(path: Path) -> bytes:
    # Constructors take a path wherever they take a bank, and a file could give them one.
    if _building.get():
        raise ValueError(f"a bank file cannot refer to another file, such as {path.name}")
    if path.stat().st_size > MAX_FILE:
        raise ValueError(f"{path} is not a bank file: it is larger than {MAX_FILE} bytes")
    return path.read_bytes()


def _parse(data: bytes, source: str) -> tuple[dict[str, Any], dict[str, Tensor]]:
    length = int.from_bytes(data[:8], "little")
    if length > MAX_HEADER:
        raise ValueError(
            f"{source} is not a bank file, or its metadata is over the limit of {MAX_HEADER} bytes"
        )
    try:
        checksum, text = json.loads(data[8 : 8 + length])["__metadata__"][_KEY].split(" ", 1)
        description = json.loads(text)
        version = description["format_version"]
        newer = version > FORMAT_VERSION
        tensors = {} if newer else safetensors.torch.load(data)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"{source} is damaged, or is not a bank file") from error
    except safetensors.SafetensorError as error:
        raise ValueError(f"{source} is damaged: {error}") from error
    if newer:
        raise ValueError(
            f"{source} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade torchsubband"
        )
    if checksum != _checksum(text, tensors):
        raise ValueError(f"{source} is damaged: its checksum does not match")
    if version != FORMAT_VERSION or not isinstance(description.get("card"), dict):
        raise ValueError(f"{source} is damaged: its version or its card is not valid")
    _check_finite(tensors, f"cannot load {source}")
    return description, tensors


def _checksum(text: str, tensors: dict[str, Tensor]) -> str:
    digest = hashlib.sha256(text.encode(errors="replace"))
    for name, tensor in sorted(tensors.items()):
        digest.update(json.dumps([name, str(tensor.dtype), list(tensor.shape)]).encode())
        if tensor.numel():
            digest.update(tensor.flatten().view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()


def _fill(module: nn.Module, tensors: dict[str, Tensor]) -> None:
    expected, found = (
        {name: (t.shape, t.is_floating_point() or t.dtype) for name, t in state.items()}
        for state in (whole_state(module), tensors)
    )
    if found != expected:
        wrong = sorted({name for name, _ in found.items() ^ expected.items()})
        raise ValueError(
            f"its arguments build a {type(module).__name__} that differs in {wrong[:5]}"
        )
    for name, tensor in tensors.items():
        if name.rpartition(".")[2] == "signs" and (tensor.abs() != 1).any():
            raise ValueError(f"{name} must hold only 1 and -1")
    module.load_state_dict(tensors, strict=False)


def _check_finite(tensors: dict[str, Tensor], problem: str) -> None:
    for name, tensor in tensors.items():
        if tensor.is_floating_point() and not tensor.double().isfinite().all():
            raise ValueError(f"{problem}: {name} holds NaN or infinity")
