"""MkDocs hooks: the pages that live at the top of the repository, formulas and tables."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
TOP_FILES = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "CONTRIBUTING.md",
    "LICENSE": "LICENSE.txt",
}
FORMULA = re.compile(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>')
CELL = re.compile(r"<td>(.*?)</td>")
# A browser would break an option or a bank's name at its hyphens.
HYPHENATED = re.compile(r"<code>(?=[^<\s]*-)([^<\s]{1,32}</code>)")
BAR = re.compile(r"<mo\b[^>]*>(&#x0007C;|&#x02016;|\|)</mo>")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the top-level files, with their links as seen from `docs/`."""
    for source, name in TOP_FILES.items():
        text = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](")
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Point links to the top-level files at their copies."""
    for source, name in TOP_FILES.items():
        # Such a link climbs out of `docs/`, which in the site is one step too many.
        markdown = re.sub(rf"\]\((?:\.\./)?((?:\.\./)*){source}", rf"](\1{name}", markdown)
    return markdown


def on_page_content(content: str, **_: Any) -> str:
    content = HYPHENATED.sub(r'<code class="word">\1', content)
    return FORMULA.sub(_mathml, CELL.sub(_cell, content))


def _cell(cell: re.Match[str]) -> str:
    """Mark what a narrow table would break badly: a sentence, or a short figure or name."""
    text = re.sub(r"<.*?>", "", cell[1])
    kind = "sentence" if len(text.split()) > 8 else "short" if len(text) <= 12 else None
    return f'<td class="{kind}">{cell[1]}</td>' if kind else cell[0]


def _mathml(formula: re.Match[str]) -> str:
    """Turn LaTeX into MathML, which browsers draw with no script and no download."""
    tag, latex = formula[1], html.unescape(formula[2])
    mathml = convert(latex, display="block" if tag == "div" else "inline")
    if unknown := re.search(r"\\[A-Za-z]+", mathml):
        raise ValueError(f"cannot render {unknown[0]} in the formula {latex.strip()}")
    # Between two terms, a bar would get the space of an operator.
    mathml = BAR.sub(r'<mo stretchy="false" lspace="0" rspace="0">\1</mo>', mathml)
    return f'<{tag} class="formula">{mathml}</{tag}>'
