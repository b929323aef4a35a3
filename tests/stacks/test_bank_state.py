"""A bank stays the same bank through what people do to a model's tensors."""

import copy
import io
import warnings

import families
import pytest
import safetensors.torch
import torch
from bank_states import assert_same, chosen
from torch import nn
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

import torchsubband as tsb

BUILDERS = families.FAMILIES | families.INTEGER_FAMILIES
HALVES = [torch.bfloat16, torch.float16]


def assert_same_state(found, expected):
    torch.testing.assert_close(found.state_dict(), expected.state_dict(), atol=0, rtol=0)


def unchosen():
    return nn.ModuleList([type(bank)(**bank.arguments()) for bank in chosen()])


def scramble(module):
    for tensor in (*module.parameters(), *module.buffers()):
        tensor.data.fill_(-7)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"multi_avg_fn": get_ema_multi_avg_fn(0.9)},
        {"avg_fn": lambda mean, new, count: 0.9 * mean + 0.1 * new},
    ],
)
def test_averaging_with_buffers(options):
    model = chosen()
    average = AveragedModel(model, use_buffers=True, **options)
    for _ in range(5):
        average.update_parameters(model)
    assert_same(average.module, model, 1e-6)


def test_an_average_of_different_choices_still_reconstructs():
    average = AveragedModel(chosen(), use_buffers=True)
    for model in (chosen(), unchosen()):
        average.update_parameters(model)
    assert all(tsb.metrics.reconstruction_error(bank) < 1e-12 for bank in average.module)


def test_a_model_soup():
    model, soup = chosen(), unchosen()
    weights = (0.7, 0.2, 0.1)
    soup.load_state_dict({k: sum(w * v for w in weights) for k, v in model.state_dict().items()})
    assert_same(soup, model, 1e-6)


def test_choices_are_saved_as_plain_integers():
    state, file = chosen().half().state_dict(), io.BytesIO()
    torch.save(state, file)
    stored = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    for entries in (stored, copy.deepcopy(state)):
        delays = entries["1.delays"]
        assert (type(delays), delays.dtype) == (torch.Tensor, torch.int64)
        assert delays.tolist() == [7, 3, 6]


@pytest.mark.parametrize("view", [lambda t: t, lambda t: t.data, lambda t: t.detach()])
def test_copying_into_a_state_dict_reaches_the_choices(view):
    model, source = unchosen(), chosen()
    for key, tensor in model.state_dict().items():
        view(tensor).copy_(source.state_dict()[key])
    assert_same(model, source)


@pytest.mark.filterwarnings("ignore:torch.distributed is")
@pytest.mark.parametrize("then_load", [False, True])
def test_a_distributed_checkpoint(tmp_path, then_load):
    from torch.distributed import checkpoint

    model, source = unchosen(), chosen()
    checkpoint.save(source.state_dict(), checkpoint_id=tmp_path)
    state = model.state_dict()
    checkpoint.load(state, checkpoint_id=tmp_path)
    if then_load:
        model.load_state_dict(state)
    assert_same(model, source)


def test_safetensors(tmp_path):
    model, source = unchosen(), chosen()
    safetensors.torch.save_model(source, tmp_path / "model.safetensors")
    safetensors.torch.load_model(model, tmp_path / "model.safetensors")
    assert_same(model, source)


LAYERS = {
    "trainable": lambda: tsb.load("bior4.4", trainable=True),
    "float32": lambda: tsb.load("db4", trainable=True, dtype=torch.float32),
    "from-filter": lambda: tsb.OrthogonalBank.from_filter([0.5**0.5] * 2, regular=False),
    "ladder": lambda: tsb.design.three_five_bank("quincunx"),
    "shrink": lambda: tsb.nn.SubbandShrink("db2", 2, threshold=0.3, ndim=2),
    "per-channel": lambda: tsb.nn.PerChannel(tsb.OrthogonalBank(3, 1), 2),
    "velocity": lambda: tsb.apps.VelocityFilter((0.5, -1), 0.1, bank="haar", levels=1),
}


@pytest.mark.parametrize("name", [*BUILDERS, *LAYERS, *tsb.list_banks()])
def test_built_on_meta_then_reset(name):
    build = (BUILDERS | LAYERS).get(name, lambda: tsb.load(name))
    with torch.device("meta"):
        module = build()
    assert all(t.is_meta for t in (*module.parameters(), *module.buffers()))
    scramble(module.to_empty(device="cpu"))
    for part in module.modules():
        if [*part.parameters(recurse=False), *part.buffers(recurse=False)]:
            part.reset_parameters()
    assert_same_state(module, build())


def test_a_layer_built_on_meta_knows_that_its_bank_is_approximate():
    with torch.device("meta"):
        down = tsb.nn.SubbandDown("dmey", ndim=2)
    down.to_empty(device="cpu").reset_parameters()
    with pytest.raises(ValueError, match="approximate"):
        down.log_det(torch.zeros(1, 8, 8))


def test_reset_gives_a_loaded_transform_its_files_values(tmp_path):
    saved = tsb.Pyramid(families.build("tree-hexagonal"), 2).double()
    tsb.save(saved, tmp_path / "mine.safetensors")
    loaded = copy.deepcopy(tsb.load(tmp_path / "mine.safetensors", trainable=True))
    scramble(loaded)
    loaded.reset_parameters()
    assert_same(loaded, saved)


