"""Folders, data sets and arrays, as people have them."""

from pathlib import Path

import numpy as np
import pytest
import torch
import torchvision
from PIL import Image
from torchsubband_training import Arrays, Batch, Images, Photographs, TorchvisionImages
from torchsubband_training.data import patches

from torchsubband.io import images


def flat(name, value, size=(20, 24), dtype=torch.uint8):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    images.write_image(name, torch.tensor(value).view(-1, 1, 1).expand(-1, *size).to(dtype))


def draw(data):
    data.setup()
    loaders = data.train_dataloader(), data.val_dataloader()
    return [torch.cat([batch.x for batch in loader]) for loader in loaders]


def test_every_kind_of_image_gives_its_luma():
    flat("set/grey.PNG", [51])
    flat("set/é à/deep.tif", [1001], (9, 70), torch.uint16)
    flat("set/é à/more/colour.bmp", [255, 0, 0], (33, 8))
    flat("set/deep colour.png", [0, 30001, 0], dtype=torch.uint16)
    flat("set/alpha.webp", [0, 0, 255, 128])
    Path("set/notes.txt").touch()
    Path("set/._grey.png").touch()
    Path("set/loop").symlink_to(Path("set").resolve())
    found = torch.cat(draw(Images("set", patch=8))).unique()
    expected = [1001 / 65535, 0.114, 0.2, 0.587 * 30001 / 65535, 0.2989]
    torch.testing.assert_close(found, torch.tensor(expected), atol=1e-6, rtol=0)


def test_no_image_is_in_both_parts():
    for value in range(20):
        flat(f"set/{value}.png", [value])
    training, validation = (set(x.unique().tolist()) for x in draw(Images("set", patch=8)))
    assert (len(training), len(validation), training & validation) == (16, 4, set())


def test_images_are_read_lazily_into_a_bounded_cache(monkeypatch):
    for value in range(12):
        flat(f"set/{value}.png", [value])
    reads, read = [], images.read_image
    monkeypatch.setattr(images, "read_image", lambda file: reads.append(file) or read(file))
    monkeypatch.setattr(patches, "CACHE_BYTES", 2**20)
    data = Images("set", patch=8, batch_size=2)
    data.setup()
    loader = data.train_dataloader()
    assert len(reads) == 2
    next(iter(loader))
    assert len(reads) <= 4
    list(loader)
    assert len(loader.dataset._cache) <= 3


def test_unusable_files_are_named_and_skipped():
    flat("set/a.png", [255])
    flat("set/b.png", [255])
    flat("set/small.png", [0], (4, 40))
    Path("set/empty.jpg").touch()
    Image.effect_noise((64, 64), 50).save("set/cut.png")
    Path("set/cut.png").write_bytes(Path("set/cut.png").read_bytes()[:500])
    with pytest.warns(UserWarning) as caught:
        training, _ = draw(Images("set", patch=8, validation=["b.png"]))
    named = sorted(str(warning.message).split(":")[0] for warning in caught)
    assert named == ["skipping cut.png", "skipping empty.jpg", "skipping small.png"]
    assert (training == 1).all()


