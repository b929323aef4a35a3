"""One piece of work. Pipes become temporary files, so that every reader and writer serves them."""

import contextlib
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

from torchsubband_launcher.files import PIPE
from torchsubband_launcher.terminal import explain, report, say

from ..io import formats


class Job:
    """The files of one piece of work, and what is said of it."""

    def __init__(self, stack: contextlib.ExitStack, wording: Mapping[str, str]) -> None:
        self._stack, self._wording = stack, dict(wording)
        self._piped: Path | None = None

    def source(self, name: str, suffix: str = "") -> Path:
        """Return a file to read. A pipe's copy ends in `suffix` if its content does not tell."""
        path = Path(name)
        if name != PIPE and not path.is_fifo():
            return path
        copy = self._scratch() / ("stdin" if name == PIPE else path.stem)
        with contextlib.ExitStack() as files:
            stream = sys.stdin.buffer if name == PIPE else files.enter_context(path.open("rb"))
            shutil.copyfileobj(stream, files.enter_context(copy.open("wb")))
        shown, head = "standard input" if name == PIPE else name, formats.read_head(copy)
        if not head:
            raise ValueError(f"{shown} is empty")
        suffix = formats.suffix_of(head) or path.suffix or suffix or ".csv" * formats.is_text(head)
        copy = copy.rename(f"{copy}{suffix}")
        self._wording[str(copy)] = shown
        return copy

    def target(self, name: str, suffix: str) -> Path:
        """Return a file to write. That for a pipe ends in `suffix`, and `finish` sends it."""
        if name != PIPE:
            return Path(name)
        self._piped = self._scratch() / f"stdout{suffix}"
        self._wording[str(self._piped)] = "standard output"
        return self._piped

    def finish(self, summary: str) -> None:
        """Send a piped result, and print the summary where it cannot mix with that."""
        if self._piped:
            with self._piped.open("rb") as stream:
                shutil.copyfileobj(stream, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        say(self.reword(summary), err=self._piped is not None)

    def reword(self, text: str) -> str:
        """Put a message in the user's terms."""
        for ours, theirs in self._wording.items():
            text = text.replace(ours, theirs)
        return text

    def _scratch(self) -> Path:
        return Path(self._stack.enter_context(tempfile.TemporaryDirectory()))


@contextlib.contextmanager
def job(label: str = "", wording: Mapping[str, str] | None = None) -> Iterator[Job]:
    """Run a piece of work. Bad input leaves it as a ValueError.

    Args:
        label: Goes in front of each warning and error that does not hold it.
        wording: What to replace in messages, such as the library's arguments by options.
    """

    def named(message: object) -> str:
        text = work.reword(str(message))
        return text if label in text else f"{label}: {text}"

    # Entering `catch_warnings` also lets a warning through that an earlier file gave.
    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        work = Job(stack, wording or {})
        warnings.showwarning = lambda message, *_, **__: report("warning", named(message))
        try:
            yield work
        except Exception as error:
            if isinstance(error, BrokenPipeError) or (message := explain(error)) is None:
                raise
            raise ValueError(named(message)) from error
