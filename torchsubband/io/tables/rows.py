"""From a file's bytes to rows of cells, which join into the same bytes again."""

import codecs
import collections
import io
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

from .numbers import AmbiguousTableError, bare, is_number

Entry = TypeVar("Entry")

SPACES = " "
DELIMITERS = {",": ",", ";": ";", "|": "|", "\t": "\t", "tab": "\t", " ": " ", "space": " "}

# The longer marks come first, since UTF-32's begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|```)")
_QUOTED = r' *"(?:[^"]|"")*" *'
_SAMPLE = 400


class Text(NamedTuple):
    """A file's lines with their ends, and how to turn them into its bytes."""

    lines: list[str]
    mark: bytes
    encoding: str


class Row(NamedTuple):
    """One record. Its cells keep their padding and quotes, and `end` is all that follows them."""

    line: int
    cells: list[str]
    end: str

    @property
    def width(self) -> int:
        """The number of cells, less the empty ones at the end."""
        count = len(self.cells)
        while count and not bare(self.cells[count - 1]):
            count -= 1
        return count

    @property
    def is_comment(self) -> bool:
        return bool(self.cells and _COMMENT.match(self.cells[0]))

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def join(self, delimiter: str) -> str:
        return delimiter.strip(SPACES).join(self.cells) + self.end


def decode(data: bytes) -> Text:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a spreadsheet or an archive; save the sheet as CSV")
    mark = next((mark for mark in _MARKS if data.startswith(mark)), b"")
    encoding, head = _MARKS.get(mark, "utf-8"), data[:4096]
    if not mark and head.count(0) > len(head) / 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = data[len(mark) :].decode(encoding)
    except UnicodeDecodeError:
        # Only labels can depend on the code page, and this one returns any bytes unchanged.
        encoding, text = "latin-1", data[len(mark) :].decode("latin-1")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text[:4096])) > max(len(text[:4096]) / 16, 4):
        raise ValueError("it is not a text file")
    return Text(io.StringIO(text, newline="").readlines(), mark, encoding)


def split(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    """Yield the records of the lines. A quoted cell may hold delimiters and line ends."""
    between = re.escape(delimiter)
    field = re.compile(rf"(?:^|{between})({_QUOTED}(?={between}|\Z)|[^{between}]*)")
    opens = re.compile(rf'(?:^|{between}) *"(?:[^"]|"")*\Z')
    numbered = enumerate(lines, 1)
    for number, text in numbered:
        is_quoted = '"' in text and not _COMMENT.match(text)
        while is_quoted and text.count('"') % 2 and opens.search(text):
            if (more := next(numbered, None)) is None:
                raise ValueError(f"line {number} opens a quote that is never closed")
            text += more[1]
        body = text.rstrip() if delimiter == SPACES else text.rstrip("\r\n")
        if delimiter == SPACES:
            cells = re.findall(r'[ \t]*(?:"[^"]*"|[^ \t]+)', body)
        elif is_quoted:
            # The extra delimiter gives an empty first cell a match of its own.
            cells = field.findall(f"x{delimiter}{body}")[1:]
        else:
            cells = body.split(delimiter)
        yield Row(number, cells, text[len(body) :])


def sample(entries: Sequence[Entry]) -> Sequence[Entry]:
    """Return enough entries, from all over, to judge the rest by."""
    return entries[:: max(len(entries) // _SAMPLE, 1)]


def usual_width(rows: Sequence[Row]) -> int:
    counts = collections.Counter(row.width for row in rows if any(map(is_number, row.cells)))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def find_delimiter(lines: Sequence[str], decimal: str | None) -> str:
    """Return what parts the cells. A single column counts as parted by spaces."""
    if lines and (stated := re.fullmatch(r'"?sep=(.)"?', lines[0].rstrip("\r\n"))):
        return stated[1]
    content = [line for line in lines if not _COMMENT.match(line) and line.strip()]
    probes = [line for line in sample(content) if re.search(r"\d", line)]
    # A cell that spans lines must not swallow the probes that follow it.
    probes = [line.replace('"', "") if line.count('"') % 2 else line for line in probes]
    for delimiter in "\t;|,":
        rows = list(split(probes, delimiter))
        parted = [row for row in rows if len(row.cells) > 1 and any(map(is_number, row.cells))]
        if delimiter == "," and parted and _commas_are_decimal(content, probes, decimal):
            break
        if parted and 2 * len(parted) >= len(rows):
            return delimiter
    return SPACES


def _commas_are_decimal(content: Sequence[str], probes: Sequence[str], decimal: str | None) -> bool:
    """Decide whether `1,5` is one number or two, in a table with no other delimiter."""
    starts = (i for i, line in enumerate(content) if any(map(is_number, re.split(r"[,\s]", line))))
    first = next(starts, 0)
    data = [line for line in probes if line not in content[:first]]
    words = [word for line in data for word in line.split() if "," in word]
    if decimal == "." or not all(is_number(word) and word[0] != '"' for word in words):
        return False
    if decimal == ",":
        return True
    has_header = first > 0 and "," in content[first - 1]
    if any("." in word or word.count(",") > 1 for word in words) and has_header:
        return False
    # No second column of integers starts with a zero, is sometimes absent, or holds a space.
    is_one_number = (
        any(re.search(r",0\d|^-0,", word) for word in words)
        or any("," not in line and is_number(line) for line in data)
        or all(len(line.split()) > 1 for line in data)
    )
    if has_header != is_one_number:
        return is_one_number
    raise AmbiguousTableError(
        f"{words[0]!r} could be two columns or one number; set delimiter to ',' for two, or for "
        "one set delimiter to 'space' and decimal to its decimal mark"
    )
