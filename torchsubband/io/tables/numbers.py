"""Numbers as they are written in cells, with a decimal point or a decimal comma."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

_MISSING = re.compile(r"[-+]?(nan|inf|infinity|∞)|n/?a|null|none|#.*[!?]|#n/a|\?|", re.IGNORECASE)
_GRAMMARS = {
    mark: re.compile(
        rf"[-+]?(?=\{mark}?\d)(\d*|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)"
        rf"(\{mark}\d*)?([eEdD][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_DIGITS = 7


class AmbiguousTableError(ValueError):
    """A table that can be read in two ways, between which only its owner can choose."""


def bare(cell: str) -> str:
    """Return a cell without its padding and quotes."""
    text = cell.strip()
    return text[1:-1].replace('""', '"').strip() if text[:1] == '"' == text[1:][-1:] else text


def parse(cell: str, mark: str) -> float:
    """Return the value of a cell whose decimal mark is `mark`, or NaN if it holds no number."""
    text = unicodedata.normalize("NFKC", bare(cell)).replace("−", "-")
    if text[:1] + text[-1:] == "()":
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    if not _GRAMMARS[mark].fullmatch(text):
        return math.nan
    digits = re.sub(rf"[^-+\deEdD\{mark}]", "", text)
    return float(digits.replace(mark, ".").lower().replace("d", "e"))


def parse_all(cells: Sequence[str], mark: str) -> NDArray[np.float64]:
    """Return the values of many cells, with NaN for what is no finite number."""
    joined = "".join(cells)
    try:
        # Python's own parser is far quicker, and takes little more than the grammar does.
        if "_" in joined or (mark == "," and "." in joined):
            raise ValueError
        values = np.array([float(cell.replace(mark, ".")) for cell in cells])
    except ValueError:
        values = np.array([parse(cell, mark) for cell in cells])
    return np.where(np.isfinite(values), values, math.nan)


def is_number(cell: str) -> bool:
    return not (math.isnan(parse(cell, ".")) and math.isnan(parse(cell, ",")))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or one of the words that stand for no value."""
    return bool(_MISSING.fullmatch(bare(cell)))


def evident_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark under which more cells are numbers, if there is one."""
    lead = sum(math.isnan(parse(cell, ",")) - math.isnan(parse(cell, ".")) for cell in cells)
    return "." if lead > 0 else "," if lead < 0 else None


def doubtful(cells: Sequence[str], delimiter: str) -> int | None:
    """Return the index of a cell whose mark may as well group thousands, in a column of such."""
    marked = [i for i, cell in enumerate(cells) if is_number(cell) and re.search("[.,]", cell)]
    commas = [i for i in marked if "," in cells[i]]
    # A point is the usual mark, unless semicolons or small numbers without one hint otherwise.
    is_usual = delimiter == "," or (delimiter != ";" and len(marked) == len(cells))
    return commas[0] if commas else marked[0] if marked and not is_usual else None


def render(values: NDArray[np.float64], mark: str) -> list[str]:
    """Write values with enough digits to resolve a millionth of their range."""
    spread = float(np.ptp(values)) or float(abs(values).max()) or 1.0
    places = _DIGITS - 1 - math.floor(math.log10(spread))
    form = f".{places}f" if 0 <= places <= 12 else ""
    return [format(value, form).replace(".", mark) for value in values.tolist()]
