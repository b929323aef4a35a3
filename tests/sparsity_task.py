"""A small task on data, in a module of its own so that other processes can import it."""

import os
import signal

from torchsubband_training import DataTask


class SparsityTask(DataTask):
    """Uses noise and a statistic of the whole batch: the two things that DDP could get wrong."""

    def __init__(self, bank, *, die_at: int = -1, spoil_at: int = -1, **options):
        super().__init__(bank, **options)
        self.die_at, self.spoil_at = die_at, spoil_at

    def data_loss(self, batch):
        if self.training and self.global_step == self.die_at:
            os.kill(os.getpid(), signal.SIGKILL)
        c = self.bank((batch.x + 0.01 * batch.randn()).double())
        energy = self.across_processes(c.details[0].square().mean())
        loss = energy.log() + c.pack().abs().mean()
        return {"loss": loss / 0 if self.global_step == self.spoil_at else loss, "energy": energy}
