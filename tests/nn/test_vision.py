import pickle
import subprocess
import sys

import numpy as np
import PIL.Image
import pytest
import pywt
import torch
from oracles import assert_close
from torchvision import tv_tensors
from torchvision.transforms import v2

import torchsubband as tsb
from torchsubband.nn import RandomSubbandGain, ToSubbands


@pytest.mark.parametrize("kind", [ToSubbands, RandomSubbandGain])
def test_only_images_and_videos_change(kind):
    others = {
        "mask": tv_tensors.Mask(torch.rand(8, 8)),
        "boxes": tv_tensors.BoundingBoxes([[1.0, 2, 5, 6]], format="XYXY", canvas_size=(8, 8)),
        "labels": torch.tensor([3]),
        "name": "cat",
    }
    if hasattr(tv_tensors, "KeyPoints"):
        others["points"] = tv_tensors.KeyPoints([[1.0, 2]], canvas_size=(8, 8))
    image = tv_tensors.Image(torch.rand(3, 8, 8))
    pipeline = pickle.loads(pickle.dumps(v2.Compose([kind("db2")])))
    out = pipeline({"image": image, "video": tv_tensors.Video(image[None]), **others})
    assert all(out[name] is value for name, value in others.items())
    assert (type(out["image"]), type(out["video"])) == (tv_tensors.Image, tv_tensors.Video)
    assert not torch.equal(out["image"], image)
    assert torch.equal(out["image"], out["video"][0])


def test_a_plain_tensor_is_an_image():
    x = torch.rand(3, 8, 8)
    assert torch.equal(ToSubbands("db2")(x), tsb.nn.SubbandDown("db2", ndim=2)(x))


def test_each_band_gets_a_gain_of_its_own_within_the_range():
    x = torch.rand(16, 16, dtype=torch.float64)
    y = RandomSubbandGain("db2", 2, gain=(0.2, 0.6))(x)
    before, after = (pywt.wavedecn(z.numpy(), "db2", "periodization", 2) for z in (x, y))
    assert_close(after[0], before[0])
    ratios = [after[j][name] / before[j][name] for j in (1, 2) for name in before[j]]
    assert all(np.ptp(ratio) < 1e-9 and 0.2 <= ratio.mean() <= 0.6 for ratio in ratios)
    assert len({ratio.mean().round(6) for ratio in ratios}) == 6


def test_bytes_and_pil_images_are_rounded_and_clipped():
    augment = RandomSubbandGain("haar", gain=(3, 3))
    x = torch.randint(256, (3, 8, 8), dtype=torch.uint8)
    mean = (
        torch.nn.functional.avg_pool2d(x.float(), 2).repeat_interleave(2, 1).repeat_interleave(2, 2)
    )
    assert augment(x).dtype == torch.uint8
    assert_close(augment(x).float(), (3 * x.float() - 2 * mean).clamp(0, 255), 0.501)
    picture = augment(v2.functional.to_pil_image(x))
    assert torch.equal(v2.functional.pil_to_tensor(picture), augment(x))


def test_bad_input_is_named():
    for image in (torch.zeros(3, 8, 8, dtype=torch.uint8), PIL.Image.new("RGB", (8, 8))):
        with pytest.raises(TypeError, match="ToDtype"):
            ToSubbands("haar")(image)
    with pytest.raises(ValueError, match="convert"):
        RandomSubbandGain("haar")(PIL.Image.new("P", (8, 8)))
    with pytest.raises(ValueError, match=r"gain\[1\]"):
        RandomSubbandGain("haar", gain=(2, 1))


def test_the_other_layers_load_neither_torchvision_nor_the_compiler():
    code = (
        "import sys, torch, torchsubband as tsb\n"
        "tsb.nn.SubbandDown('haar', ndim=1)(torch.ones(1, 4))\n"
        "assert not {'torchvision', 'torch._dynamo'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
