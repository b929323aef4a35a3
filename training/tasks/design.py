"""`DesignTask`: a bank from a design loss alone, with no data."""

import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader, TensorDataset
from tqdm.auto import tqdm  # type: ignore[import-untyped]

import torchsubband

from ..specs import check_call, resolve
from .base import Task

_STEPS_PER_EPOCH = 50


class DesignTask(Task):
    """Runs `trainer.max_steps` of Adam on a design loss, and then `design.fit`.

    Without a loss or fits nothing is optimised, and the bank is exported as it was built.

    Args:
        fits: The keyword arguments of each call of `design.fit`, in order; by default one call
            if there is a loss. An entry may give its own `loss`, a part of the bank as `bank`,
            or another function of the bank as `call`.
    """

    default_steps = 0

    def __init__(
        self, bank: Any, *, fits: list[dict[str, Any]] | None = None, **options: Any
    ) -> None:
        super().__init__(bank, **options)
        self.fits = fits if fits is not None else [] if self.design_loss is None else [{}]
        # Built now, so that a mistake in the last fit does not wait for the others to finish.
        self._calls = [self._prepare(entry) for entry in self.fits]

    def losses(self, batch: Any) -> dict[str, Tensor]:
        if not isinstance(self.design_loss, torchsubband.losses.Loss):
            return {"loss": self.design_loss(self.bank)}
        terms: dict[str, Tensor] = self.design_loss.terms(self.bank)
        return terms | {"loss": torch.stack(list(terms.values())).sum()}

    def setup(self, stage: str) -> None:
        if getattr(self.trainer, "datamodule", None) is not None:
            raise ValueError("DesignTask uses no data; remove the data section")
        if self.trainer.world_size > 1:
            raise ValueError("DesignTask has no data to share out; use trainer.devices: 1")
        if self.design_loss is None and self.total_steps() != 0:
            raise ValueError("Adam's steps need a loss; give one, or set trainer.max_steps: 0")

    def train_dataloader(self) -> DataLoader[Any]:
        return _ticks(_STEPS_PER_EPOCH)

    def val_dataloader(self) -> Any:
        return [] if self.design_loss is None else _ticks(1)

    def on_fit_end(self) -> None:
        super().on_fit_end()
        for number, (function, bank, options) in enumerate(self._calls, 1):
            quiet = self.trainer.progress_bar_callback is None
            title = f"Fit {number}/{len(self._calls)}"
            if not (quiet or sys.stderr.isatty()):
                print(title, file=sys.stderr)
            with tqdm(desc=title, unit="start", disable=quiet or not sys.stderr.isatty()) as bar:
                reports = "progress" in inspect.signature(function).parameters
                progress = {"progress": functools.partial(self._report, bar, number)}
                function(bank, **options, **(progress if reports else {}))

    def _prepare(self, entry: dict[str, Any]) -> tuple[Callable[..., Any], Any, dict[str, Any]]:
        options = {key: value for key, value in entry.items() if key != "shared"}
        name = options.pop("call", "design.fit")
        bank = self._builder.build(options.pop("bank", self.bank))
        if not any(bank is part for part in self.bank.modules()):
            raise ValueError(
                "the bank of a fit must be part of the task's bank; mark that part with "
                "&name, and write bank: *name"
            )
        function = resolve(name)
        if "loss" in options:
            options["loss"] = self._builder.loss(options["loss"])
        elif "loss" in inspect.signature(function).parameters:
            options["loss"] = self.design_loss
        check_call(function, name, 1, options)
        return function, bank, self._builder.build(options)

    def _report(self, bar: Any, number: int, done: int, total: int, loss: float) -> None:
        bar.total = total
        bar.set_postfix(loss=f"{loss:.6g}", refresh=False)
        bar.update(done - bar.n)
        for logger in self.loggers:
            logger.log_metrics({f"fit{number}/loss": loss}, step=self.global_step + done)

    def _steps_per_epoch(self) -> int:
        return _STEPS_PER_EPOCH


def _ticks(count: int) -> DataLoader[Any]:
    """Lightning counts steps in batches, so there must be some."""
    return DataLoader(TensorDataset(torch.arange(count)))
