import hashlib
import json
import os
import random
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch
from codec_fixtures import DIGESTS, FOLDER, picture, shipped_digests

import torchsubband as tsb
from torchsubband.apps import decode, encode
from torchsubband.apps.codec import container, identity, model
from torchsubband.apps.codec.version1 import model as model_1
from torchsubband.io.images import read_image
from torchsubband.zoo import catalog

FIXTURES = sorted(FOLDER.glob("*.tsb"))
FUZZ_CASES = int(os.environ.get("TORCHSUBBAND_FUZZ", 150))


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
def test_old_files_still_decode(path):
    expected, decoded = read_image(path.with_suffix(".png")), decode(path.read_bytes())
    # A float synthesis may round a rare pixel the other way on another machine.
    difference = (decoded.int() - expected.int()).abs()
    assert decoded.dtype == expected.dtype
    assert difference.max() <= ("lossless" not in path.stem)
    assert difference.float().mean() < 0.002


@pytest.mark.parametrize(
    ("module", "digest"), [(model_1, "22cd6373d0f39a1f"), (model, "98ebb82c41353898")]
)
def test_the_model_of_each_version_is_unchanged(module, digest):
    assert hashlib.sha256(module.WEIGHTS.read_bytes()).hexdigest()[:16] == digest


@pytest.mark.parametrize("name", ["v1-lossless", "v2-lossless"])
def test_the_start_of_a_stored_file_is_a_preview(name):
    data = (FOLDER / f"{name}.tsb").read_bytes()
    whole, start = decode(data).double(), decode(data[: len(data) // 2], preview=True).double()
    assert 0 < (start - whole).square().mean() < whole.var((1, 2)).mean() / 4


def test_no_shipped_bank_is_lost():
    pinned, shipped = json.loads(DIGESTS.read_text()), shipped_digests()
    missing = pinned.keys() - shipped.keys()
    lost = [
        pinned[digest] for digest in missing if not identity.find_shipped(bytes.fromhex(digest))
    ]
    assert not lost, f"old files need these banks: put their old files in {identity.RETIRED}"
    assert shipped.keys() <= pinned.keys(), "pin the new banks: python tests/codec_fixtures.py"


@pytest.fixture
def zoo(tmp_path, monkeypatch):
    def restart():
        identity.resolve.cache_clear()
        identity._build.cache_clear()

    monkeypatch.setattr(catalog, "PRETRAINED", tmp_path)
    monkeypatch.setattr(identity, "RETIRED", tmp_path / "retired")
    yield tmp_path, restart
    restart()


def test_retraining_keeps_old_files(zoo):
    folder, restart = zoo
    path, old = folder / "mine.safetensors", tsb.OrthogonalBank(2, stages=1)
    tsb.save(old, path)
    data = encode(picture(1), psnr=30, bank="mine")
    expected = decode(data)
    tsb.save(old, path, card={"description": "a new card changes no digest"})
    restart()
    assert torch.equal(decode(data), expected)
    shutil.copy(path, folder / "old")
    for parameter in old.parameters():
        parameter.data += 0.1
    tsb.save(old, path)
    restart()
    with pytest.raises(ValueError, match="upgrade"):
        decode(data)
    (folder / "retired").mkdir()
    (folder / "old").rename(folder / "retired" / "mine-1.safetensors")
    assert torch.equal(decode(data), expected)


def test_own_bank_travels_in_the_file(tmp_path, zoo):
    path = tmp_path / "elsewhere" / "own.safetensors"
    path.parent.mkdir()
    tsb.save(tsb.OrthogonalBank(2, stages=2), path)
    data = encode(picture(1), psnr=30, bank=path)
    expected = decode(data)
    path.unlink()
    zoo[1]()
    assert torch.equal(decode(data), expected)


def test_known_banks_are_named_even_as_modules():
    size = (512, 512)
    assert identity.identify(tsb.load("photo"), size) == identity.identify("photo", size)
    pyramid = tsb.Pyramid("bior4.4", 5, mode="mirror", ndim=2)
    assert identity.identify(pyramid, size) == identity.identify("bior4.4", size)
    assert len(identity.identify("photo", size)) == 8


def test_threads_do_not_matter():
    data, threads = encode(picture(3, (96, 96)), 2), torch.get_num_threads()
    expected = decode(data)
    torch.set_num_threads(threads + 2)
    try:
        assert (decode(data).int() - expected).abs().max() <= 1
    finally:
        torch.set_num_threads(threads)


def test_newer_version_says_upgrade():
    data = bytearray(FIXTURES[0].read_bytes())
    data[4] = 3
    with pytest.raises(ValueError, match="upgrade"):
        decode(data)


@pytest.mark.parametrize("size", [(2**16, 2**16), (1, 2**17), (2**40, 2**40)])
def test_huge_header_is_refused(size):
    header = container.Header(3, *size, False, 9000, identity.identify("haar", (8, 8)), b"")
    with pytest.raises(ValueError, match="over the limit"):
        decode(container.frame(container.header_bytes(header)))


def test_other_faults():
    data = FIXTURES[0].read_bytes()
    faults = [(b"", "not an image"), (b"\x89PNG", "not an image"), (data + b"\0", "follow its end")]
    for fault, cause in faults:
        with pytest.raises(ValueError, match=cause):
            decode(fault)
    with pytest.raises(ValueError, match="over the limit"):
        decode(data, max_pixels=100)
    with pytest.raises(TypeError, match="read_bytes"):
        decode("photo.tsb")


def mutate(data, rng):
    data = bytearray(data)
    # Half of the changes aim at the header, where each byte steers the most.
    at = rng.randrange(min(len(data), rng.choice([32, len(data)])))
    match rng.randrange(5):
        case 0:
            del data[at:]
        case 1:
            data[at] ^= 1 << rng.randrange(8)
        case 2:
            data[at : at + 4] = rng.choice([rng.randbytes(4), b"\xff" * 4, bytes(4)])
        case 3:
            data[at:at] = rng.randbytes(rng.randint(1, 4))
        case 4:
            del data[at : at + rng.randint(1, 8)]
    return bytes(data)


@pytest.mark.filterwarnings("ignore:periodization on this lattice pads")
def test_fuzz():
    """Damage gives a ValueError or the right image; set TORCHSUBBAND_FUZZ for more cases."""
    rng, refused = random.Random(0), 0
    files = [(path.read_bytes(), decode(path.read_bytes())) for path in FIXTURES]
    for _ in range(FUZZ_CASES):
        (data, expected), repaired = rng.choice(files), rng.random() < 0.5
        if repaired:
            changed = container.frame(mutate(container.unframe(data, False)[0], rng))
        else:
            changed = mutate(data, rng)
        preview = rng.random() < 0.5
        try:
            decoded = decode(changed, preview=preview, max_pixels=2**16)
        except ValueError as error:
            assert "\n" not in str(error)
            refused += 1
            continue
        if preview and not container.unframe(changed, True)[1]:
            # Damage that lies in an unfinished block is never read.
            body, whole = container.unframe(changed, True)[0], container.unframe(data, False)[0]
            assert whole.startswith(body)
            assert decoded.shape == expected.shape
        else:
            np.testing.assert_array_equal(decoded, expected)
    assert refused > FUZZ_CASES // 2


def test_the_codec_runs_without_the_jit():
    program = (
        "import sys, torchsubband as tsb\n"
        "image = tsb.apps.decode(sys.stdin.buffer.read())\n"
        "sys.stdout.buffer.write(tsb.apps.encode(image, 8, 'haar'))"
    )
    image, variables = picture(3, (16, 16)), os.environ | {"NUMBA_DISABLE_JIT": "1"}
    options = {"input": encode(image, lossless=True), "env": variables, "stdout": subprocess.PIPE}
    data = subprocess.run([sys.executable, "-c", program], check=True, **options).stdout
    assert (decode(data).float() - image).abs().mean() < 2
