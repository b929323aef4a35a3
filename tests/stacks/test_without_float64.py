"""A device that refuses float64, as Apple's does. It is imitated: the values stay on the CPU."""

import citizens
import pytest
import torch
from bank_states import assert_same
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map_only

import torchsubband as tsb
from torchsubband import _static

MPS = torch.device("mps")


class OnDevice(torch.Tensor):
    __torch_function__ = torch.nn.Parameter.__torch_function__
    device = property(lambda self: MPS)
    is_cpu = property(lambda self: False)


def place(tensor, on_device):
    if on_device and tensor.dtype in (torch.float64, torch.complex128):
        raise TypeError("the MPS framework doesn't support float64")
    kind = OnDevice if on_device else torch.Tensor
    return tensor if isinstance(tensor, OnDevice) == on_device else tensor.as_subclass(kind)


class Device(TorchFunctionMode):
    """Follows which results would lie on the device."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        args, kwargs, name = list(args), dict(kwargs or {}), getattr(function, "__name__", "")
        tensors = [t for t in tree_leaves((args, kwargs)) if isinstance(t, torch.Tensor)]
        on_device = any(isinstance(t, OnDevice) for t in tensors)
        if name in ("to", "cpu"):
            on_device = name == "to" and isinstance(tensors[-1], OnDevice)
            if len(args) > 1 and isinstance(args[1], (str, torch.device)):
                on_device, args[1] = torch.device(args[1]).type == "mps", "cpu"
        if kwargs.get("device") is not None:
            on_device, kwargs["device"] = torch.device(kwargs["device"]).type == "mps", "cpu"
        result = function(*args, **kwargs)
        if isinstance(result, torch.Size) or name == "copy_":
            return result
        return tree_map_only(torch.Tensor, lambda t: place(t, on_device), result)


@pytest.fixture(autouse=True)
def device():
    # Assigning to `.data` would not change a parameter's class.
    torch.__future__.set_overwrite_module_params_on_conversion(True)
    with Device():
        yield
    torch.__future__.set_overwrite_module_params_on_conversion(False)
    _static._cached_table.cache_clear()


def test_the_imitation_refuses_float64():
    with pytest.raises(TypeError, match="float64"):
        torch.zeros(2).to("mps").double()
    with pytest.raises(TypeError, match="float64"):
        torch.nn.Linear(1, 1).double().to("mps")


@pytest.mark.parametrize("name", citizens.CITIZENS)
def test_everything_moves_and_runs(name, monkeypatch):
    # That family of a user's asks for float64 itself.
    monkeypatch.setattr(citizens, "Turn", lambda: citizens.learned(2))
    citizen = citizens.build(name)
    x = citizen.input()
    expected = citizen(x)
    found = citizen.to("mps")(x.to("mps"))
    assert all(y.device == MPS for y in found)
    citizens.assert_same([y.cpu() for y in found], expected, 1e-3)


@pytest.mark.parametrize(
    ("name", "trainable"), [("db4", False), ("db4", True), ("smooth-8", False)]
)
def test_a_named_bank_moves_and_a_fixed_one_comes_back_exact(name, trainable):
    bank, x = tsb.load(name, 2, trainable=trainable), torch.randn(8, 8)
    expected = bank(x)
    torch.testing.assert_close(bank.to("mps")(x.to("mps")).cpu(), expected, atol=1e-5, rtol=0)
    assert_same(bank.to("cpu"), tsb.load(name, 2), 1e-6 * trainable)


@pytest.mark.parametrize("kind", [tsb.Pyramid, tsb.PacketTree])
def test_integers_stay_exact_beyond_float32(kind):
    transform = kind(tsb.LiftingBank(2, 2, 2, integer=True), 2, ndim=2)
    x = torch.randint(2**27, (9, 8), generator=torch.Generator().manual_seed(0))
    expected = transform(x).pack()
    c = transform.to("mps")(x.to("mps"))
    back = transform.inverse(c)
    assert back.device == c.pack().device == MPS
    assert torch.equal(c.pack().cpu(), expected) and torch.equal(back.cpu(), x)
