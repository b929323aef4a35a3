import copy
import io

import families
import pytest
import torch
from oracles import assert_close, fitting_size, randomize
from torch.utils._python_dispatch import TorchDispatchMode

import torchsubband as tsb


class Counter(TorchDispatchMode):
    calls = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        self.calls += not func.is_view
        return func(*args, **(kwargs or {}))


@pytest.mark.parametrize("name", [*families.FAMILIES, *families.INTEGER_FAMILIES])
def test_a_frozen_bank_is_the_same_bank(name):
    bank = families.build(name)
    frozen, x = tsb.freeze(bank), torch.randn(fitting_size(bank.lattice.rows, 5))
    assert not list(frozen.parameters()) and frozen.state_dict().keys() == bank.state_dict().keys()
    assert all(p.requires_grad for p in bank.parameters())
    for mode in ("periodization", *["mirror"] * (name in families.MIRRORED)):
        y = bank(x, mode=mode)
        assert_close(frozen(x, mode=mode), y, 1e-6)
        assert_close(
            frozen.inverse(y, x.shape, mode=mode), bank.inverse(y, x.shape, mode=mode), 1e-5
        )


def test_it_follows_loads_casts_copies_and_files(tmp_path):
    def build():
        return randomize(tsb.Pyramid(tsb.RotatedBank(tsb.OrthogonalBank(2), ndim=2), 2))

    frozen, other, x = tsb.freeze(tsb.freeze(build())), build(), torch.randn(9, 12).double()
    frozen.load_state_dict(other.state_dict())
    file = io.BytesIO()
    torch.save(frozen, file)
    tsb.save(frozen, tmp_path / "frozen.safetensors")
    versions = [frozen, copy.deepcopy(frozen), tsb.load(tmp_path / "frozen.safetensors")]
    versions += [torch.load(io.BytesIO(file.getvalue()), weights_only=False)]
    for version in [*versions, copy.deepcopy(frozen).half()]:
        assert_close(version(x).pack(), other(x).pack(), 1e-12)


@pytest.mark.parametrize("family", [tsb.OrthogonalBank, tsb.LiftingBank, tsb.LinearPhaseBank])
def test_it_makes_no_more_calls_than_fixed_filters(family):
    counts = []
    fixed = tsb.FIRBank(2, (bank := family(2)).analysis_filters(), bank.synthesis_filters())
    for module in (tsb.freeze(bank), fixed):
        with Counter() as counter:
            module.to("meta")
            before, _ = counter.calls, module(torch.empty(3, 16, device="meta"))
        counts.append(counter.calls - before)
    assert counts[0] <= counts[1]


def test_it_refuses_what_is_no_module():
    with pytest.raises(TypeError, match="freeze takes a bank"):
        tsb.freeze("db4")
