"""The `torchsubband` command. Each subcommand is a module with a `run` and its `EXAMPLES`."""

import contextlib
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import typer

from .. import __version__
from . import compress, decompress, denoise, inspect, listing, velocity
from .common import report

_COMMANDS = {
    "list": listing,
    "inspect": inspect,
    "compress": compress,
    "decompress": decompress,
    "denoise": denoise,
    "velocity": velocity,
}

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for _name, _module in _COMMANDS.items():
    _lines = [f"torchsubband {_name} {example}" for example in _module.EXAMPLES]
    app.command(_name, epilog="\n".join(["Examples:", *_lines]))(_module.run)


@app.callback(invoke_without_command=True)
def _options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Filter banks at work: look at them, compress with them, denoise with them."""
    if version:
        typer.echo(f"torchsubband {__version__}")
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. Bad input gives one line, not a traceback."""
    given = list(sys.argv[1:] if arguments is None else arguments)
    with warnings.catch_warnings(), _orderly_termination():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        try:
            status = app(given or ["--help"], prog_name="torchsubband", standalone_mode=False)
        except typer.TyperException as error:
            report("error", f"{error.format_message().rstrip('.')} (see --help)")
            return error.exit_code
        except OSError as error:
            report("error", f"{error.filename}: {error.strerror}" if error.filename else error)
            return 1
        except (ValueError, TypeError, ImportError) as error:
            report("error", error)
            return 1
        except (MemoryError, RuntimeError) as error:
            # PyTorch reports a failed allocation as a RuntimeError.
            if isinstance(error, RuntimeError) and "allocate" not in str(error):
                raise
            report("error", "there is not enough memory for this input")
            return 1
    return int(status or 0)


@contextlib.contextmanager
def _orderly_termination() -> Iterator[None]:
    """Make SIGTERM unwind the stack, so that a partial output is removed."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, before)
        yield


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    report("warning", message)
