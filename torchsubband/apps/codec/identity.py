"""How a compressed file names its transform, such that it can be found for ever."""

import functools
import hashlib
import json
import math
from pathlib import Path
from typing import Any, Literal, TypeAlias

import torch
from torch import nn

from ..._modes import is_plain
from ...banks import Bank, FIRBank, SeparableBank
from ...banks.lifting import LiftingBank
from ...banks.parts.names import BankLike, loaded
from ...banks.separable import with_ndim
from ...engine import backend
from ...transforms import Pyramid
from ...zoo import catalog, files
from ...zoo.wavelets import wavelet_bank, wavelet_names
from . import container, own_banks

TransformLike: TypeAlias = BankLike | Pyramid
Storage: TypeAlias = Literal["whole", "compact", "digest"]

# When a shipped bank is retrained, its old file moves here, under any name.
RETIRED = catalog.PRETRAINED / "retired"

_REVERSIBLE, _WAVELET, _SHIPPED, _EMBEDDED, _ROUNDED, _ABSENT = range(6)
_DIGEST_BYTES = 6
# A bank is iterated until the lowpass band holds at most one sample in this many.
_REDUCTION = 1024


def identify(bank: TransformLike | None, size: tuple[int, int], store: Storage = "whole") -> bytes:
    """Return the identity of the pyramid that `bank` makes on an image. None is the integer 5/3."""
    if bank is None:
        return _with_levels(bytes([_REVERSIBLE]), size)
    source, pyramid = _locate(bank)
    stored = source
    if store != "whole" and source[0] == _EMBEDDED and not _is_exact(source):
        if store == "digest":
            stored = bytes([_ABSENT]) + own_banks.digest(_build(source))
        elif rounded := own_banks.pack_rounded(_build(source)):
            stored = min(source, bytes([_ROUNDED]) + rounded, key=len)
    whole = _join(source, pyramid.levels, pyramid.mode) if pyramid else _with_levels(source, size)
    return whole[: -len(source)] + stored


def complete(identity: bytes, bank: TransformLike | None) -> bytes:
    """Return an identity with `bank` in the place of a mere digest. Any other needs no bank."""
    levels, mode, stored = _split(identity)
    if stored[0] != _ABSENT:
        return identity
    if bank is None:
        raise ValueError(
            "the image holds only a digest of its bank; give the bank that it was compressed with"
        )
    source = _locate(bank)[0]
    if not own_banks.matches(_build(source), stored[1:]):
        raise ValueError("the image was compressed with another bank than the one given")
    return _join(source, levels, mode)


@functools.lru_cache(maxsize=8)
def resolve(identity: bytes) -> Pyramid:
    """Return the pyramid with this identity."""
    levels, mode, source = _split(identity)
    module = _build(source)
    if isinstance(module, Pyramid) == bool(levels):
        raise container.damaged("its bank does not match its number of levels")
    if isinstance(module, Pyramid):
        return Pyramid(module.level_banks(), mode=module.mode)
    return Pyramid(module, levels, mode=mode)


def describe(identity: bytes) -> tuple[str, str]:
    """Return a bank's name and how it is stored, without building it."""
    source = _split(identity)[2]
    kind, content = source[0], source[1:]
    if kind == _REVERSIBLE:
        return "integer 5/3", "name"
    if kind == _WAVELET and (name := content.decode("ascii", "replace")) in wavelet_names():
        return name, "name"
    if kind == _SHIPPED:
        path = find_shipped(content)
        return path.stem if path else f"unknown shipped bank {content[:8].hex()}", "name"
    if kind in (_EMBEDDED, _ROUNDED, _ABSENT):
        return "own", ("whole", "compact", "digest")[kind - _EMBEDDED]
    raise container.damaged("it names no known bank")


def digest(data: bytes) -> bytes:
    """Return a digest of the families, arguments and parameters in a bank file, not its card."""
    description, tensors = files._parse(data, "a bank file")
    recipe = [description["family"], description["arguments"]]
    hashed = hashlib.sha256(json.dumps(recipe, sort_keys=True).encode())
    for name, tensor in sorted(tensors.items()):
        hashed.update(json.dumps([name, list(tensor.shape)]).encode())
        hashed.update(tensor.double().numpy().astype("<f8").tobytes())
    return hashed.digest()[:_DIGEST_BYTES]


def find_shipped(wanted: bytes) -> Path | None:
    """Return the shipped or retired file with this digest."""
    paths = [*catalog.PRETRAINED.glob("*.safetensors"), *RETIRED.glob("*.safetensors")]
    # The default comes first, which spares most files the search.
    paths.sort(key=lambda path: path.stem != "photo")
    return next((path for path in paths if digest(path.read_bytes()) == wanted), None)


