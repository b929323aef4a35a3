"""Parsing a command line, running its task, and exporting the bank."""

import contextlib
import inspect
import json
import logging
import sys
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
import yaml
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning.callbacks import Callback, ProgressBar
from pytorch_lightning.cli import LightningArgumentParser, LightningCLI
from pytorch_lightning.loggers import CSVLogger, TensorBoardLogger
from pytorch_lightning.utilities.exceptions import SIGTERMException
from tqdm.auto import tqdm  # type: ignore[import-untyped]

import torchsubband
from torchsubband._files import write_bytes
from torchsubband.zoo.files import to_bytes
from torchsubband_launcher.configs import bundled_names
from torchsubband_launcher.files import PIPE, names_folder
from torchsubband_launcher.terminal import say
from torchsubband_launcher.train import PROGRAM

from ..data.modules import PatchData, Photographs
from ..tasks.base import DataTask, Task
from . import cards
from .arguments import Parser, inline_configs, keep_names_from_files
from .callbacks import BEST_BANK, CHECKPOINT, AtomicCheckpointIO, Pictures, Recorder, StepBar

_TRAINER_DEFAULTS = {
    "accelerator": "cpu",
    "devices": 1,
    "default_root_dir": "outputs",
    "enable_model_summary": False,
    "log_every_n_steps": 10,
    "num_sanity_val_steps": -1,
}
# The trainer's options that change the result, and so belong in a card's recipe.
_RECIPE_OPTIONS = (
    "max_steps",
    "max_epochs",
    "accumulate_grad_batches",
    "gradient_clip_val",
    "gradient_clip_algorithm",
    "precision",
)
_ADVICE = (
    "does not have many workers",
    "args parameter is intended to run from within Python",
    "is smaller than the logging interval",
    "when logging on epoch level in distributed setting",
    "resuming from a checkpoint that ended before the epoch ended",
    "Total length of `list` across ranks is zero",
    "exists and is not empty",
    "LeafSpec",
)


def run(args: Sequence[str]) -> None:
    """Run a command line that starts with `fit`."""
    with _plain_messages():
        _Command(inline_configs(args))


