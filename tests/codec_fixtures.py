"""The codec's test picture, and the stored files that every later release must still decode.

After adding or retraining a shipped bank, run `python tests/codec_fixtures.py`. It pins the new
digests and writes the missing fixtures. `--replace` also forgets the banks that are gone, which is
right only for banks that were never released.
"""

import json
import sys
from pathlib import Path

import numpy as np
import skimage.data
import torch

import torchsubband as tsb
from torchsubband.apps.codec import identity
from torchsubband.io import images
from torchsubband.zoo import catalog

FOLDER = Path(__file__).parent / "apps" / "codec" / "fixtures"
DIGESTS = FOLDER / "digests.json"


def picture(channels=3, size=(48, 64), dtype=torch.uint8):
    """A crop of scikit-image's coffee cup (CC0), with a soft-edged disc for alpha."""
    height, width = size
    crop = skimage.data.coffee()[60 : 60 + height, 160 : 160 + width].transpose(2, 0, 1) / 255
    y, x = np.mgrid[:height, :width]
    alpha = (min(size) / 2 - np.hypot(y - height / 2, x - width / 2)).clip(0, 2)[None] / 2
    colour = crop**1.1 if channels > 2 else crop.mean(0, keepdims=True)
    planes = np.concatenate([colour, alpha])[:channels]
    return images.from_float(torch.from_numpy(planes), dtype)


def shipped_digests():
    paths = sorted(catalog.PRETRAINED.glob("*.safetensors"))
    return {identity.digest(path.read_bytes()).hex(): path.stem for path in paths}


def recipes():
    torch.manual_seed(0)
    own = tsb.OrthogonalBank("quincunx", stages=3)
    rotated = tsb.RotatedBank(tsb.OrthogonalBank(4, stages=1), ndim=2)
    rotated.skew.data.normal_(0, 0.1)
    digests = {name: digest for digest, name in shipped_digests().items()}
    return {
        f"v2-photo-{digests['photo']}": (picture(3), {"bpp": 2}),
        f"v2-photo-2-{digests['photo-2']}": (picture(3, (70, 90)), {"bpp": 1, "bank": "photo-2"}),
        "v2-wavelet": (picture(4, (37, 45)), {"psnr": 34, "bank": "bior4.4"}),
        "v2-embedded": (picture(1, (32, 32), torch.uint16), {"psnr": 60, "bank": own}),
        "v2-compact": (picture(1), {"psnr": 34, "bank": rotated, "store_bank": "compact"}),
        "v2-lossless": (picture(3, (21, 19), torch.uint16), {"lossless": True}),
    }


def main(replace):
    pinned = json.loads(DIGESTS.read_text()) if DIGESTS.exists() else {}
    if replace:
        gone = [digest for digest in pinned if not identity.find_shipped(bytes.fromhex(digest))]
        for digest in gone:
            del pinned[digest]
            for path in FOLDER.glob(f"*-{digest}.*"):
                path.unlink()
    DIGESTS.write_text(json.dumps(pinned | shipped_digests(), indent=2) + "\n")
    for name, (image, options) in recipes().items():
        if not (path := FOLDER / f"{name}.tsb").exists():
            path.write_bytes(tsb.apps.encode(image, **options))
            images.write_image(path.with_suffix(".png"), tsb.apps.decode(path.read_bytes()))


if __name__ == "__main__":
    main("--replace" in sys.argv)
