"""`CodingGain`: energy compaction under a model of the signal."""

from torch import Tensor

from ..metrics.gain import Model, check_model, gain, gain_banks
from .base import Loss
from .probe import Probe


class CodingGain(Loss):
    """Minus the coding gain in dB, with the arguments of `metrics.coding_gain`.

    >>> round(tsb.losses.CodingGain(levels=5)("db4").item(), 3)
    -9.653
    """

    def __init__(self, rho: float = 0.95, *, model: Model = "separable", levels: int = 1) -> None:
        super().__init__()
        check_model(rho, model, levels)
        self.rho, self.levels = float(rho), levels
        self.model: Model = model

    def extra_repr(self) -> str:
        return f"rho={self.rho}, model={self.model!r}, levels={self.levels}"

    def _value(self, probe: Probe) -> Tensor:
        banks = gain_banks(probe.module, self.levels)
        sides, matrices = [probe.sides(b) for b in banks], [b.lattice.rows for b in banks]
        return -gain(sides, matrices, self.rho, self.model)
