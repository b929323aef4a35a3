"""The short form of the example in which learning pays."""

import runpy
from pathlib import Path


def test_the_learned_bank_beats_the_fixed_ones(tmp_path):
    main = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "learned_texture.py"))[
        "main"
    ]
    # The whole field of rivals takes seconds, so only the best of each kind runs here.
    field = main.__globals__["fixed_pyramids"]()
    names = ("16×16 DCT, then 2×2", "32×32 DCT", "bior4.4, 3 levels", "glbt-16x32, then 2×2")
    main.__globals__["fixed_pyramids"] = lambda: {name: field[name] for name in names}
    scores = main(["--seeds", "1", "--steps", "100", "--output", str(tmp_path / "picture.png")])
    assert scores.pop("learned, seed 0") > max(scores.values()) + 0.5
    assert (tmp_path / "picture.png").stat().st_size > 10_000