class _Command(LightningCLI):
    model: Task

    def __init__(self, args: list[str]) -> None:
        bundled = ", ".join(bundled_names())
        fit = {
            "description": "Design or train a filter bank, and write it as a bank file.",
            "epilog": f"Example: {PROGRAM} fit --config quincunx. Bundled configs: {bundled}.",
        }
        super().__init__(
            Task,
            subclass_mode_model=True,
            save_config_callback=None,
            trainer_defaults=_TRAINER_DEFAULTS,
            seed_everything_default=0,
            parser_kwargs={"prog": PROGRAM, "description": fit["description"], "fit": fit},
            parser_class=Parser,
            args=args,
            auto_configure_optimizers=False,
        )

    @staticmethod
    def subcommands() -> dict[str, set[str]]:
        return {"fit": LightningCLI.subcommands()["fit"] | {"weights_only"}}

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        keep_names_from_files(parser)
        add = parser.add_argument
        add("--name", type=str, default="bank", help="The run's name; by default the config's.")
        add("--output", type=str | None, help="The bank file; by default outputs/NAME.safetensors.")
        add("--tensorboard", type=bool, default=False, help="Log to TensorBoard as well as CSV.")
        # With dict[str, Any] the parser would read each text as YAML once more.
        add("--card", type=dict, default={}, help="A description, licence and figures.")

    def _add_instantiators(self) -> None:
        """Do as `load_from_checkpoint_support=False`, which older releases of Lightning lack."""

    def _parse_ckpt_path(self) -> None:
        """The config alone says what to build: a checkpoint must not name code to run."""

    def before_instantiate_classes(self) -> None:
        options = self.config.fit
        cards.check_notes(options.card or {})
        root = Path(options.trainer.default_root_dir or ".").expanduser()
        self.runs = root / options.name
        self.output = None
        if options.output != PIPE:
            name = options.output or str(root / f"{options.name}.safetensors")
            self.output = Path(name).expanduser()
            if names_folder(name) or self.output.is_dir():
                raise ValueError(f"--output must name a file, and {name} is a folder")
            _check_replaceable(self.output)
        self.checkpoint = options.ckpt_path and _find_checkpoint(options.ckpt_path, self.runs)
        # jsonargparse 4.49 renamed this option.
        release = tuple(map(int, metadata.version("jsonargparse").split(".")[:2]))
        keep: dict[str, Any] = {"skip_unset" if release >= (4, 49) else "skip_none": False}
        settings = json.loads(self._parser("fit").dump(options, format="json", **keep))
        self.settings: dict[str, Any] = _given(settings) | {"trainer": _given(settings["trainer"])}

    def instantiate_classes(self) -> None:
        # The parser would bury a constructor's own message under a report on the types it tried.
        failures: list[Exception] = []

        def construct(family: type, *args: Any, **kwargs: Any) -> Any:
            try:
                return family(*args, **kwargs)
            except Exception as error:
                failures.append(error)
                raise

        instantiators = [(construct, base, True) for base in (Task, PatchData)]
        try:
            self.config_init = self._instantiate(instantiators)
            self.model, self.datamodule = self.config_init.fit.model, self.config_init.fit.data
            self.trainer = self.instantiate_trainer()
        except (ValueError, TypeError, MisconfigurationException) as error:
            raise ValueError(str(failures[0] if failures else error)) from error

    def _instantiate(self, instantiators: list[Any]) -> Any:
        if hasattr(self.parser, "instantiate"):
            return self.parser.instantiate(self.config, instantiators=instantiators)
        # Older releases of jsonargparse keep them in the parser.
        older: Any = self.parser
        for instantiator in instantiators:
            older.add_instantiator(*instantiator)
        return older.instantiate_classes(self.config)

    def instantiate_trainer(self, **kwargs: Any) -> pl.Trainer:
        given = self.config_init.fit.trainer
        if self.datamodule is None and isinstance(self.model, DataTask):
            self.datamodule = Photographs()
        if given.max_steps == -1 and given.max_epochs is None and given.max_time is None:
            kwargs["max_steps"] = self.settings["trainer"]["max_steps"] = self.model.default_steps
        if given.logger in (None, True):
            logger = CSVLogger(self.runs.parent, self.runs.name)
            kwargs["logger"] = [logger]
            if self.config.fit.tensorboard:
                board = TensorBoardLogger(self.runs.parent, self.runs.name, logger.version)
                kwargs["logger"].append(board)
        self.pictures, self.recorder = Pictures(), Recorder(self._card)
        callbacks = [*_listed(given.callbacks), self.pictures, _SaveConfig(self.settings)]
        if given.enable_checkpointing is not False:
            callbacks.append(self.recorder)
        has_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
        if given.enable_progress_bar is not False and not has_bar:
            callbacks.append(StepBar())
        plugins = [*_listed(given.plugins), AtomicCheckpointIO()]
        return super().instantiate_trainer(callbacks=callbacks, plugins=plugins, **kwargs)

    def fit(self, model: Task, datamodule: PatchData | None = None, **_: Any) -> None:
        """Train, and export the best bank."""
        # A bank that no file can hold, or a folder that cannot be made, must not cost a run.
        to_bytes(model.bank)
        if self.output:
            self.output.parent.mkdir(parents=True, exist_ok=True)
        # Before 2.6 Lightning lacks this option, but `_find_checkpoint` has made the same check.
        knows = "weights_only" in inspect.signature(self.trainer.fit).parameters
        safely: dict[str, Any] = {"weights_only": True} if knows else {}
        try:
            self.trainer.fit(model, datamodule=datamodule, ckpt_path=self.checkpoint, **safely)
        except (FloatingPointError, SIGTERMException) as error:
            last = self.pictures.folder.with_name(CHECKPOINT)
            kept = last if last.exists() else self.checkpoint
            hint = f". The last good checkpoint is {kept}" if kept else ""
            # Lightning's own exit after SIGTERM has status 0, which would pass for success.
            cause = "training was terminated" if isinstance(error, SystemExit) else error
            raise SystemExit(f"{PROGRAM}: error: {cause}{hint}") from None
        if self.trainer.is_global_zero:
            self._export(model)

    def _export(self, task: Task) -> None:
        if task.best_step == 0 < self.trainer.global_step and isinstance(task, DataTask):
            warnings.warn("no step bettered the start in validation, so it is kept", stacklevel=1)
        card = self._card()
        copies = [self.pictures.folder.with_name(BEST_BANK)] if self.trainer.loggers else []
        for copy in copies:
            # First without its figures, so that one which cannot be measured loses nothing.
            torchsubband.save(task.bank, copy, card=card)
        if self.config.fit.trainer.enable_progress_bar is not False:
            say("Measuring the bank for its card", err=True)
        card["figures"] = cards.measure(task.bank, card["recipe"]["figures"]) | card["figures"]
        for path in [*copies, self.output] if self.output else copies:
            torchsubband.save(task.bank, path, card=card)
        self.pictures.draw(self.trainer, task, "final")
        piped = self.output is None
        if piped:
            sys.stdout.buffer.write(to_bytes(task.bank, card=card))
            sys.stdout.buffer.flush()
        for name, value in card["figures"].items():
            say(
                f"{name}: {value:.6g}" if isinstance(value, float) else f"{name}: {value}",
                err=piped,
            )
        say(f"Wrote {self.output or 'standard output'}", err=piped)

    def _card(self) -> dict[str, Any]:
        settings, trainer = self.settings, self.settings["trainer"]
        recipe: dict[str, Any] = {
            key: settings[key] for key in ("seed_everything", "model", "data") if key in settings
        }
        recipe["trainer"] = {key: trainer[key] for key in _RECIPE_OPTIONS if key in trainer}
        return cards.write_card(self.model, settings["name"], recipe, settings.get("card", {}))


