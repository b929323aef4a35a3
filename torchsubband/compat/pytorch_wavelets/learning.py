"""From a model's fixed wavelets to banks that learn, and back."""

from typing import TypeVar

import torch
from torch import Tensor, nn

from ...banks import Bank, SeparableBank
from ...banks.parts.restorable import first_values, has_values
from ...zoo import load
from ...zoo.wavelets import wavelet_names
from .._wavelets import named_filters
from .dwt._module import WaveletModule, same_taps

Model = TypeVar("Model", bound=nn.Module)


def unfreeze(model: Model, *, dtype: torch.dtype | None = None) -> Model:
    """Make the wavelets of a model's DWT and SWT modules learnable, in place.

    Modules with the same wavelet share one bank that starts at it, so that forward and inverse
    modules stay inverses. Call it on each block for a bank a block, and before making the
    optimiser. Haar's two taps have nothing to learn; start from `"db2"` or longer.

    Args:
        dtype: That of the new parameters, if not float64.

    >>> from torchsubband.compat.pytorch_wavelets import DWT, IDWT, unfreeze
    >>> model = unfreeze(torch.nn.Sequential(DWT(J=2, wave="db3"), IDWT(wave="db3")))
    >>> sum(parameter.numel() for parameter in model.parameters())
    2
    """
    modules = [module for module in _wavelet_modules(model) if module.bank is None]
    # Every wavelet is found and built before any module changes.
    with first_values(modules):
        names = [[_name(pair, m._inverse) for pair in m._stored_pairs()] for m in modules]
    banks: dict[str, Bank] = {
        name: load(name, trainable=True, dtype=dtype) for own in names for name in own
    }
    for module, own in zip(modules, names, strict=True):
        bank = banks[own[0]] if len(set(own)) == 1 else SeparableBank(*map(banks.get, own))
        on_meta = any([parameter.is_meta for parameter in bank.parameters()])
        module.bank = bank if on_meta else bank.to(next(module.buffers()).device)
    return model


def refreeze(model: Model) -> Model:
    """Replace the banks of a model's DWT and SWT modules by their present filters, in place.

    Its checkpoints then load strictly in pytorch_wavelets, with the learned filters.
    """
    modules = _wavelet_modules(model)
    if not all([has_values(t) for m in modules for t in (*m.parameters(), *m.buffers())]):
        raise ValueError(
            "refreeze needs whole tensors, and these are sharded or on meta; load the full "
            "state_dict into a plain copy of the model, and refreeze that"
        )
    for module in modules:
        module._follow_bank()
        module.bank = None
    return model


def _wavelet_modules(model: nn.Module) -> list[WaveletModule]:
    modules = [module for module in model.modules() if isinstance(module, WaveletModule)]
    if not modules:
        raise ValueError(
            f"this {type(model).__name__} holds no DWT or SWT module of "
            "torchsubband.compat.pytorch_wavelets; check where the model imports them from"
        )
    return modules


def _name(pair: Tensor, inverse: bool) -> str:
    """Return the wavelet that has these filters, preferring an orthogonal one."""
    for name in sorted(wavelet_names(), key=lambda name: name.startswith(("bior", "rbio"))):
        filters = torch.tensor(named_filters(name), dtype=torch.float64, device="cpu")
        if same_taps(pair, filters[2:] if inverse else filters[:2].flip(1)):
            return name
    raise ValueError(
        "a module's filters are not those of a wavelet in PyWavelets; build it with a bank "
        "instead, such as OrthogonalBank.from_filter(dec_lo)"
    )
