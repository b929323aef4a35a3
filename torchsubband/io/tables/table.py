"""`Table`: finding the signals among a file's cells, and putting others in their place."""

import dataclasses
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._files import write_bytes
from . import numbers, rows
from .numbers import AmbiguousTableError, bare, is_missing, is_number
from .rows import Row, Text

SUFFIXES = (".csv", ".tsv", ".txt", ".dat")

_TIME = re.compile(r"(elapsed.?)?(time|date|datetime|timestamp|index|zeit|temps)(\b|_)", re.I)
_COUNTER = re.compile(r"(t|n|id|samples?|frame|sec|seconds|ms|year)(\b|_)|$", re.I)
_DATED = re.compile(r"\d+[-/.:]\d+[-/.:]\d[-+:.\dTZ ]*$")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|min|max)\b", re.I)
# More unnamed columns than this are as likely to be the samples of a signal in each row.
_MOST_COLUMNS = 32


@dataclasses.dataclass(frozen=True)
class Table:
    """The signals of a text file: their `names`, and float64 `values` `(signals, samples)`."""

    names: list[str]
    values: NDArray[np.float64]
    _text: Text
    _delimiter: str
    _rows: list[Row]
    _data: list[Row]
    _marks: dict[int, str]
    _by_row: bool

    def write(self, path: str | os.PathLike[str], values: NDArray[np.float64]) -> None:
        """Write a copy that holds other values, and is otherwise the same byte for byte."""
        changed = {row.line: row._replace(cells=list(row.cells)) for row in self._data}
        columns = values.T if self._by_row else values
        for (k, mark), column in zip(self._marks.items(), columns, strict=True):
            for row, text in zip(changed.values(), numbers.render(column, mark), strict=True):
                old = row.cells[k]
                row.cells[k] = old.replace(bare(old), text, 1)
                if self._delimiter in text and '"' not in old:
                    row.cells[k] = f'"{text}"'
        content = "".join(changed.get(row.line, row).join(self._delimiter) for row in self._rows)
        write_bytes(path, self._text.mark + content.encode(self._text.encoding))


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str | int] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    layout: str | None = None,
) -> Table:
    """Read the signals of a CSV or text file. What is left as None is worked out, or refused.

    Args:
        columns: Names, or numbers from 1. By default all that hold numbers, but for time.
        delimiter: One of `, ; |`, "tab" or "space".
        decimal: The decimal mark, "." or ",".
        layout: Whether the signals are the "columns" or the "rows".
    """
    for name, value, options in (
        ("delimiter", delimiter, rows.DELIMITERS),
        ("decimal", decimal, (".", ",")),
        ("layout", layout, ("columns", "rows")),
    ):
        if value is not None:
            _checks.choice(name, value, options)
    try:
        text = rows.decode(Path(path).read_bytes())
        found = (
            rows.DELIMITERS[delimiter] if delimiter else rows.find_delimiter(text.lines, decimal)
        )
        return _read(text, found, columns, decimal, layout)
    except ValueError as error:
        kind = AmbiguousTableError if isinstance(error, AmbiguousTableError) else ValueError
        raise kind(f"cannot read {path}: {error}") from None


