"""The `torchsubband-train` command.

Lightning's parser reads the options, once it has been imported. This module answers what can be
answered sooner, and declares the common options for the help and for completion.
"""

import difflib
import importlib
import sys
import textwrap
from collections.abc import Sequence
from typing import Annotated, Any

from typer import Option

from . import configs
from .files import PIPE, check_pipes
from .terminal import (
    Command,
    UsageError,
    Version,
    explain,
    new_app,
    report,
    usage_problem,
    verbatim,
)

PROGRAM = "torchsubband-train"
HELP_ALL = "--help-all"

_SECTIONS = ("model", "data", "trainer", "card")
_OPTIONS = (
    *("config", "name", "output", "ckpt_path", "tensorboard", "seed_everything", "print_config"),
    HELP_ALL[2:],
)
_EXAMPLES = (
    "--config quincunx",
    "--config photo --data.path ~/pictures --trainer.max_steps 500",
    "--config volume --data.path scan.nii.gz --output scan.safetensors",
    "--config mine.yaml --ckpt_path last",
    "--model.help CompactionTask",
)


class _Fit(Command):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if ctx.resilient_parsing or not {"-h", "--help"}.isdisjoint(args):
            return super().parse_args(ctx, args)
        ctx.args = list(args)
        return args

    def invoke(self, ctx: Any) -> None:
        _check_usage(ctx.args)
        _run(["fit", *ctx.args])

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        names = textwrap.wrap(", ".join(configs.bundled_names()), 74, break_on_hyphens=False)
        examples = [f"{PROGRAM} fit {example}" for example in _EXAMPLES]
        self.epilog = f"{verbatim('Bundled configs', names)}\n\n{verbatim('Examples', examples)}"
        super().format_epilog(ctx, formatter)


def _run(args: list[str]) -> None:
    # To a type checker that package is called `training`, after its folder.
    importlib.import_module("torchsubband_training.cli.command").run(args)


def _complete_config(incomplete: str) -> list[str]:
    return [name for name in configs.bundled_names() if name.startswith(incomplete)]


def _value(name: str, metavar: str, text: str, *more: str, **options: Any) -> Any:
    return Option(None, name, *more, metavar=metavar, help=text, **options)


app = new_app()


@app.callback()
def _options(version: Version = False) -> None:
    """Design or train a filter bank, and write it as a bank file. Start with fit --help."""


@app.command("fit", cls=_Fit, options_metavar="--config CONFIG [OPTIONS]")
def _fit(
    config: str = _value(
        "--config",
        "CONFIG",
        "A YAML file, a bundled name, or -.",
        "-c",
        autocompletion=_complete_config,
    ),
    name: str = _value("--name", "NAME", "The run's name; by default the config's."),
    output: str = _value("--output", "FILE", "The bank file, or -; else outputs/NAME.safetensors."),
    path: str = _value("--data.path", "PATH", "The file or folder to train on."),
    bank: str = _value("--model.bank", "BANK", "A name or a file to start from."),
    steps: str = _value("--trainer.max_steps", "N", "How many steps to take."),
    resume: str = _value("--ckpt_path", "FILE", "Resume from a checkpoint, or from `last`."),
    board: str = _value("--tensorboard", "true", "Log to TensorBoard as well as CSV."),
    seed: str = _value("--seed_everything", "N", "The seed of a new bank; by default 0."),
    task: str = _value("--model.help", "TASK", "Describe a task's options."),
    data: str = _value("--data.help", "CLASS", "Describe the options of a kind of data."),
    show: Annotated[bool, Option("--print_config", help="Print the whole config.")] = False,
    everything: Annotated[bool, Option(HELP_ALL, help="Add all of Lightning's options.")] = False,
) -> None:
    """Run a config's task, and write the best bank.

    After --config, any value in its sections model, data, trainer and card can be set, as in
    --model.bank.levels 3 or --trainer.devices 2.
    """


class _BadUsage(SystemExit):
    """Exits with status 2, and still reads as its message."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.code = UsageError.exit_code


def main(args: Sequence[str] | None = None) -> None:
    """Run the command. Bad input ends it with one line and status 1, or 2 for bad usage."""
    given = list(sys.argv[1:] if args is None else args) or ["--help"]
    try:
        if given[0].startswith("--print_config"):
            return _run(given)
        status = app(given, prog_name=PROGRAM, standalone_mode=False)
    except (ValueError, OSError, ImportError, MemoryError) as error:
        raise SystemExit(f"{PROGRAM}: error: {explain(error)}") from None
    except Exception as error:
        if (problem := usage_problem(error)) is None:
            raise
        message = f"{problem} (see {'fit ' * (given[0] == 'fit')}--help)"
        report(f"{PROGRAM}: error", message)
        raise _BadUsage(message) from None
    if status is not None:
        raise SystemExit(status)


def _check_usage(args: list[str]) -> None:
    """Catch a wrong option or config name. What lies inside a section is Lightning's to judge."""
    pending, values = list(args), []
    while pending:
        option, equals, value = pending.pop(0).partition("=")
        if option.startswith("-c") and option != "-c":
            option, equals, value = "-c", "=", option[2:]
        if option != "-c" and not option.startswith("--"):
            raise UsageError(f"unexpected argument {option!r}; a config goes after --config")
        root = "config" if option == "-c" else _known(option)
        takes_none = root in ("print_config", HELP_ALL[2:])
        if not (equals or takes_none):
            if pending and not pending[0].startswith("--"):
                value = pending.pop(0)
            elif not option.endswith(".help"):
                raise UsageError(f"{option} needs a value")
        values.append((root, value))
    if (
        not {"config", "model", "data", "trainer", "print_config", HELP_ALL[2:]}
        & dict(values).keys()
    ):
        raise UsageError("say what to train, as in: fit --config quincunx")
    names = [value for root, value in values if root == "config"]
    check_pipes(names, [dict(values).get("output")])
    for name in names:
        if name != PIPE:
            configs.locate(name)


def _known(option: str) -> str:
    """Return the option or section that `option` stands for. The parser takes abbreviations."""
    root, dot, rest = option[2:].partition(".")
    for name in _SECTIONS if dot else (*_SECTIONS, *_OPTIONS):
        if name == root.rstrip("+") or (not dot and name.startswith(root)):
            return name
    choices = [f"--{name}{dot}{rest}" for name in (_SECTIONS if dot else _SECTIONS + _OPTIONS)]
    near = difflib.get_close_matches(option, [*choices, "--trainer.max_steps", "--data.path"], n=1)
    raise UsageError(f"no such option: {option}" + "".join(f"; did you mean {n}?" for n in near))
