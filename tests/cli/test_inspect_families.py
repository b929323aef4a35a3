"""The figures that `torchsubband inspect` gives only for some families."""

import pytest

from torchsubband.cli import main


@pytest.mark.parametrize(
    ("bank", "line"),
    [
        ("cosine-4x64", "prototype attenuation 74.3 dB"),
        ("ron-shen", f"{'aliasing':22}{9 / 41:.3f}"),
    ],
)
def test_a_family_gets_the_figure_that_it_is_designed_for(bank, line, capsys):
    assert main(["inspect", bank]) == 0
    assert line in capsys.readouterr().out.splitlines()