def _locate(bank: TransformLike) -> tuple[bytes, Pyramid | None]:
    """Return a bank's source. A pyramid that repeats one bank gives that bank's, and itself."""
    if isinstance(bank, str) and bank.lower() in catalog.list_banks():
        path = catalog.PRETRAINED / f"{bank.lower()}.safetensors"
        return bytes([_SHIPPED]) + digest(path.read_bytes()), None
    module = loaded(bank)
    if not isinstance(module, (Bank, Pyramid)):
        raise _unsuitable(module)
    if isinstance(module, Pyramid) and (module.levels in (0, "max") or not is_plain(module.mode)):
        raise ValueError(
            'a compressed image needs 1 or more levels and one mode other than "orthogonal", got '
            f"levels={module.levels!r} and mode={module.mode!r}; pass the bank alone"
        )
    source = _source(module)
    if isinstance(module, Pyramid) and source[0] == _EMBEDDED and len(module.banks) == 1:
        _check_axes(module.ndim)
        return _source(module.level_banks()[0]), module
    return source, None


def _source(module: Bank | Pyramid) -> bytes:
    """Return the shortest way to name a module: a wavelet's name, a digest, or its whole file."""
    if isinstance(module, SeparableBank) and len(module.factors) == 2:
        first, second = module.factors
        module = first if first is second else module
    if isinstance(module, FIRBank) and (name := _wavelet_name(module)):
        return bytes([_WAVELET]) + name.encode()
    if find_shipped(short := digest(files.to_bytes(own_banks.portable(module)))):
        return bytes([_SHIPPED]) + short
    return bytes([_EMBEDDED]) + own_banks.pack(module)


def _is_exact(source: bytes) -> bool:
    module = _build(source)
    return (module.level_banks()[0] if isinstance(module, Pyramid) else module)._maps_integers()


def _wavelet_name(bank: FIRBank) -> str | None:
    import pywt

    if bank.lattice.rows != ((2,),):
        return None
    lowpass = bank.analysis_taps[0].tolist()
    for name in wavelet_names():
        if pywt.Wavelet(name).dec_lo == lowpass:
            other = wavelet_bank(name, False)
            pairs = [
                (bank.analysis_filters(), other.analysis_filters()),
                (bank.synthesis_filters(), other.synthesis_filters()),
            ]
            if all(a.origin == b.origin and torch.equal(a.taps.cpu(), b.taps) for a, b in pairs):
                return name
    return None


@functools.lru_cache(maxsize=8)
def _build(source: bytes) -> Bank | Pyramid:
    kind, content = source[0], source[1:]
    module: nn.Module
    if kind == _REVERSIBLE and not content:
        module = LiftingBank(2, steps=2, size=2, integer=True)
    elif kind == _WAVELET and (name := content.decode("ascii", "replace")) in wavelet_names():
        module = wavelet_bank(name, False)
    elif kind == _SHIPPED:
        if (path := find_shipped(content)) is None:
            raise ValueError(
                f"the image was compressed with the shipped bank {content[:8].hex()}, which this "
                "release does not have; upgrade torchsubband"
            )
        module = files.read(path)
    elif kind == _EMBEDDED:
        module = own_banks.unpack(content)
    elif kind == _ROUNDED:
        module = own_banks.unpack_rounded(content)
    else:
        raise container.damaged("it names no known bank")
    module.requires_grad_(False)
    if isinstance(module, Pyramid):
        _check_axes(module.ndim)
        return module
    if not isinstance(module, Bank):
        raise _unsuitable(module)
    _check_axes(max(module.lattice.ndim, 2))
    return with_ndim(module, 2)


def _with_levels(source: bytes, size: tuple[int, int]) -> bytes:
    """Choose a bank's levels, and mirrored borders if it allows them."""
    bank = _build(source)
    if isinstance(bank, Pyramid):
        return _join(source, 0, "")
    reduction, levels = min(_REDUCTION, math.prod(size) // 4), 1
    while bank._iterates() and 1 < bank.lattice.bands**levels < reduction:
        levels += 1
    mirrors = source[0] == _REVERSIBLE or _mirrors(bank, levels, size)
    return _join(source, levels, "mirror" if mirrors else "periodization")


def _mirrors(bank: Bank, levels: int, size: tuple[int, int]) -> bool:
    try:
        with backend("torch"):
            Pyramid(bank, levels, mode="mirror")(torch.zeros(min(size[0], 128), min(size[1], 128)))
    except ValueError:
        return False
    return True


def _join(source: bytes, levels: int, mode: str) -> bytes:
    return container.number(levels) + (container.field(mode.encode()) if levels else b"") + source


def _split(identity: bytes) -> tuple[int, Any, bytes]:
    cursor = container.Cursor(identity)
    try:
        levels = cursor.number()
        mode = cursor.field().decode("ascii", "replace") if levels else ""
        return levels, mode, cursor.take(1) + cursor.rest()
    except EOFError:
        raise container.damaged("its bank is incomplete") from None


def _check_axes(ndim: int) -> None:
    if ndim != 2:
        raise ValueError(
            f"bank must transform two axes, or be a 1-D bank to use along both; this has {ndim}"
        )


def _unsuitable(module: Any) -> Exception:
    error = ValueError if isinstance(module, nn.Module) else TypeError
    return error(f"bank must be a Bank, a Pyramid or the name of one, got {type(module).__name__}")