@pytest.mark.parametrize("name", BUILDERS)
def test_assigning_to_a_bank_on_meta(name):
    source = families.build(name)
    with torch.device("meta"):
        bank = BUILDERS[name]()
    bank.load_state_dict(source.state_dict(), assign=True)
    assert_same(bank, source)


@pytest.mark.parametrize("persistent", [True, False])
@pytest.mark.parametrize("way", ["plain", "assign", "empty", "empty-again"])
def test_a_checkpoint_from_before_a_fixed_layer(way, persistent):
    def build():
        pool = tsb.nn.SubbandPool(tsb.load("bior2.2", 2, persistent=persistent), mode="mirror")
        return nn.Sequential(nn.Conv2d(1, 1, 1), pool)

    torch.manual_seed(0)
    expected, x = build(), torch.randn(1, 1, 8, 8)
    with torch.device("meta" if way in ("assign", "empty") else "cpu"):
        model = build()
    if way.startswith("empty"):
        model.to_empty(device="cpu")
    model.load_state_dict(expected[:1].state_dict(), assign=way == "assign")
    assert torch.equal(model(x), expected(x))
    assert len(model.state_dict()) == (4 if persistent else 2)


def test_other_missing_keys_are_still_missed():
    with pytest.raises(RuntimeError, match=r"Missing.*synthesis_taps"):
        tsb.load("db2").load_state_dict({"analysis_taps": tsb.load("db2").analysis_taps})
    with pytest.raises(RuntimeError, match=r"Missing.*angles.*delays"):
        tsb.OrthogonalBank(2).requires_grad_(False).load_state_dict({})


@pytest.mark.parametrize("name", ["db4", "smooth-8", "glbt-8x16", "photo-denoise"])
def test_a_bank_without_keys_is_whole(name, tmp_path):
    module, expected = tsb.load(name, persistent=False), tsb.load(name)
    assert not module.state_dict() and not list(module.parameters())
    assert_same(module.half(), expected)
    tsb.save(tsb.load(name, persistent=False), tmp_path / "bank.safetensors")
    assert_same_state(tsb.load(tmp_path / "bank.safetensors"), expected)


@pytest.mark.parametrize("assign", [False, True])
@pytest.mark.parametrize("dtype", [*HALVES, torch.float32])
@pytest.mark.parametrize("name", ["db4", "coif5", "qmf-quincunx", "smooth-8", "glbt-8x16"])
def test_a_cast_checkpoint_leaves_a_fixed_bank_exact(name, dtype, assign):
    expected = tsb.load(name)
    with torch.device("meta" if assign else "cpu"):
        bank = tsb.load(name)
    cast = {key: tensor.to(dtype) for key, tensor in expected.state_dict().items()}
    for state in (cast, {key: tensor.float() for key, tensor in cast.items()}):
        with warnings.catch_warnings(action="error"):
            bank.load_state_dict(state, assign=assign)
        assert_same(bank, expected)


@pytest.mark.parametrize("dtype", HALVES)
def test_buffers_that_are_cast_directly(dtype):
    model = chosen()
    for buffer in model.buffers():
        buffer.data = buffer.to(dtype)
    assert_same(model, chosen())


@pytest.mark.parametrize(("built", "stored"), [("db4", "sym4"), ("smooth-8", "selective-8")])
def test_another_wavelets_checkpoint_wins_with_a_warning(built, stored):
    model, source = tsb.Pyramid(built, ndim=1), tsb.Pyramid(stored, ndim=1)
    with pytest.warns(UserWarning, match=r"other filters than the fixed \w+ at 'banks.0'"):
        model.load_state_dict(source.state_dict())
    assert_same(model, source)
    model.reset_parameters()
    assert_same(model, tsb.load(built))


def test_a_learned_banks_checkpoint_gives_no_warning():
    bank = tsb.load("db4", trainable=True)
    with warnings.catch_warnings(action="error"):
        bank.load_state_dict(tsb.load("sym4", trainable=True).state_dict())


def test_loaded_taps_outside_the_support_count():
    lazy = tsb.Filters([[0, 1, 0, 0], [0, 0, 1, 0]], -2, support=(1, 2))
    bank, source = tsb.FIRBank(2, lazy), tsb.load("db2")
    with pytest.warns(UserWarning, match="other filters"):
        bank.load_state_dict(source.state_dict())
    assert torch.equal(bank(torch.arange(8.0)), source(torch.arange(8.0)))


def test_the_dtype_of_a_loaded_bank():
    bank = tsb.load("db4", 2, trainable=True, dtype=torch.float32)
    assert {(p.dtype, p.requires_grad) for p in bank.parameters()} == {(torch.float32, True)}
    assert_same(bank, tsb.load("db4", 2), 1e-6)
    assert_same(tsb.load("db4", dtype=torch.bfloat16), tsb.load("db4"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trainable": True, "persistent": False}, "unsaved"),
        ({"persistent": "no"}, "persistent must be"),
        ({"dtype": torch.int32}, "dtype must be"),
        ({"dtype": "float32"}, "dtype must be"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        tsb.load("db4", **options)
