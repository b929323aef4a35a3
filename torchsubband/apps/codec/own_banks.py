"""The forms in which a file holds a bank that is not shipped: whole, rounded, or as a digest."""

import copy
import math
import struct
import zlib

import numpy as np
import torch
from torch import Tensor, nn

from ... import _checks
from ...banks import Bank, FIRBank
from ...banks.lifting import LiftingBank
from ...filters import Filters
from ...transforms import Pyramid
from ...zoo import files
from . import container

MAX_FILE = 2**26

# Rounding may move a filter by this share of its norm, which costs about 0.01 dB.
_DRIFT = 0.03
_FRACTION_BITS = range(6, 25)
_DIGEST = struct.Struct("<d")


def pack(module: Bank | Pyramid) -> bytes:
    """Return a module's whole file, under zlib."""
    return _deflate(files.to_bytes(portable(module)))


def unpack(content: bytes) -> nn.Module:
    """Undo `pack`."""
    data = container.inflate(content, MAX_FILE, "bank")
    return files.from_bytes(data, "the bank inside the compressed image")


def pack_rounded(module: Bank | Pyramid) -> bytes | None:
    """Return a module with its parameters on the coarsest grid that keeps its filters, if any does.

    A family reconstructs for every value of its parameters, so the rounded bank is as exact as the
    original. Plain taps would not be, and stay as they are.
    """
    rounded = copy.deepcopy(module).requires_grad_(False)
    if not (parameters := _roundable(rounded)):
        return None
    values, taps = torch.cat([each.flatten() for each in parameters]), _taps(rounded)
    for bits in _FRACTION_BITS:
        whole = (values * 2**bits).round()
        _assign(parameters, whole / 2**bits)
        pairs = zip(_taps(rounded), taps, strict=True)
        if all(((a - b).norm(dim=1) <= _DRIFT * b.norm(dim=1)).all() for a, b in pairs):
            break
    else:
        return None
    if whole.abs().max() >= 2**30:
        return None
    _assign(parameters, torch.zeros_like(values))
    # Small numbers of either sign get small codes, and their empty upper bytes lie together.
    codes = (2 * whole.abs() - (whole < 0).double()).numpy().astype("<u4")
    planes = codes.view(np.uint8).reshape(-1, 4).T.tobytes()
    return bytes([bits]) + container.field(pack(rounded)) + _deflate(planes)


def unpack_rounded(content: bytes) -> nn.Module:
    """Undo `pack_rounded`."""
    cursor = container.Cursor(content)
    try:
        bits, module = cursor.take(1)[0], unpack(cursor.field()).requires_grad_(False)
    except EOFError:
        raise container.damaged("its bank is incomplete") from None
    parameters = _roundable(module)
    size = 4 * sum(each.numel() for each in parameters)
    planes = container.inflate(cursor.rest(), size, "bank")
    if len(planes) != size or not size:
        raise container.damaged("its bank has too few parameters")
    codes = np.frombuffer(planes, np.uint8).reshape(4, -1).T.copy().view("<u4").astype(np.int64)
    _assign(parameters, torch.from_numpy((codes >> 1 ^ -(codes & 1)).ravel() / 2.0**bits))
    return module


def digest(module: Bank | Pyramid) -> bytes:
    """Return a weighted sum of the synthesis taps, by which `matches` knows the bank again.

    A hash would not do: the last bits of taps depend on the machine that builds them.
    """
    sides = [bank.synthesis_filters() for bank in _levels(module)]
    return _DIGEST.pack(sum(_scrambled_sum(side, level) for level, side in enumerate(sides)))


def matches(module: Bank | Pyramid, stored: bytes) -> bool:
    """Whether a module has this digest, but for float64's rounding."""
    if len(stored) != _DIGEST.size:
        raise container.damaged("the digest of its bank is incomplete")
    found, wanted = (_DIGEST.unpack(each)[0] for each in (digest(module), stored))
    return math.isclose(found, wanted, rel_tol=1e-9, abs_tol=1e-9)


def portable(module: Bank | Pyramid) -> Bank | Pyramid:
    """Return the same transform in a form that every decoder rebuilds alike."""
    if _levels(module)[0]._maps_integers():
        return _with_final_taps(module)
    homes = {type(part).__module__.partition(".")[0] for part in module.modules()}
    if homes <= {"torch", "torchsubband"}:
        return module
    if isinstance(module, Pyramid):
        banks = {bank: portable(bank) for bank in module.level_banks()}
        return Pyramid([_levels(banks[bank])[0] for bank in module.level_banks()], mode=module.mode)
    # A user's own family becomes its taps, so that a decoder needs none of the user's code.
    sides = module.analysis_filters(), module.synthesis_filters()
    return FIRBank(module.lattice, *sides, approximate=True)


def _with_final_taps(module: Bank | Pyramid) -> Bank | Pyramid:
    """Make the taps that integer ladders apply their parameters, with no moments left to impose.

    Imposing them takes floats, and another BLAS could then round a tap the other way.
    """
    module = copy.deepcopy(module).cpu().double().requires_grad_(False)
    for part in module.modules():
        if isinstance(part, LiftingBank):
            pairs = zip(part._steps_and_gains()[0], part._counts, strict=True)
            part.taps.copy_(torch.cat([taps[:count] for taps, count in pairs]))
            part.zeros = (0, 0)
    return module


def _levels(module: Bank | Pyramid) -> list[Bank]:
    return list(module.level_banks()) if isinstance(module, Pyramid) else [module]


def _taps(module: Bank | Pyramid) -> list[Tensor]:
    banks = dict.fromkeys(_levels(module))
    sides = [side for b in banks for side in (b.analysis_filters(), b.synthesis_filters())]
    return [side.taps.flatten(1).clone() for side in sides]


def _roundable(module: nn.Module) -> list[Tensor]:
    """Return the parameters, other than plain taps, in the order of their names."""
    plain = {id(p) for m in module.modules() if isinstance(m, FIRBank) for p in m.parameters()}
    named = dict(module.named_parameters())
    return [named[n] for n in sorted(named) if named[n].numel() and id(named[n]) not in plain]


def _assign(parameters: list[Tensor], values: Tensor) -> None:
    parts = values.split([each.numel() for each in parameters])
    for parameter, part in zip(parameters, parts, strict=True):
        parameter.copy_(part.view_as(parameter))


def _scrambled_sum(filters: Filters, level: int) -> float:
    y, x = filters.positions.flatten(0, 1).numpy().astype(np.int64).T[:, None]
    band = np.arange(filters.bands)[:, None]
    mixed = (7919 * y + 104729 * x + 1299709 * band + 15485863 * level + 1) % 65521
    weights = mixed**3 % 65521 / 65521 - 0.5
    return float((weights * filters.taps.numpy(force=True).reshape(weights.shape)).sum())


def _deflate(data: bytes) -> bytes:
    _checks.integer("the size of the bank's file", len(data), high=MAX_FILE)
    return zlib.compress(data, 9)
