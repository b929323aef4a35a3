"""What every family promises. The banks are listed in `families.py`."""

import copy
import pickle

import numpy as np
import pytest
import torch
from families import (
    FAMILIES,
    FRAMES,
    INTEGER_FAMILIES,
    LEARNABLE,
    MIRRORED,
    ORTHOGONAL,
    REPRESENTATIVE,
    build,
)
from oracles import assert_close, direct_pyramid, fitting_size

import torchsubband as tsb
from torchsubband.engine.geometry.borders import MODES

every_family = pytest.mark.parametrize("name", FAMILIES)
with_integers = pytest.mark.parametrize("name", FAMILIES | INTEGER_FAMILIES)


def signal(bank, least=8, batch=()):
    return torch.randn(*batch, *fitting_size(bank.lattice.rows, least), dtype=torch.float64)


def odd_signal(bank):
    return torch.randn(2, *(11, 7, 5)[: bank.lattice.ndim], dtype=torch.float64)


def modes(name):
    return [mode for mode in MODES if mode != "mirror" or name in MIRRORED]


@every_family
def test_analysis_is_the_direct_sum(name):
    bank = build(name)
    x = signal(bank)
    assert_close(bank(x).flatten(1), direct_pyramid(x, [bank])[0])


@every_family
def test_synthesis_filters_are_those_of_the_inverse(name):
    bank = build(name)
    y = torch.randn_like(bank(signal(bank)))
    assert_close(
        tsb.functional.synthesize(y, bank.synthesis_filters(), bank.lattice), bank.inverse(y)
    )


@every_family
def test_reconstruction_and_adjoint_in_every_mode(name):
    bank = build(name)
    x = odd_signal(bank)
    for mode in modes(name):
        y = bank(x, mode=mode)
        assert_close(bank.inverse(y, x.shape, mode=mode), x, 1e-11)
        probe = torch.randn_like(y)
        assert_close((y * probe).sum(), (x * bank.adjoint(probe, x.shape, mode=mode)).sum(), 1e-9)


@every_family
def test_reconstruction_in_float32(name):
    for seed in range(3):
        bank = build(name, seed)
        x = signal(bank, 12).float()
        assert_close(bank.inverse(bank(x)), x, 1e-5)


@every_family
def test_pyramids_reconstruct_at_odd_sizes(name):
    bank = build(name)
    x = odd_signal(bank)
    for mode in {"periodization", "mirror"} & set(modes(name)):
        pyramid = tsb.Pyramid(bank, levels=2, mode=mode)
        assert_close(pyramid.inverse(pyramid(x)), x, 1e-11)


@pytest.mark.parametrize("name", [name for name in FAMILIES if name not in FRAMES])
def test_the_transmultiplexer_returns_its_input(name):
    bank = build(name)
    for mode in {"periodization", "mirror"} & set(modes(name)):
        y = torch.randn_like(bank(signal(bank), mode=mode))
        assert_close(bank(bank.inverse(y, signal(bank).shape, mode=mode), mode=mode), y, 1e-11)


@pytest.mark.parametrize("name", ORTHOGONAL + FRAMES)
def test_orthogonal_banks_and_tight_frames_keep_energy(name):
    bank = build(name)
    x = signal(bank)
    assert_close(bank(x).norm(), x.norm())


@pytest.mark.parametrize("name", [name for name in FAMILIES if name not in MIRRORED])
def test_mirror_is_refused_without_symmetry(name):
    bank = build(name)
    with pytest.raises(ValueError, match="mirror"):
        bank(signal(bank), mode="mirror")


@with_integers
def test_declared_support_and_symmetry_hold(name):
    bank = build(name)
    for filters in (bank.analysis_filters(), bank.synthesis_filters()):
        taps = filters.taps.detach().numpy()
        if filters.support is not None:
            assert not np.delete(taps.reshape(len(taps), -1), filters.support, axis=1).any()
        size = [
            2 * (n + abs(start)) + 8 for n, start in zip(filters.shape, filters.origin, strict=True)
        ]
        wrapped = filters.periodize(size).detach().numpy()
        for band, symmetry in zip(wrapped, filters.symmetry or (), strict=False):
            for axis, (s, sign) in enumerate(symmetry):
                assert_close(band.take(s - np.arange(size[axis]), axis, mode="wrap"), sign * band)


@pytest.mark.parametrize("name", LEARNABLE)
def test_gradients_match_finite_differences(name):
    bank = build(name).double()
    mode = "mirror" if name in MIRRORED else "periodization"
    x = torch.randn((5, 4, 3)[: bank.lattice.ndim], dtype=torch.float64, requires_grad=True)
    parameters = [p for p in bank.parameters() if p.numel()]

    # gradcheck perturbs its inputs in place, so the bank sees each change.
    def both_ways(x, *parameters):
        y = bank(x, mode=mode)
        return y, bank.inverse(y.sin(), x.shape, mode=mode)

    assert torch.autograd.gradcheck(both_ways, (x, *parameters), fast_mode=True)


@pytest.mark.parametrize("name", LEARNABLE)
def test_a_new_bank_learns_and_reconstructs_after_every_step(name):
    bank = FAMILIES[name]()
    x, optimizer = signal(bank), torch.optim.Adam(bank.parameters(), lr=0.01)
    target, losses = build(name)(x).detach(), []
    for _ in range(4):
        optimizer.zero_grad()
        y = bank(x)
        assert_close(bank.inverse(y), x, 1e-11)
        losses.append((y - target).square().mean())
        losses[-1].backward()
        # DistributedDataParallel fails on a parameter without a gradient, even an empty one.
        assert all(parameter.grad is not None for parameter in bank.parameters())
        optimizer.step()
    assert min(losses[1:]) < losses[0]


@pytest.mark.parametrize("name", LEARNABLE)
def test_restarts_are_seeded_and_reconstruct(name):
    first, second, x = FAMILIES[name](), FAMILIES[name](), signal(FAMILIES[name]())
    before = first(x)
    for bank in (first, second):
        bank._restart(torch.Generator().manual_seed(1))
    assert torch.equal(first(x), second(x)) and not torch.allclose(first(x), before)
    assert_close(first.inverse(first(x)), x, 1e-9)


@with_integers
def test_every_kind_of_copy_is_the_same_bank(name, tmp_path):
    bank = build(name)
    bank._restart(torch.Generator().manual_seed(2))
    restored = build(name, seed=1)
    restored.load_state_dict(bank.state_dict())
    tsb.save(bank, tmp_path / "bank.safetensors")
    loaded = tsb.load(tmp_path / "bank.safetensors")
    x = 100 * signal(bank)
    for other in (restored, loaded, copy.deepcopy(bank), pickle.loads(pickle.dumps(bank))):
        assert type(other) is type(bank) and other.lattice == bank.lattice
        assert torch.equal(other(x), bank(x))


@pytest.mark.parametrize("name", REPRESENTATIVE)
def test_compiles_to_one_graph(name):
    bank = build(name)
    mode = "mirror" if name in MIRRORED or name in INTEGER_FAMILIES else "periodization"
    x = (100 * torch.randn((5, 4, 2)[: bank.lattice.ndim], dtype=torch.float64)).round()
    torch.compiler.reset()
    compiled = torch.compile(bank, fullgraph=True, backend="eager")
    assert_close(compiled(x, mode=mode), bank(x, mode=mode), 1e-10)
