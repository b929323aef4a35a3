"""The `torchsubband` command."""

import contextlib
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence

from .subcommands import compress, decompress, denoise, doctor, inspect, listing, velocity
from .terminal import Command, Version, explain, new_app, report, verbatim

_SUBCOMMANDS = {
    "list": listing,
    "inspect": inspect,
    "compress": compress,
    "decompress": decompress,
    "denoise": denoise,
    "velocity": velocity,
    "doctor": doctor,
}

app = new_app()

for _name, _module in _SUBCOMMANDS.items():
    app.command(
        _name,
        cls=Command,
        options_metavar=_module.USAGE,
        short_help=_module.command.__doc__.splitlines()[0],
        epilog=verbatim("Examples", [f"torchsubband {_name} {e}" for e in _module.EXAMPLES]),
    )(_module.command)


@app.callback()
def _options(version: Version = False) -> None:
    """Filter banks at work: look at them, compress with them, denoise with them."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. Bad input gives one line, not a traceback."""
    given = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    with warnings.catch_warnings(), _orderly_termination():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: report("warning", message)
        try:
            # Left to find the arguments itself, Typer expands globs on Windows.
            own = None if given == sys.argv[1:] else given
            return int(app(own, prog_name="torchsubband", standalone_mode=False) or 0)
        except Exception as error:
            if (message := explain(error)) is None:
                raise
            report("error", message)
            return getattr(error, "exit_code", 1)


@contextlib.contextmanager
def _orderly_termination() -> Iterator[None]:
    """Make SIGTERM unwind the stack, so that a partial output is removed."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, before)
        yield
