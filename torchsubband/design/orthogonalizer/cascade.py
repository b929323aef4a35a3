"""From filters that are nearly orthogonal to a cascade that is exactly so."""

import itertools
import math
from typing import Any, Literal, overload

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from ... import _checks
from ...banks import OrthogonalBank
from ...banks.base import perturb_
from ...filters import Filters
from ...lattice import Lattice, LatticeLike, integer, layout
from ...lattice.resample import to_polyphase

# A lowpass whose DC gain is this near to √M, as a ratio, was meant to be regular.
_NEARLY_REGULAR = 1e-3


@overload
def fit_cascade(
    filters: Filters,
    lattice: LatticeLike,
    stages: int,
    *,
    regular: bool | None = ...,
    starts: int = ...,
    seed: int = ...,
    return_distance: Literal[False] = ...,
) -> OrthogonalBank: ...
@overload
def fit_cascade(
    filters: Filters,
    lattice: LatticeLike,
    stages: int,
    *,
    regular: bool | None = ...,
    starts: int = ...,
    seed: int = ...,
    return_distance: Literal[True],
) -> tuple[OrthogonalBank, float]: ...
def fit_cascade(
    filters: Filters,
    lattice: LatticeLike,
    stages: int,
    *,
    regular: bool | None = None,
    starts: int = 8,
    seed: int = 0,
    return_distance: bool = False,
) -> OrthogonalBank | tuple[OrthogonalBank, float]:
    """Return an `OrthogonalBank` near the filters, which has exact PR at every size.

    It is a least-squares fit from several starts. The bank's filters may be delayed against
    those given: all by any vector, and each by a point of the lattice.

    Args:
        filters: Analysis filters, such as `orthogonalize` returns. Fewer than the lattice has
            bands are fitted by the first bands.
        stages: As for `OrthogonalBank`. More stages can come closer.
        regular: As for `OrthogonalBank`; by default if band 0 has nearly all of DC.
        return_distance: Return also the root mean square, over the bands, of the distance
            between a filter and its fit. Orthogonal filters have norm 1.

    >>> lowpass = tsb.design.orthogonalize(tsb.Filters([[1, 2, 1]], origin=-1), 2, 32)
    >>> bank, distance = tsb.design.fit_cascade(lowpass, 2, 5, starts=3, return_distance=True)
    >>> tsb.metrics.reconstruction_error(bank) < 1e-12, distance < 0.05
    (True, True)
    """
    found = Lattice(lattice)
    if not isinstance(filters, Filters):
        raise TypeError(f"filters must be a Filters(taps, origin), got {type(filters).__name__}")
    if filters.ndim != found.ndim or filters.bands > found.bands:
        raise ValueError(
            f"{found} takes at most {found.bands} {found.ndim}-D filters, got {filters}"
        )
    target = Filters(filters.taps.detach().to("cpu", torch.float64), filters.origin)
    if not (target.taps.isfinite().all() and target.taps.flatten(1).any(1).all()):
        raise ValueError("the taps of each of filters must be finite and not all zero")
    if regular is None:
        gain = float(target.taps[0].sum()) / math.sqrt(found.bands)
        regular = abs(gain - 1) < _NEARLY_REGULAR
    generator = torch.Generator().manual_seed(_checks.integer("seed", seed, 0))
    fits = []
    for start in range(_checks.integer("starts", starts, 1, 10_000)):
        with torch.random.fork_rng(devices=[]), torch.inference_mode(False), torch.enable_grad():
            bank = OrthogonalBank(found, stages, regular=regular).double()
            bank.angles.data.zero_()
            # A restart also redraws how many channels each stage delays.
            if start % 3 == 2:
                bank._restart(generator)
            else:
                for parameter in bank.parameters():
                    perturb_(parameter, 1.0, generator)
            fits.append((_descend(bank, target, centre_first=start % 4 != 3), bank))
        if fits[-1][0] < 1e-6:
            break
    distance, best = min(fits, key=lambda fit: fit[0])
    best._remember()
    return (best, distance) if _checks.flag("return_distance", return_distance) else best


def _descend(bank: OrthogonalBank, target: Filters, centre_first: bool) -> float:
    """Move the angles and the signs of the bank towards the target, and return the distance."""
    from scipy.optimize import minimize

    matrix, parameters = bank.lattice.rows, [p for p in bank.parameters() if p.numel()]
    reach = np.add(bank.analysis_filters().shape, target.shape).tolist()
    size = layout.round_up(tuple(reach), integer.period(matrix))
    spectrum, axes = target.spectrum(size).conj(), tuple(range(1, len(size) + 1))
    energy = float(target.taps.square().sum()) + target.bands

    def correlations(penalty: Tensor | float = 0.0) -> Tensor:
        """Return each band's correlation with its target at the best delays."""
        product = bank.analysis_filters()[: target.bands].spectrum(size) * spectrum
        lags = to_polyphase(torch.fft.ifftn(product, dim=axes).real, bank.lattice).flatten(2)
        scores = lags.detach().abs()
        if bank.regular:
            scores[0] = lags[0].detach()
        peaks, places = (scores - penalty).max(-1, keepdim=True)
        return lags.gather(-1, places)[:, peaks.sum(0).argmax(), 0]

    def objective(angles: NDArray[np.float64], penalty: Tensor | float) -> tuple[float, Any]:
        vector_to_parameters(torch.tensor(angles), parameters)
        loss = energy - 2 * correlations(penalty).abs().sum()
        return loss.item(), parameters_to_vector(torch.autograd.grad(loss, parameters)).numpy()

    # Free delays tend to lock onto the edge of the box, where half the target is out of reach.
    penalties = [_off_centre(bank, target, size), 0.0] if centre_first else [0.0]
    for penalty in penalties if parameters else []:
        start = parameters_to_vector(parameters).detach().numpy()
        options = {"maxiter": 300, "ftol": 1e-15, "gtol": 1e-9, "maxcor": 30}
        found = minimize(objective, start, (penalty,), "L-BFGS-B", jac=True, options=options)
        vector_to_parameters(torch.tensor(found.x), parameters)
    for parameter in parameters:
        parameter.data = parameter.data.clone()
    with torch.no_grad():
        for band, value in itertools.islice(enumerate(correlations()), bank.regular, None):
            bank.signs[band] *= -1 if value < 0 else 1
        return math.sqrt(max(energy - 2 * float(correlations().sum()), 0) / target.bands)


def _off_centre(bank: OrthogonalBank, target: Filters, size: tuple[int, ...]) -> Tensor:
    """Return a penalty on the delays that leave a target outside the support, or off centre."""
    box, energy = bank.analysis_filters(), target.taps.square().flatten(1)
    centres = energy @ target.positions.flatten(0, -2).double() / energy.sum(1, keepdim=True)
    best = np.add(box.origin, np.subtract(box.shape, 1) / 2) - centres.numpy()
    offsets = layout.box(size) - best.reshape(-1, *[1] * len(size), len(size))
    distances = np.square((offsets + np.divide(size, 2)) % size - np.divide(size, 2)).sum(axis=-1)
    support = Filters(torch.ones_like(box.taps[:1]), box.origin, support=box.support)
    overlap = support.spectrum(size) * Filters(target.taps**2, target.origin).spectrum(size).conj()
    covered = torch.fft.ifftn(overlap, dim=tuple(range(1, len(size) + 1))).real
    # Covering the target comes first; centring decides among the delays that do.
    penalty = torch.from_numpy(distances) - 1e6 * covered
    return to_polyphase(penalty, bank.lattice).flatten(2)
