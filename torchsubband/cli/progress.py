"""A progress bar."""

import contextlib
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn


@contextlib.contextmanager
def progress(title: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Show a bar on a terminal. Each call of what it yields marks a step, with an optional note."""
    console = Console(stderr=True)
    # A disabled bar would still print an empty line, in older releases of Rich.
    if not console.is_terminal:
        yield lambda note="": None
        return
    with Progress(
        TextColumn("{task.fields[title]}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        console=console,
        transient=True,
    ) as bar:
        task = bar.add_task("", total=total, title=title)
        yield lambda note="": bar.update(task, advance=1, description=note)
