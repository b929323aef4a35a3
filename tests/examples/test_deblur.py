"""The short form of the deblurring example."""

import runpy
from pathlib import Path

from PIL import Image


def test_deblurring_sharpens(tmp_path):
    main = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "deblur.py"))["main"]
    results = main(["--steps", "30", "--size", "96", "--output", str(tmp_path / "row.png")])
    assert results["restored"] > results["blurred"] + 2
    with Image.open(tmp_path / "row.png") as row:
        assert row.size == (3 * 96, 96)