def _read(
    text: Text,
    delimiter: str,
    wanted: Sequence[str | int] | None,
    decimal: str | None,
    layout: str | None,
) -> Table:
    every = list(rows.split(text.lines, delimiter))
    # In a single column, pandas writes a missing value as two quotes.
    content = [row for row in every if (row.width or row.cells == ['""']) and not row.is_comment]
    numeric = _numeric_columns(content)
    data = _data_rows(content, numeric)
    header = _header([row for row in every if row.line < data[0].line], data, numeric, delimiter)
    names = {k: header.get(k) or f"column {k + 1}" for k in range(len(data[0].cells))}
    by_row = _is_by_row(layout, bool(header or wanted), len(data), len(numeric))
    if by_row and wanted:
        raise ValueError("columns picks signals, so it does not go with layout 'rows'")
    chosen = list(dict.fromkeys(_column(entry, names) for entry in wanted)) if wanted else numeric
    marks = _marks(data, chosen, numeric, delimiter, decimal)
    values = {k: numbers.parse_all([row.cell(k) for row in data], marks[k]) for k in chosen}
    if not (wanted or by_row):
        signals = [k for k in chosen if not _is_axis(header.get(k), values[k], k == chosen[0])]
        if not signals and all(_TIME.match(names[k]) for k in chosen):
            raise ValueError(
                f"only {names[chosen[0]]!r} holds numbers; name it in columns to use it"
            )
        chosen = signals or chosen[-1:]
    for k in chosen:
        if np.isnan(values[k]).any():
            row = data[int(np.isnan(values[k]).argmax())]
            raise ValueError(
                f"line {row.line} has {bare(row.cell(k))!r} for {names[k]}, which is no finite "
                f"number with the decimal mark {marks[k]!r}; correct it, or leave it out of columns"
            )
    matrix = np.stack([values[k] for k in chosen])
    labels = [f"line {row.line}" for row in data] if by_row else [names[k] for k in chosen]
    kept = {k: marks[k] for k in chosen}
    return Table(labels, matrix.T if by_row else matrix, text, delimiter, every, data, kept, by_row)


def _numeric_columns(content: list[Row]) -> list[int]:
    """Return the columns in which at least half of the values are numbers."""
    probes = [row for row in rows.sample(content) if any(map(is_number, row.cells))]
    found = []
    for k in range(rows.usual_width(probes)):
        kinds = [is_number(row.cell(k)) for row in probes if not is_missing(row.cell(k))]
        if kinds and 2 * sum(kinds) >= len(kinds):
            found.append(k)
    if not found:
        raise ValueError("it holds no column of numbers" if content else "it is empty")
    return found


def _data_rows(content: list[Row], numeric: list[int]) -> list[Row]:
    """Return the rows between the titles and names above and the totals and notes below."""

    def is_full(row: Row) -> bool:
        return all(is_number(row.cell(k)) for k in numeric)

    def is_text(row: Row) -> bool:
        cells = [row.cell(k) for k in numeric]
        # A row whose values are missing or misspelt is still data, and must not be passed over.
        is_gap = (row.width > numeric[0] or not row.width) and all(map(is_missing, cells))
        is_dated = numeric[0] and _DATED.match(bare(row.cells[0])) and len(row.cells) > 1
        return not (any(map(is_number, cells)) or is_gap or is_dated)

    # A setting such as `Rate,360` may look like data, but is followed by the names.
    run = 2 if numeric[0] else 1
    firsts = (i for i in range(len(content)) if all(map(is_full, content[i : i + run])))
    start, stop = next(firsts, 0), len(content)
    while start and not is_text(content[start - 1]):
        start -= 1
    while stop > start + 1 and is_text(content[stop - 1]) and content[stop - 1].width < 2:
        stop -= 1
    while stop > start + 2 and _is_summary(content[stop - 1], content[start]):
        stop -= 1
    data = content[start + _is_numbering(content[start : start + 2]) : stop]
    most = max(rows.usual_width(rows.sample(data)), content[start - 1].width if start else 0)
    for row in data:
        if len(row.cells) > most and row.width > most:
            raise ValueError(f"line {row.line} has {row.width} fields, and the others have {most}")
    return data


def _is_summary(row: Row, first: Row) -> bool:
    label, usual = bare(row.cells[0]), bare(first.cells[0])
    if _SUMMARY.match(label):
        return not _SUMMARY.match(usual)
    # In any language, a word where the other rows have a time.
    is_word = label.replace(" ", "").rstrip(":").isalpha() and not is_missing(label)
    return is_word and len(row.cells) > 1 and usual[:1].isdigit()


def _is_numbering(first: list[Row]) -> bool:
    """Whether the first of two rows is the 0, 1, 2 that pandas writes for columns with no names."""
    cells = [bare(cell) for cell in first[0].cells]
    counts = [str(k) for k in range(len(cells))]
    if len(first) < 2 or len(cells) < 2:
        return False
    return cells == ["", *counts[:-1]] or (cells == counts and "." in first[1].cell(0))