class _SaveConfig(Callback):
    """Writes the whole config into the run's folder."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = {key: value for key, value in settings.items() if key != "ckpt_path"}

    def setup(self, trainer: pl.Trainer, task: pl.LightningModule, stage: str) -> None:
        folder = Path(trainer.log_dir or trainer.default_root_dir)
        if trainer.is_global_zero and trainer.loggers:
            folder.mkdir(parents=True, exist_ok=True)
            text = yaml.safe_dump(self._settings, sort_keys=False, allow_unicode=True)
            write_bytes(folder / "config.yaml", text.encode())


def _check_replaceable(output: Path) -> None:
    """A run replaces an earlier bank, but never data, a config or another library's weights."""
    if output.exists() and output.stat().st_size:
        try:
            torchsubband.card(output)
        except ValueError:
            raise FileExistsError(
                f"{output} exists and is not a bank file; choose another --output"
            ) from None


def _find_checkpoint(name: Any, runs: Path) -> Path:
    """Return the checkpoint at a path, or for "last" the newest of this name's runs."""
    path = Path(name).expanduser()
    if str(name) == "last":
        found = list(runs.glob(f"*/{CHECKPOINT}"))
        if not found:
            raise FileNotFoundError(f"there is no checkpoint below {runs} to resume from")
        path = max(found, key=lambda file: file.stat().st_mtime_ns)
    if not path.is_file():
        raise FileNotFoundError(f"there is no checkpoint at {path}")
    try:
        with zipfile.ZipFile(path) as archive:
            whole = archive.testzip() is None
        whole = whole and "state_dict" in torch.load(path, "cpu", weights_only=True)
    except Exception:  # Archives and pickles fail in many ways.
        whole = False
    if not whole:
        raise ValueError(
            f"{path} is damaged, or is not a checkpoint; to start from a bank file, "
            "use --model.bank"
        )
    return path


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


@contextlib.contextmanager
def _plain_messages() -> Iterator[None]:
    """Show warnings as one line, without Lightning's banners and its advice on other workloads."""
    names = ("pytorch_lightning", "lightning_fabric")
    levels = {name: logging.getLogger(name).level for name in names}
    with warnings.catch_warnings():
        for advice in _ADVICE:
            warnings.filterwarnings("ignore", message=f".*{advice}")
        warnings.showwarning = lambda message, *_, **__: tqdm.write(
            f"{PROGRAM}: warning: {message}", sys.stderr
        )
        for name in names:
            logging.getLogger(name).setLevel(logging.WARNING)
        try:
            yield
        finally:
            for name, level in levels.items():
                logging.getLogger(name).setLevel(level)
