"""Layers inside Transformers and timm, with small random models."""

import copy

import pytest
import timm
import torch
import transformers
from bank_states import assert_same, chosen
from timm.utils import ModelEmaV2, ModelEmaV3
from torch import nn

import torchsubband as tsb


class Config(transformers.PretrainedConfig):
    model_type = "subband-test"
    with_banks = True
    resets = False


class Model(transformers.PreTrainedModel):
    config_class = Config

    def __init__(self, config):
        super().__init__(config)
        self.conv = nn.Conv2d(1, 2, 3, padding=1)
        self.layers = nn.Sequential()
        if config.with_banks:
            self.layers = nn.Sequential(
                tsb.nn.SubbandDown(tsb.OrthogonalBank(3, 2), ndim=2),
                tsb.nn.SubbandShrink(tsb.load("db2", trainable=True), ndim=2),
                tsb.nn.SubbandPool("bior2.2", mode="mirror", ndim=2),
                tsb.nn.SubbandPool("smooth-8", ndim=2),
                tsb.nn.SubbandDown(tsb.load("db4", 2, persistent=False)),
            )
        self.post_init()

    def _init_weights(self, module):
        if self.config.resets and hasattr(module, "reset_parameters"):
            module.reset_parameters()

    def forward(self, x):
        return self.layers(self.conv(x))


def trained(**options):
    torch.manual_seed(0)
    model = Model(Config(**options))
    for parameter in model.parameters():
        if parameter.requires_grad:
            parameter.data += 0.1 * torch.randn_like(parameter)
    return model


@pytest.mark.parametrize("resets", [False, True])
def test_a_pretrained_model_comes_back(tmp_path, resets):
    model, x = trained(resets=resets), torch.randn(2, 1, 24, 24)
    model.layers[0].bank.factors[0].delays.copy_(torch.tensor([1, 1]))
    model.save_pretrained(tmp_path)
    loaded = Model.from_pretrained(tmp_path)
    assert torch.equal(loaded(x), model(x))
    flags = [[p.requires_grad for p in each.parameters()] for each in (loaded, model)]
    assert flags[0] == flags[1]


def test_in_bfloat16_its_fixed_banks_stay_exact(tmp_path):
    model = trained()
    model.save_pretrained(tmp_path)
    loaded = Model.from_pretrained(tmp_path, torch_dtype=torch.bfloat16)
    assert loaded(torch.randn(2, 1, 24, 24).bfloat16()).dtype == torch.bfloat16
    assert_same(loaded.layers[2:], model.layers[2:])


def test_layers_that_its_checkpoint_lacks_are_as_built(tmp_path):
    trained(with_banks=False).save_pretrained(tmp_path)
    loaded, x = Model.from_pretrained(tmp_path, config=Config()), torch.randn(2, 2, 24, 24)
    assert torch.equal(loaded.layers(x), Model(Config()).layers(x))


def test_a_timm_resnet_with_pooling_loads_its_old_checkpoint():
    torch.manual_seed(0)
    old = timm.create_model("test_resnet").eval()
    new = timm.create_model("test_resnet").eval()
    new.maxpool = nn.Sequential(
        nn.MaxPool2d(3, 1, 1), tsb.nn.SubbandPool("rbio2.2", mode="mirror", ndim=2)
    )
    new.load_state_dict(old.state_dict(), strict=True)
    old.maxpool = nn.Sequential(nn.MaxPool2d(3, 1, 1), timm.layers.BlurPool2d(old.bn1.num_features))
    x = torch.randn(1, 3, 64, 64)
    torch.testing.assert_close(new(x), old(x))


@pytest.mark.parametrize("kind", [ModelEmaV2, ModelEmaV3])
def test_timms_moving_average(kind):
    model = chosen()
    average = kind(copy.deepcopy(model), decay=0.9)
    for _ in range(5):
        average.update(model)
    assert_same(average.module, model, 1e-6)
