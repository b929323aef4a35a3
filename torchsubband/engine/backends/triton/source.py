"""Writing the text of a kernel."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

# A number that is known now, or else an expression in the kernel.
Value = int | str

_NAME = re.compile(r"\bv\d+\b")


class _Block(NamedTuple):
    lines: list[str]
    names: set[str]
    known: dict[str, str]
    is_loop: bool


class Source:
    """The body of a kernel, and the integers that it reads from its argument `table`."""

    def __init__(self) -> None:
        self.table: list[int] = []
        self._starts: dict[bytes, int] = {}
        self._blocks = [_Block([], set(), {}, False)]
        self._count = 0

    @property
    def lines(self) -> list[str]:
        return self._blocks[0].lines

    def emit(self, line: str) -> None:
        self._blocks[-1].lines.append(line)

    def let(self, expression: str) -> str:
        """Name an expression, which is worked out once, outside all loops that it can be.

        It must not mention a variable that is assigned again later.
        """
        names = set(_NAME.findall(expression))
        block = next(b for b in self._blocks[::-1] if not b.is_loop or names & b.names)
        if expression not in block.known:
            block.known[expression] = self._assign(block, expression)
        return block.known[expression]

    def variable(self, expression: str) -> str:
        """Assign to a new variable, here and now."""
        return self._assign(self._blocks[-1], expression)

    def zero(self) -> str:
        """Start a float32 sum in each lane."""
        return self.variable(self.let("tl.full([LANES], 0, tl.float32)"))

    def add(self, total: str, term: str, condition: str | None = None) -> None:
        """Add to a sum. A term that is left out is not multiplied by zero, so it spreads no NaN."""
        more = f"{total} + {term}"
        self.emit(
            f"{total} = " + (f"tl.where({condition}, {more}, {total})" if condition else more)
        )

    def linear(self, *terms: tuple[Value, Value]) -> Value:
        """Return a sum of products, with all that is known now worked out."""
        constant, parts = 0, []
        for a, b in terms:
            if isinstance(a, int) and isinstance(b, int):
                constant += a * b
            elif a != 0 and b != 0:
                parts.append(str(a) if b == 1 else str(b) if a == 1 else self.let(f"{a} * {b}"))
        if not parts:
            return constant
        total = parts[0]
        for part in [*parts[1:], *([constant] if constant else [])]:
            total = self.let(f"{total} + {part}")
        return total

    def both(self, conditions: Iterable[str | None]) -> str | None:
        """Return the conjunction of conditions, among which None stands for true."""
        total = None
        for condition in filter(None, conditions):
            total = self.let(f"{total} & {condition}") if total else condition
        return total

    def lookup(self, values: ArrayLike, index: Value) -> Value:
        """Return `values[index]`: by arithmetic if they are evenly spaced, or from the table."""
        flat = np.asarray(values, np.int64).ravel()
        if isinstance(index, int) or len(flat) == 1:
            return int(flat[index if isinstance(index, int) else 0])
        steps = np.diff(flat)
        if (steps == steps[0]).all():
            return self.linear((index, int(steps[0])), (int(flat[0]), 1))
        start = self._starts.setdefault(flat.tobytes(), len(self.table))
        if start == len(self.table):
            self.table += flat.tolist()
        return self.let(f"tl.load(table + {start} + {index})")

    @contextlib.contextmanager
    def block(self, header: str) -> Iterator[None]:
        """Write an `if`, an `else`, a `while` or a `for`."""
        self._blocks.append(_Block([], set(), {}, header.startswith(("for", "while"))))
        yield
        lines = self._blocks.pop().lines
        self._blocks[-1].lines.extend([f"{header}:", *[f"    {line}" for line in lines]])

    @contextlib.contextmanager
    def loop(self, *bounds: Value) -> Iterator[str]:
        """Write a loop over `range(*bounds)`, and give its counter."""
        counter = f"i{self._count}"
        with self.block(f"for {counter} in range({', '.join(map(str, bounds))})"):
            yield self.variable(counter)

    def _assign(self, block: _Block, expression: str) -> str:
        name, self._count = f"v{self._count}", self._count + 1
        block.names.add(name)
        block.lines.append(f"{name} = {expression}")
        return name
