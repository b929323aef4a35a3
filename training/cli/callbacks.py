"""What a run shows and writes as it goes: a progress bar, checkpoints, pictures and logs."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Checkpoint, ProgressBar
from pytorch_lightning.loggers import TensorBoardLogger
from pytorch_lightning.plugins.io import TorchCheckpointIO
from tqdm.auto import tqdm  # type: ignore[import-untyped]

import torchsubband
from torchsubband._files import atomic_path
from torchsubband.banks.base import outer_banks

from ..tasks.base import Task

BEST_BANK = "bank.safetensors"
CHECKPOINT = "last.ckpt"

# Drawing takes longer than many an epoch.
_PICTURES = 4
# The seconds between two lines of progress in a log.
_LOG_INTERVAL = 30


class AtomicCheckpointIO(TorchCheckpointIO):
    """Lightning stages a checkpoint in the temporary folder, and from another disk copies it."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as scratch, scratch.open("wb") as stream:
            torch.save(checkpoint, stream)


class Recorder(Checkpoint):
    """After each epoch, writes `last.ckpt`, and `bank.safetensors` if the bank is the best yet."""

    def __init__(self, card: Callable[[], dict[str, Any]]) -> None:
        self._card = card

    def setup(self, trainer: pl.Trainer, task: pl.LightningModule, stage: str) -> None:
        # Asking for the folder is a collective call, so every process asks, once.
        self.folder = Path(trainer.log_dir or trainer.default_root_dir)

    def on_train_epoch_end(self, trainer: pl.Trainer, task: pl.LightningModule) -> None:
        assert isinstance(task, Task)
        trainer.save_checkpoint(self.folder / CHECKPOINT, weights_only=False)
        if trainer.is_global_zero and task.best_step == trainer.global_step:
            torchsubband.save(task.bank, self.folder / BEST_BANK, card=self._card())


class Pictures(pl.Callback):
    """Draws the filters a few times in a run, to `filters/` and to TensorBoard if it is used."""

    def setup(self, trainer: pl.Trainer, task: pl.LightningModule, stage: str) -> None:
        self.folder = Path(trainer.log_dir or trainer.default_root_dir, "filters")
        self._drawn = 0

    def on_train_epoch_end(self, trainer: pl.Trainer, task: pl.LightningModule) -> None:
        assert isinstance(task, Task)
        step, total = trainer.global_step, task.total_steps()
        if step < total and step - self._drawn >= max(total / _PICTURES, 100):
            self._drawn = step
            self.draw(trainer, task, f"step-{step:06d}")

    def draw(self, trainer: pl.Trainer, task: Task, name: str) -> None:
        """Write the frequency responses of the task's first bank."""
        banks = outer_banks(task.bank)
        if not (trainer.is_global_zero and trainer.loggers and banks):
            return
        figure = torchsubband.plot.responses(banks[0])
        self.folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(self.folder / f"{name}.png") as scratch:
            figure.savefig(scratch)
        for logger in trainer.loggers:
            if isinstance(logger, TensorBoardLogger):
                logger.experiment.add_figure("filters", figure, trainer.global_step, close=False)
                logger.experiment.flush()


class StepBar(ProgressBar):
    """One bar for the whole run, since an epoch here is only the time between two checkpoints.

    Where standard error is no terminal, it prints a plain line now and then.
    """

    def __init__(self) -> None:
        super().__init__()
        self._enabled = True
        self._bar: Any = None
        self._line, self._due = "", 0.0

    def enable(self) -> None:
        self._enabled = True

    def disable(self) -> None:
        self._enabled = False

    def on_train_start(self, trainer: pl.Trainer, task: pl.LightningModule) -> None:
        assert isinstance(task, Task)
        self._bar = tqdm(
            desc="Training",
            total=max(task.total_steps(), 0) or None,
            initial=trainer.global_step,
            unit="step",
            disable=not (self._enabled and sys.stderr.isatty()),
        )
        self._due = time.monotonic() + _LOG_INTERVAL

    def on_train_batch_end(self, trainer: pl.Trainer, task: Any, outputs: Any, *_: Any) -> None:
        loss = float(trainer.callback_metrics["train/loss"])
        figures = f"loss={loss:.5g}, best={task.best_loss:.5g}"
        self._bar.set_postfix_str(figures, refresh=False)
        self._bar.update(trainer.global_step - self._bar.n)
        total = f"/{self._bar.total}" if self._bar.total else ""
        self._line = f"step {trainer.global_step}{total}: {figures}"
        if time.monotonic() >= self._due:
            self._log()

    def on_train_end(self, trainer: pl.Trainer, task: pl.LightningModule) -> None:
        self._log()
        self._bar.close()

    def _log(self) -> None:
        if self._enabled and self._line and not sys.stderr.isatty():
            print(self._line, file=sys.stderr)
        self._line, self._due = "", time.monotonic() + _LOG_INTERVAL

    def on_exception(self, trainer: pl.Trainer, task: pl.LightningModule, *_: Any) -> None:
        if self._bar is not None:
            self._bar.close()
