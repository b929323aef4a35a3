"""What every task shares: Adam, the best parameters so far, and stopping on divergence."""

import abc
import math
import warnings
from typing import Any, Literal

import pytorch_lightning as pl
import torch
from torch import Tensor

from torchsubband import Bank, _checks
from torchsubband.banks.base import outer_banks
from torchsubband.banks.separable import with_ndim

from ..data.modules import PatchData
from ..data.patches import Batch
from ..specs import Builder

CHECKPOINT_VERSION = 1

# A loss this many times its first size has diverged, although it is still finite.
_BLOW_UP = 1e9


class Task(pl.LightningModule, abc.ABC):
    """Trains a bank with Adam, and leaves it with the parameters that validated best.

    Args:
        bank: A bank or a transform, a name or a file to start from, or a `call:` mapping.
        loss: A design loss, a `call:` mapping, or a list of them with optional `weight`s.
        learning_rate: Adam's rate at the first step.
        schedule: Whether the rate falls to zero along a cosine, or stays.
    """

    default_steps = 1000

    def __init__(
        self,
        bank: Any,
        *,
        loss: Any = None,
        learning_rate: float = 1e-2,
        schedule: Literal["cosine", "constant"] = "cosine",
    ) -> None:
        super().__init__()
        if not 0 < learning_rate < math.inf:
            raise ValueError(f"learning_rate must be positive, got {learning_rate}")
        _checks.choice("schedule", schedule, ("cosine", "constant"))
        self._builder = Builder()
        self.bank: Any = self._builder.bank(bank)
        self.design_loss = self._builder.loss(loss)
        self.learning_rate, self.schedule = learning_rate, schedule
        self.best_loss, self.best_step = math.inf, 0
        self._best_state: dict[str, Tensor] = {}
        self._first_loss: float | None = None
        self._validation_losses: list[float] = []

    @abc.abstractmethod
    def losses(self, batch: Any) -> dict[str, Tensor]:
        """Return scalars to log. The one named "loss" is minimised."""

    def parameter_groups(self) -> list[dict[str, Any]]:
        """Return Adam's parameter groups; override it to give some their own `lr`."""
        return [{"params": [p for p in self.parameters() if p.requires_grad]}]

    def figures(self) -> dict[str, Any]:
        """Return what training measured, for the card."""
        return {}

    def describe_data(self) -> Any:
        """Return what the card says of the training data."""
        return "none"

    def across_processes(self, mean: Tensor) -> Tensor:
        """Turn a mean over this process's patches into the mean over the global batch."""
        if self._trainer is None or self.trainer.world_size == 1:
            return mean
        overall: Tensor = self.trainer.strategy.reduce(mean.detach().clone(), reduce_op="mean")
        # The gradient stays local, because DDP averages the processes' gradients.
        return overall + (mean - mean.detach())

    def total_steps(self) -> int:
        """Return the number of optimiser steps at which the trainer will stop, or -1."""
        trainer = self.trainer
        limits = [trainer.max_steps] if trainer.max_steps >= 0 else []
        if trainer.max_epochs is not None and trainer.max_epochs >= 0:
            steps = math.ceil(self._steps_per_epoch() / trainer.accumulate_grad_batches)
            limits.append(trainer.max_epochs * steps)
        return min(limits, default=-1)

    def configure_optimizers(self) -> Any:
        groups = self.parameter_groups()
        if self.total_steps() != 0 and not any(group["params"] for group in groups):
            raise ValueError(
                f"this {type(self.bank).__name__} has nothing to train; inside a transform, "
                "write a name as {call: load, name: db4, trainable: true}"
            )
        optimizer = self._optimizer(groups)
        # A plain function, since the scheduler would save the attributes of a method.
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: self._decay(step))
        return [optimizer], [{"scheduler": scheduler, "interval": "step"}]

    def on_fit_start(self) -> None:
        trainer, options = self.trainer, vars(self.trainer)
        # To Lightning the integer 1 means one batch, and 1.0 means all.
        skips = (trainer.check_val_every_n_epoch, repr(trainer.limit_val_batches)) != (1, "1.0")
        if (skips or options["overfit_batches"]) and not options["fast_dev_run"]:
            raise ValueError(
                "validation picks the bank to keep, so leave check_val_every_n_epoch, "
                "limit_val_batches and overfit_batches alone; set the data's steps_per_epoch and "
                "validation_batches instead"
            )
        if self._best_state:
            self._revalidate()

    def training_step(self, batch: Any, index: int) -> Tensor:
        losses = {name: self.across_processes(v) for name, v in self.losses(batch).items()}
        value = losses["loss"].item()
        self._first_loss = value if self._first_loss is None else self._first_loss
        if not abs(value) < _BLOW_UP * (abs(self._first_loss) + 1):
            self._diverged(f"the loss is {value:.3g}")
        self.log_dict({f"train/{name}": v.detach() for name, v in losses.items()}, batch_size=1)
        if self.trainer.world_size == 1:
            return losses["loss"]
        # DDP waits for every gradient, and a bank may have parameters that it does not use.
        return losses["loss"] + 0 * torch.stack([p.sum() for p in self.parameters()]).sum()

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        for name, parameter in self.named_parameters():
            if parameter.grad is not None and not parameter.grad.isfinite().all():
                self._diverged(f"the gradient of {name} is not finite")

    def on_train_batch_end(self, outputs: Any, batch: Any, index: int) -> None:
        # This makes Lightning validate a last epoch that max_steps cuts short.
        if self.global_step == self.trainer.max_steps:
            self.trainer.should_stop = True

    def validation_step(self, batch: Any, index: int) -> None:
        losses = {name: self.across_processes(v) for name, v in self.losses(batch).items()}
        self._validation_losses.append(losses["loss"].item())
        self.log_dict({f"validation/{name}": v for name, v in losses.items()}, batch_size=1)

    def on_validation_epoch_end(self) -> None:
        values, self._validation_losses = self._validation_losses, []
        loss = sum(values) / len(values)
        if not abs(loss) < _BLOW_UP * (abs(self._first_loss or loss) + 1):
            self._diverged(f"the validation loss is {loss:.3g}")
        # A sanity check on only some of the batches cannot be compared with later validations.
        partial = self.trainer.sanity_checking and len(values) < self._validation_batches()
        if loss < self.best_loss and not partial:
            self.best_loss, self.best_step = loss, self.global_step
            self._best_state = self._copy_state()

    def on_fit_end(self) -> None:
        if self._best_state:
            self.load_state_dict(self._best_state)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["torchsubband"] = {
            "format_version": CHECKPOINT_VERSION,
            "bank": repr(self.bank),
            "best_loss": self.best_loss,
            "best_step": self.best_step,
            "best_state": self._best_state,
            "first_loss": self._first_loss,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        saved = checkpoint.get("torchsubband")
        if saved is None:
            raise ValueError("this checkpoint was not written by a torchsubband task")
        if saved["format_version"] > CHECKPOINT_VERSION:
            raise ValueError(
                f"this checkpoint has format version {saved['format_version']}, and this release "
                f"reads up to {CHECKPOINT_VERSION}; upgrade torchsubband"
            )
        if _shapes(checkpoint["state_dict"]) != _shapes(self.state_dict()):
            raise ValueError(
                f"this checkpoint is of another bank, {' '.join(saved['bank'].split())}; "
                "resume with the config.yaml beside it"
            )
        self.best_loss, self.best_step = saved["best_loss"], saved["best_step"]
        self._best_state, self._first_loss = saved["best_state"], saved["first_loss"]
        # The config sets the rates, so that a run that diverged can be resumed more gently.
        rates = [group.get("lr", self.learning_rate) for group in self.parameter_groups()]
        for state in checkpoint.get("lr_schedulers", []):
            state["base_lrs"] = rates
        for state in checkpoint.get("optimizer_states", []):
            for group, rate in zip(state["param_groups"], rates, strict=True):
                group.update(initial_lr=rate, lr=rate * self._decay(checkpoint["global_step"]))

    def _copy_state(self) -> dict[str, Tensor]:
        return {name: value.detach().cpu().clone() for name, value in self.state_dict().items()}

    @torch.no_grad()
    def _revalidate(self) -> None:
        """Measure a checkpoint's best bank again, or under a new loss nothing might beat it."""
        current, source = self._copy_state(), getattr(self.trainer, "datamodule", None) or self
        self.load_state_dict(self._best_state)
        batches = map(self.trainer.strategy.batch_to_device, source.val_dataloader())
        values = [self.across_processes(self.losses(batch)["loss"]).item() for batch in batches]
        self.load_state_dict(current)
        if not math.isclose(loss := sum(values) / len(values), self.best_loss, rel_tol=1e-4):
            warnings.warn(
                f"the checkpoint's best bank validated at {self.best_loss:.5g}, and now at "
                f"{loss:.5g}: the data or the loss has changed, and the card will name only the "
                "new ones; to continue the same run, use the config.yaml beside the checkpoint",
                stacklevel=2,
            )
            self.best_loss, self._first_loss = loss, None

    def _optimizer(self, groups: list[dict[str, Any]]) -> torch.optim.Optimizer:
        return torch.optim.Adam(groups, lr=self.learning_rate)

    def _decay(self, step: int) -> float:
        total = self.total_steps()
        falls = self.schedule == "cosine" and total > 0
        return (1 + math.cos(math.pi * step / total)) / 2 if falls else 1.0

    @abc.abstractmethod
    def _steps_per_epoch(self) -> int: ...

    def _validation_batches(self) -> int:
        return 1

    def _diverged(self, symptom: str) -> None:
        raise FloatingPointError(
            f"training diverged at step {self.global_step}: {symptom}; "
            f"lower learning_rate, which is {self.learning_rate:g}"
        )


class DataTask(Task):
    """The base of tasks that learn from data. A subclass implements `data_loss`.

    A design `loss`, if given, is added to it. A 1-D bank is shared by all axes of the data.
    """

    _takes_colour = False

    @abc.abstractmethod
    def data_loss(self, batch: Batch) -> Tensor | dict[str, Tensor]:
        """Return a mean over the patches, or several by name, of which "loss" is minimised.

        Draw any noise from `batch`, so that a run does not depend on how it is split or resumed.
        """

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        result = self.data_loss(batch)
        losses = {"loss": result} if isinstance(result, Tensor) else result
        if self.design_loss is None:
            return losses
        penalty = self.design_loss(self.bank)
        return losses | {"loss": losses["loss"] + penalty, "design": penalty}

    def setup(self, stage: str) -> None:
        if self._data().colour and not self._takes_colour:
            raise ValueError(f"{type(self).__name__} trains on grey patches, so leave colour out")
        if isinstance(self.bank, Bank) and self.bank.lattice.ndim == 1:
            self.bank = with_ndim(self.bank, self._data().ndim)
        banks = outer_banks(self.bank)
        if banks and banks[0].lattice.ndim != self._data().ndim:
            raise ValueError(
                f"the bank is {banks[0].lattice.ndim}-D, but the data is {self._data().ndim}-D; "
                f"use another bank, or give a transform of a 1-D bank ndim: {self._data().ndim}"
            )

    def figures(self) -> dict[str, Any]:
        if not self._best_state:
            return {}
        return {"validation_loss": self.best_loss, "best_step": self.best_step}

    def describe_data(self) -> Any:
        return self._data().describe()

    def _data(self) -> PatchData:
        data = getattr(self.trainer, "datamodule", None)
        if not isinstance(data, PatchData):
            raise ValueError(
                f"{type(self).__name__} needs Photographs, Images, TorchvisionImages, Audio, "
                f"Tables or Arrays as its data, got {type(data).__name__}"
            )
        return data

    def _steps_per_epoch(self) -> int:
        return self._data().steps_per_epoch

    def _validation_batches(self) -> int:
        return self._data().validation_batches


def _shapes(state: dict[str, Tensor]) -> dict[str, torch.Size]:
    return {name: tensor.shape for name, tensor in state.items()}
