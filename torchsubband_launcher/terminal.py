"""How the commands look and speak."""

import sys
from collections.abc import Sequence
from typing import Annotated, Any, TypeAlias

import typer
from typer.core import TyperCommand, TyperGroup


class UsageError(typer.BadParameter):
    """A command line that cannot be made sense of."""

    def format_message(self) -> str:
        return self.message


class Command(TyperCommand):
    """A subcommand that states its own usage, since Typer's cannot show `INPUT [OUTPUT]`."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [self.options_metavar or ""]


class _Group(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # To check its own flags' None, Typer would import Pydantic and double the wait for help.
        for flag in self.get_params(ctx):
            flag.default = False
        return super().parse_args(ctx, args)


def new_app() -> typer.Typer:
    """Return a command with plain help, for which Rich need not be imported."""
    return typer.Typer(
        cls=_Group,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def verbatim(title: str, lines: Sequence[str]) -> str:
    """Return a paragraph of help that is not wrapped."""
    return "\n".join(["\b", f"{title}:", *(f"  {line}".rstrip() for line in lines)])


def _print_version(context: typer.Context, wanted: bool) -> None:
    if not wanted or context.resilient_parsing:
        return
    from importlib import metadata

    try:
        version = metadata.version("torchsubband")
    except metadata.PackageNotFoundError:
        from torchsubband import __version__ as version
    typer.echo(f"{context.find_root().info_name} {version}")
    raise typer.Exit


Version: TypeAlias = Annotated[
    bool,
    typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version."),
]


def say(text: str, *, err: bool = False) -> None:
    """Print a line, even if it holds a file name that the terminal cannot encode."""
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None) or "utf-8"
    typer.echo(text.encode(encoding, "backslashreplace").decode(encoding), err=err)


def report(kind: str, message: object) -> None:
    """Print an error or a warning as one line."""
    say(f"{kind}: {' '.join(line.strip() for line in str(message).splitlines())}", err=True)


def usage_problem(error: Exception) -> str | None:
    """Return what is wrong with the command line, if that is what the error is about."""
    # The base class of these errors is Click's or Typer's own, depending on Typer's version.
    describe = getattr(error, "format_message", None)
    return str(describe()).rstrip(".") if describe else None


def explain(error: Exception) -> str | None:
    """Return what to tell the user of bad input, or None if the error is a fault of ours."""
    if problem := usage_problem(error):
        return f"{problem} (see --help)"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, (OSError, ValueError, TypeError, ImportError)):
        return str(error)
    # PyTorch reports a failed allocation as a RuntimeError.
    if isinstance(error, MemoryError) or (
        isinstance(error, RuntimeError) and "allocate" in str(error)
    ):
        return "there is not enough memory for this input"
    return None