@pytest.mark.filterwarnings("ignore:skipping")
@pytest.mark.parametrize("count", [6, 60])
def test_a_card_leaves_out_the_files_that_were_skipped(count):
    for i in range(count + 3):
        flat(f"set/{i}.png", [i])
    for i in range(count, count + 3):
        Path(f"set/{i}.png").write_bytes(Path(f"set/{i}.png").read_bytes()[:45])
    described = Images("set", patch=8, validation=["0.png", f"{count}.png"]).describe()
    assert described["validation"] == ["0.png"]
    assert described["training"] == (
        [f"{i}.png" for i in range(1, 6)] if count == 6 else "59 items"
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_file_is_never_all_of_a_part(seed):
    flat("set/a.png", [255])
    flat("set/b.png", [255])
    Path("set/phone.HEIC").touch()
    Image.effect_noise((64, 64), 50).save("set/cut.png")
    Path("set/cut.png").write_bytes(Path("set/cut.png").read_bytes()[:500])
    with pytest.warns(UserWarning, match="phone.HEIC|cut.png") as caught:
        parts = draw(Images("set", patch=8, seed=seed, steps_per_epoch=2))
    assert len(caught) == 2 and (torch.cat(parts) == 1).all()


def test_nothing_to_train_on_is_an_error():
    Path("set").mkdir()
    with pytest.raises(ValueError, match="set holds no file"):
        Images("set").setup()
    with pytest.raises(FileNotFoundError, match="missing"):
        Images("missing").setup()
    Path("set/empty.png").touch()
    with pytest.raises(ValueError, match="no item"), pytest.warns(UserWarning, match="empty"):
        Images("set").setup()


def test_a_torchvision_dataset_is_taken_as_an_object_or_a_call():
    for value in range(4):
        flat(f"set/class/{value}.png", [60 * value] * 3)
    call = {"call": "torchvision.datasets.ImageFolder", "root": "set"}
    tensors = torchvision.datasets.ImageFolder("set", torchvision.transforms.ToTensor())
    first, second = (torch.cat(draw(TorchvisionImages(d, patch=8))) for d in (call, tensors))
    torch.testing.assert_close(first, second)
    torch.testing.assert_close(first.unique(), torch.arange(4) * 60 / 255, atol=1e-4, rtol=0)


def test_the_default_photographs_need_no_download():
    data = Photographs(patch=32, steps_per_epoch=2)
    training, _ = draw(data)
    assert training.shape == (32, 32, 32) and 0 <= training.min() < training.max() <= 1
    assert [len(data.describe()[part]) for part in ("training", "validation")] == [7, 2]
    assert [name for name, _ in data.held_out()] == data.describe()["validation"]


def test_leading_axes_count_signals():
    np.save("rows.npy", np.arange(10, dtype=">i2")[:, None].repeat(50, 1))
    training, validation = draw(Arrays("rows.npy", 1, patch=16, scale=0.5))
    assert training.shape[1:] == (16,)
    values = training.unique().tolist() + validation.unique().tolist()
    assert sorted(values) == [0.5 * row for row in range(10)]


def test_a_single_volume_is_cut_into_slabs():
    np.savez_compressed("ct.npz", ct=np.indices((20, 6, 6))[0], spacing=np.ones(3))
    data = Arrays("ct.npz", 3, key="ct", patch=4, validation=0.25)
    training, validation = draw(data)
    assert training.unique().tolist() == list(range(15))
    assert validation.unique().tolist() == list(range(15, 20))
    with pytest.raises(ValueError, match="only item"):
        Arrays("ct.npz", 3, key="ct", patch=[12, 4, 4]).setup()


def test_bad_arrays_are_named():
    np.save("objects.npy", np.array([{}]), allow_pickle=True)
    np.save("complex.npy", np.ones(99, complex))
    np.save("holes.npy", np.full((2, 99), np.nan))
    Path("cut.npz").write_bytes(b"PK")
    with pytest.raises(ValueError, match=r"holes.npy\[.\] holds NaN"), pytest.warns() as caught:
        draw(Arrays(".", 1))
    assert len(caught) == 3


def test_downscaling_averages_blocks():
    np.save("ramp.npy", np.tile(np.arange(8.0), (2, 8, 1)))
    training, _ = draw(Arrays("ramp.npy", 2, patch=4, downscale=[2, 3], flips=False))
    assert (training == torch.tensor([0.5, 2.5, 4.5, 6.5])).all()


@pytest.mark.filterwarnings("ignore:.*fork", "ignore:.*worker")
def test_workers_do_not_change_the_batches():
    options = {"names": ["camera.png"], "patch": 8, "steps_per_epoch": 3, "transpose": True}
    alone, helped = (draw(Photographs(workers=n, **options))[0] for n in (0, 2))
    assert torch.equal(alone, helped)


def test_noise_belongs_to_the_patch():
    batch = Batch(torch.zeros(3, 64, 64), torch.tensor([5, 6, 7]))
    assert torch.equal(batch.randn()[1:], Batch(batch.x[1:], batch.seeds[1:]).randn())
    assert not torch.equal(batch.randn(), batch.randn(stream=1))
    assert batch.randn().std().item() == pytest.approx(1, abs=0.03)
    assert batch.rand().mean().item() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("suffix", [".png", ".webp", ".jpg", ".tif"])
def test_a_lone_turned_image_is_cut_along_its_upright_rows(suffix):
    exif = Image.Exif()
    exif[274] = 6
    Image.new("L", (100, 20)).save(f"a{suffix}", exif=exif)
    parts = Images(f"a{suffix}", patch=[24, 8]).describe()
    assert parts["training"] + parts["validation"] == [f"a{suffix}[0:76]", f"a{suffix}[76:100]"]


def test_an_image_folder_keeps_sixteen_bits():
    flat("set/class/deep.png", [30001], dtype=torch.uint16)
    data = TorchvisionImages(torchvision.datasets.ImageFolder("set"), patch=8)
    assert torch.cat(draw(data)).unique().tolist() == [pytest.approx(30001 / 65535)]


def test_an_array_with_a_damaged_header_is_skipped():
    np.save("good.npy", np.ones((2, 16)))
    Path("bad.npy").write_bytes(Path("good.npy").read_bytes().replace(b"}", b" ", 1))
    with pytest.warns(UserWarning, match="skipping bad.npy"):
        assert len(list(Arrays(".", 1, patch=8).items())) == 2
