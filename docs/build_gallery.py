"""Draw the manual's pictures and fill in the table of zoo.md: `python docs/build_gallery.py`."""

import contextlib
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import skimage.data
import torch
from matplotlib.figure import Figure

import torchsubband as tsb

DOCS = Path(__file__).resolve().parent
PAGE = DOCS / "zoo.md"


def code_of(page: Path) -> list[str]:
    return re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text(encoding="utf-8"))


def run(page: Path, folder: str | Path) -> None:
    """Run a page's code as one script, which writes its files in `folder`."""
    names = {"__name__": "page"}
    with contextlib.chdir(folder):
        for block in code_of(page):
            exec(compile(block, str(page), "exec"), names)


def table() -> str:
    """Return a row for each shipped bank, from its card."""
    rows = ["| Name | What | PR error | Zeros | Other figures |", "|---|---|---|---|---|"]
    for name in sorted(tsb.list_banks(), key=lambda name: re.sub(r"\d+", _padded, name)):
        card = tsb.card(name)
        figures = dict(card["figures"])
        error, zeros = figures.pop("reconstruction_error"), figures.pop("zero_order", "")
        others = ", ".join(f"{key.replace('_', ' ')} {_number(x)}" for key, x in figures.items())
        rows.append(f"| `{name}` | {card['description']} | {error:.0e} | {zeros} | {others} |")
    return "\n".join(rows) + "\n"


def page() -> str:
    text = PAGE.read_text(encoding="utf-8")
    return text[: text.index("| Name | What |")] + table()


def _padded(digits: re.Match[str]) -> str:
    return digits[0].zfill(4)


def _number(value: Any) -> str:
    return " ".join(map(_number, value)) if isinstance(value, list) else f"{value:.5g}"


def _save(figure: Figure, name: str) -> None:
    path = DOCS / "images" / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90, bbox_inches="tight")


def _sheet(name: str, banks: Mapping[str, Any], *panels: Callable[..., Figure]) -> None:
    """Draw a row of panels for each bank."""
    figure = Figure((11, 2.9 * len(banks)), layout="constrained")
    for row, (title, bank) in zip(figure.subfigures(len(banks)), banks.items(), strict=True):
        row.suptitle(title, x=0.005, ha="left", fontweight="bold")
        for panel, ax in zip(panels, row.subplots(1, len(panels)), strict=True):
            panel(bank, ax=ax)
    _save(figure, name)


def _families() -> dict[str, Any]:
    names = ("quincunx-smooth", "genlot-8x32", "glbt-8x16", "quincunx-gain", "bernstein-hexagonal")
    banks = {name: tsb.load(name) for name in names}
    banks |= {"db4 on both axes": tsb.load("db4", ndim=2), "qmf-9": tsb.load("qmf-9")}
    return {f"{type(bank).__name__}: {name}": bank for name, bank in banks.items()}


def _cover() -> None:
    figure = Figure((11, 5.4), layout="constrained")
    axes = figure.subplot_mosaic("RS\nWS")
    pyramid = tsb.Pyramid("quincunx-gain", levels=6)
    tsb.plot.responses(pyramid, ax=axes["R"])
    tsb.plot.wavelets(pyramid, ax=axes["W"])
    tsb.plot.subbands(pyramid, torch.from_numpy(skimage.data.camera()) / 255, ax=axes["S"])
    _save(figure, "cover")


def _tutorials() -> None:
    """Keep the pictures that the tutorials' own code draws."""
    for tutorial in DOCS.glob("tutorials/*.md"):
        with tempfile.TemporaryDirectory() as folder:
            run(tutorial, folder)
            for picture in Path(folder).glob("*.png"):
                shutil.copy(picture, DOCS / "images")


def main() -> None:
    PAGE.write_text(page(), encoding="utf-8")
    _cover()
    _tutorials()
    _sheet("families", _families(), tsb.plot.responses, tsb.plot.taps)
    for name, banks in {
        "zoo-1d": ("selective-32", "smooth-20", "orthogonal-8x32", "glbt-16x32"),
        "zoo-2d": ("quincunx-smooth", "quincunx-gain", "hexagonal-oriented", "fco-smooth"),
    }.items():
        _sheet(name, {bank: bank for bank in banks}, tsb.plot.responses, tsb.plot.wavelets)
    figure = Figure((11, 5.6), layout="constrained")
    for panel, ax in zip((tsb.plot.responses, tsb.plot.taps), figure.subplots(1, 2), strict=True):
        panel("photo", ax=ax)
    _save(figure, "zoo-photo")


if __name__ == "__main__":
    main()
