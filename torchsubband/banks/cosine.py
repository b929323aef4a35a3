"""`CosineBank`: one prototype lowpass, modulated by cosines."""

import functools
import math
from typing import Any, Literal, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from .. import _checks
from .._static import table, widest
from .._tracing import is_eager, unwatched
from ..engine.splits.base import Call, Split
from ..engine.splits.cosine import CosineSplit, cosines
from ..filters import Filters
from ..registry import register
from .base import Bank, perturb_
from .parts.restorable import has_values

Window: TypeAlias = Literal["sine", "kbd"]
# M, K, and the β of a KBD window or None for the sine.
Form: TypeAlias = tuple[int, int, float | None]

# Up to here plain filtering is quicker than the fast form.
_FEW_TAPS = 96


@register
class CosineBank(Bank):
    """A cosine-modulated bank of M bands and N = 2KM taps, orthogonal for all its angles.

    With a symmetric prototype p, the synthesis filters are
    `g_k[⌊M/2⌋ − KM + n] = √(2/M)·p[n]·cos(π(k + ½)(n − (N − 1 + M)/2)/M)`, and the analysis
    filters are their reverses. Each of the ⌊M/2⌋ rows of `angles` is a cascade of K rotations,
    which gives 2K taps of p and their mirror images. Overlap 1 is the MDCT, negated.

    A new bank has zero angles, and its prototype is the MDCT's window with zeros around it.
    `design.fit(bank)` makes it selective. An odd M fixes two taps, and is far less selective.

    Args:
        bands: The number M of bands, which is also the hop.
        overlap: K, so that each sample lies under 2K frames.
        regular: Keep all of DC in band 0, with gain √M. That fixes one angle of each row.
        window: Where the angles count from: the sine window, or the Kaiser-Bessel-derived one.
        beta: The Kaiser parameter of `"kbd"`, as in SciPy: π times the α of audio codecs.

    >>> mdct = tsb.CosineBank(256, overlap=1, window="kbd")
    >>> x = torch.randn(2, 4096)
    >>> y = mdct(x)
    >>> y.shape, torch.allclose(mdct.inverse(y), x, atol=1e-5)
    (torch.Size([2, 256, 16]), True)
    """

    def __init__(
        self,
        bands: int,
        overlap: int = 1,
        *,
        regular: bool = False,
        window: Window = "sine",
        beta: float = 4 * math.pi,
    ) -> None:
        bands = _checks.integer("bands", bands, 2, _checks.MAX_BANDS)
        super().__init__(bands)
        self.overlap = _checks.integer("overlap", overlap, 1, _checks.MAX_STAGES)
        _checks.tap_count("the prototype", 2 * self.overlap * bands)
        self.regular = _checks.flag("regular", regular)
        _checks.choice("window", window, ("sine", "kbd"))
        if regular and window != "sine":
            raise ValueError('window="kbd" leaks DC, so regular=True needs window="sine"')
        self.window, self.beta = window, _checks.number("beta", beta, 0, 700, closed=True)
        self.angles = nn.Parameter(torch.zeros(bands // 2, self.overlap - regular))

    def prototype(self) -> Tensor:
        """Return the N taps of the lowpass p, differentiably. Their squares add up to M.

        >>> tsb.CosineBank(2).prototype().detach().numpy().round(4)
        array([0.3827, 0.9239, 0.9239, 0.3827])
        """
        return _prototype(self.angles, *self._form())

    def analysis_filters(self) -> Filters:
        return self.synthesis_filters().reversed()

    def synthesis_filters(self) -> Filters:
        bands, prototype = self.bands, self.prototype()
        _checks.tap_count("the filters", 2 * self.overlap * bands**2)
        waves = table(_waves, (bands, self.overlap), prototype.dtype, prototype.device)
        return Filters(waves * prototype, bands // 2 - self.overlap * bands)

    def arguments(self) -> dict[str, Any]:
        arguments = {"bands": self.bands, "overlap": self.overlap, "regular": self.regular}
        kaiser = {"window": self.window, "beta": self.beta}
        return arguments | (kaiser if self.window == "kbd" else {})

    def _turns(self) -> Tensor:
        """Return all K angles of each cascade, `(⌊M/2⌋, K)`."""
        return _all_angles(self.angles, *self._form())

    def _form(self) -> Form:
        return self.bands, self.overlap, self.beta if self.window == "kbd" else None

    def _split(self, call: Call) -> Split:
        if call.mode == "mirror":
            raise ValueError(
                'mode="mirror" needs linear-phase filters, and a CosineBank has none; '
                'use "periodization" or "symmetric"'
            )
        if 2 * self.overlap * self.bands <= _FEW_TAPS:
            return super()._split(call)
        angles = self.angles
        is_fixed = not (angles.requires_grad and torch.is_grad_enabled())
        # The cascade takes as long as filtering a second of audio, and a stream would repeat it.
        if is_fixed and is_eager() and angles.is_cpu and has_values(angles):
            key = angles.double().numpy(force=True).tobytes()
            return _known_split(key, self._form(), call)
        return CosineSplit(self.prototype(), self.bands, self.overlap, call)

    def _analysis_and_dual(self) -> tuple[Filters, None]:
        return self.analysis_filters(), None

    def _tap_builders(self) -> tuple[str, ...]:
        is_short = 2 * self.overlap * self.bands <= _FEW_TAPS
        return ("prototype", "_analysis_and_dual") if is_short else ("prototype",)

    def _most_zeros(self) -> int:
        return 2 * self.overlap

    def _restart(self, generator: torch.Generator) -> None:
        perturb_(self.angles, 0.3, generator)


def _all_angles(angles: Tensor, bands: int, overlap: int, beta: float | None) -> Tensor:
    free = angles.to(widest(angles.device))
    start = table(window_angles, (bands, beta), free.dtype, free.device)
    if free.shape[1] < overlap:
        return torch.cat([start - free.sum(1, keepdim=True), free], 1)
    return torch.cat([start + free[:, :1], free[:, 1:]], 1)


def _prototype(angles: Tensor, bands: int, overlap: int, beta: float | None) -> Tensor:
    turns, rows = _all_angles(angles, bands, overlap, beta).T, bands // 2
    cos, sin = turns.cos(), turns.sin()
    stages = torch.stack([-sin, cos, cos, sin], -1).view(overlap, rows, 2, 2).unbind(0)
    # Two polynomials (b, a). Padding them as one row delays b and lengthens a.
    pair, zero = stages[0][..., 1:], turns.new_zeros(rows, 1)
    for stage in stages[1:]:
        pair = stage.bmm(torch.cat([zero, pair.flatten(1), zero], 1).view(rows, 2, -1))
    left = pair.flip(1).permute(2, 1, 0).flatten(0, 1)
    middle = [table(_middle_column, (overlap,), left.dtype, left.device)] if bands % 2 else []
    return torch.cat([left, *middle, left.flip(0, 1)], 1).flatten()


@functools.lru_cache(maxsize=16)
def _known_split(angles: bytes, form: Form, call: Call) -> CosineSplit:
    """Build a split once. The key is the angles' values, so it can never be stale."""
    with unwatched():
        values = torch.from_numpy(np.frombuffer(angles).reshape(form[0] // 2, -1).copy())
        return CosineSplit(_prototype(values, *form), *form[:2], call)


def window_angles(bands: int, beta: float | None) -> NDArray[np.float64]:
    """Return the arcsines of a window's first ⌊M/2⌋ taps, as a column: KBD, or sine for None."""
    if beta is None:
        return np.pi * (2 * np.arange(bands // 2)[:, None] + 1) / (4 * bands)
    energy = np.kaiser(bands + 1, beta).cumsum()
    return np.asarray(np.arcsin(np.sqrt(energy[: bands // 2, None] / energy[-1])))


def _middle_column(overlap: int) -> NDArray[np.float64]:
    """Return the taps at the centres of an odd M's blocks, which are their own mirror images."""
    return np.pad(np.full((2, 1), math.sqrt(0.5)), ((overlap - 1, overlap - 1), (0, 0)))


def _waves(bands: int, overlap: int) -> NDArray[np.float64]:
    return np.kron((-1.0) ** np.arange(overlap), cosines(bands, overlap)).astype(np.float64)
