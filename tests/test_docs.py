import re
import runpy
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import torchsubband
from torchsubband import compat

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
GALLERY = runpy.run_path(DOCS / "build_gallery.py")


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


@pytest.mark.parametrize("page", list(filter(GALLERY["code_of"], PAGES)), ids=name_of)
def test_the_code_runs(page, tmp_path):
    matplotlib.use("agg")
    GALLERY["run"](page, tmp_path)
    pyplot.close("all")
    if page.parent.name == "tutorials":
        shown = re.findall(r"\]\(\.\./images/(.*?)\)", page.read_text(encoding="utf-8"))
        assert sorted(shown) == sorted(picture.name for picture in tmp_path.glob("*.png"))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`.*?`", "", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    pages = [name_of(page) for page in PAGES[2:] if page.parent.name != "reference"]
    assert [page for page in pages if f"docs/{page}" not in readme] == []


def test_the_reference_has_every_public_name():
    text = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("reference/*.md"))
    entries = set(re.findall(r"(?m)^::: torchsubband\.(\S+)", text))
    assert entries == {*torchsubband.__all__, *(f"compat.{name}" for name in compat.__all__)}


def test_the_table_of_banks_is_current():
    stored = GALLERY["PAGE"].read_text(encoding="utf-8")
    assert stored == GALLERY["page"](), "run `python docs/build_gallery.py`"
