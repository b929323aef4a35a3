"""Doing the same to many files: each gets its own output, and a bad one stops no other."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from torchsubband_launcher.files import PIPE, Batch
from torchsubband_launcher.terminal import report

from .. import zoo
from ..io.formats import split_name
from ..io.paths import check_input, check_output
from .jobs import job

SEVERAL = "for several inputs give -o FOLDER"


def run(
    batch: Batch,
    work: Callable[[Path, Path], str],
    suffix: Callable[[Path], str],
    *,
    tag: str = "",
    bank: str | None = None,
    wording: Mapping[str, str] | None = None,
) -> int:
    """Return the exit status of `work(source, target)`, which returns its summary, on each input.

    Args:
        suffix: Gives the default suffix of a source's output.
        tag: Follows the source's stem in a default name.
        bank: A name or a file that the work needs, and that must not be replaced.
        wording: What to replace in messages.
    """
    if bank and batch.folder:
        zoo.load(bank)  # A misspelt name is one error, not one for each file.
    kept = [Path(name) for name in batch.inputs if name != PIPE]
    kept += [Path(bank).expanduser()] if bank else []
    # Why each file must not be replaced. Its identity sees through links and upper case.
    taken = {key: "an input" for path in kept if (key := _identity(path))}

    def do(name: str) -> None:
        label = "" if batch.folder is None else "standard input" if name == PIPE else name
        with job(label, wording) as files:
            source = files.source(name, batch.suffix or "")
            check_input(source)
            ending = batch.suffix or suffix(source)
            folder = batch.folder or Path(name).parent
            default = folder / f"{split_name(source)[0]}{tag}{ending}"
            target = files.target(batch.output, ending) if batch.output else default
            _check(target, source, taken, batch)
            summary = work(source, target)
            if key := _identity(target):
                taken[key] = f"the result of {name}"
            files.finish(f"{target}: {summary}")

    failures = 0
    with _made(batch.folder):
        for name in batch.inputs:
            try:
                do(name)
            except ValueError as error:
                report("error", error)
                failures += 1
            except Exception as error:
                if len(batch.inputs) == 1 or isinstance(error, BrokenPipeError):
                    raise
                report("error", f"{name}: {error!r}; run it alone for a traceback to report")
                failures += 1
    if failures and len(batch.inputs) > 1:
        report("error", f"skipped {failures} of {len(batch.inputs)} files")
    return 1 if failures else 0


def _check(target: Path, source: Path, taken: dict[tuple[int, int], str], batch: Batch) -> None:
    check_output(target, source, force=True)
    if (key := _identity(target)) in taken:
        raise ValueError(f"cannot write {target}: it is {taken[key]}; choose another name")
    try:
        check_output(target, source, batch.force)
    except FileExistsError as error:
        # A glob that matches two files looks like an input and its output.
        if batch.output and target.suffix.lower() == source.suffix.lower():
            raise FileExistsError(f"{error}; {SEVERAL}") from None
        raise


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network drives number no files.
    return status.st_dev, status.st_ino or hash(path.resolve())


@contextlib.contextmanager
def _made(folder: Path | None) -> Iterator[None]:
    """Make the folder, and remove it again if nothing came of it."""
    if folder is None or folder.is_dir():
        yield
        return
    if folder.exists():
        raise NotADirectoryError(f"cannot write into {folder}: it is a file")
    folder.mkdir(parents=True)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()