def _header(
    above: list[Row], data: list[Row], numeric: list[int], delimiter: str
) -> dict[int, str]:
    """Return the names: the first row that has its own for each column, as units follow them."""
    width = rows.usual_width(rows.sample(data))
    plain = [
        row for row in above if row.width and not row.is_comment and row.cells[0][:4] != "sep="
    ]
    comments = [row for row in above[-1:] if row.cell(0).lstrip()[:1] in ("#", "%")]
    nearest = plain[-3 if width > 1 else -1 :] or comments
    for row in sorted(nearest, key=lambda row: -sum(bool(bare(c)) for c in row.cells[:width])):
        cells = [bare(cell) for cell in row.cells[: row.width]]
        if width == 1 and not row.is_comment:
            cells = [bare("".join(row.cells))]
        if row.is_comment:
            cells = [cells[0].lstrip("#%/ "), *cells[1:]][delimiter == " " and len(cells[0]) < 2 :]
        names = [cells[k] for k in numeric if 0 < k < len(cells)]
        fits = len(cells) == width or (len(cells) > width and delimiter != rows.SPACES)
        if fits and all(names) and len(set(names)) == len(names) and not any(map(is_number, names)):
            return dict(enumerate(cells))
    widths = [row.width for row in plain]
    if delimiter == "," and widths and 1 < widths[-1] <= max(widths) < width:
        raise AmbiguousTableError(
            f"line {plain[-1].line} names {widths[-1]} columns, but line {data[0].line} has "
            f"{width} fields; quote any numbers that hold commas, or save with semicolons"
        )
    return {}


def _is_by_row(layout: str | None, named: bool, height: int, width: int) -> bool:
    if layout is not None or height == 1:
        return layout == "rows" or (layout is None and not named)
    if not named and width > min(height, _MOST_COLUMNS):
        raise AmbiguousTableError(
            f"its {height} rows of {width} numbers have no names, so either the rows or the "
            "columns could be the signals; set layout to 'rows' or 'columns'"
        )
    return False


def _column(entry: str | int, names: dict[int, str]) -> int:
    label = str(entry).strip()
    found = [k for k, name in names.items() if name == label]
    found = found or [k for k, name in names.items() if name.casefold() == label.casefold()]
    if len(found) > 1:
        raise ValueError(f"{len(found)} columns are named {label!r}; give a number from 1")
    if found:
        return found[0]
    if label.isdecimal() and int(label) - 1 in names:
        return int(label) - 1
    hint = _checks.suggestion(label, names.values())
    raise ValueError(f"it has no column {label!r} (numbers count from 1); {hint}")


def _marks(
    data: list[Row], chosen: list[int], numeric: list[int], delimiter: str, decimal: str | None
) -> dict[int, str]:
    """Return each column's decimal mark: by its own cells, or else by those of the others."""
    if decimal is not None:
        return dict.fromkeys(chosen, decimal)
    probes = rows.sample(data)
    cells = {k: [row.cell(k) for row in probes] for k in {*chosen, *numeric}}
    own = {k: numbers.evident_mark(column) for k, column in cells.items()}
    seen = {mark for mark in own.values() if mark}
    shared = seen.pop() if len(seen) == 1 else None
    for k in chosen:
        if not (own[k] or shared) and (i := numbers.doubtful(cells[k], delimiter)) is not None:
            raise AmbiguousTableError(
                f"line {probes[i].line} has {bare(cells[k][i])!r}, whose mark could be a decimal "
                "one or could group thousands; set decimal to '.' or ','"
            )
    return {k: own[k] or shared or "." for k in chosen}


def _is_axis(name: str | None, values: NDArray[np.float64], is_first: bool) -> bool:
    """Whether a column is the time or the count against which the others were recorded."""
    if name and _TIME.match(name):
        return True
    steps = np.diff(values[~np.isnan(values)])
    if not len(steps) or not ((steps >= 0).all() or (steps <= 0).all()) or not steps.any():
        return False
    is_even = bool(np.ptp(steps) <= 0.01 * abs(steps).max())
    return is_even or (is_first and bool(steps.all())) or bool(name and _COUNTER.match(name))
