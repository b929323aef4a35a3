import re
import runpy
from pathlib import Path

import pytest
import torch
from PIL import Image

import torchsubband as tsb
from torchsubband.io.images import write_image

main = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "demo.py"))["main"]


def test_the_demo_on_an_image_of_ones_own(capsys):
    write_image("my photo.png", torch.randint(256, (4, 101, 75), dtype=torch.uint8))
    main(["my photo.png", "--quick"])
    printed = dict(re.findall(r"^  (\D+?)  +(\S+)", capsys.readouterr().out, re.MULTILINE))
    bank = tsb.load("out/quincunx.safetensors")
    assert bank.regular and bank.lattice == tsb.Lattice("quincunx")
    assert float(printed["reconstruction error"]) < 1e-5 and int(printed["zero order"]) >= 2
    untrained = tsb.metrics.stopband_energy(tsb.OrthogonalBank("quincunx", bank.stages))
    assert float(printed["stopband energy"]) < untrained / 2 and "round trip" in printed
    with Image.open("out/demo.png") as picture:
        assert picture.width > 1000


def test_a_missing_image_stops_the_demo_before_it_trains():
    with pytest.raises(SystemExit, match=r"no file at missing\.png"):
        main(["missing.png"])
    assert not Path("out").exists()
