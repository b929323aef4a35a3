"""The magnitudes of a continuous wavelet transform, over time and frequency."""

import math
import os

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from torch import Tensor

from .. import _checks
from ..engine.frame import resolve_dim
from ..transforms import ContinuousWavelet
from ..zoo import load
from . import canvas
from .canvas import Source

_MOST_COLUMNS = 2048


@torch.no_grad()
def scalogram(
    transform: Source,
    x: Tensor,
    *,
    sample_rate: float | None = None,
    floor: float = 50.0,
    ax: Axes | None = None,
) -> Figure:
    """Draw the magnitudes of `x` under a `ContinuousWavelet`, in dB below their peak.

    The powers of other axes, such as channels, are averaged.

    Args:
        sample_rate: In Hz. Without it the axes are in samples and in fractions of π.
        floor: How many dB the colours span.

    >>> cwt = tsb.ContinuousWavelet(torch.logspace(0.5, 2, 40))
    >>> figure = tsb.plot.scalogram(cwt, torch.randn(1000), sample_rate=360)
    >>> figure.axes[0].get_ylabel()
    'Frequency (Hz)'
    """
    cwt = load(transform) if isinstance(transform, (str, os.PathLike)) else transform
    if not isinstance(cwt, ContinuousWavelet):
        raise TypeError(
            f"a scalogram needs a ContinuousWavelet, got {type(cwt).__name__}; "
            "plot.subbands draws the other transforms"
        )
    _checks.tensor(x)
    floor = _checks.number("floor", floor, 0)
    frequencies = cwt.frequencies(2.0 if sample_rate is None else sample_rate).numpy(force=True)
    [axis] = resolve_dim(cwt.dim, 1, x.ndim)
    details = cwt(x if x.is_floating_point() or x.is_complex() else x.float()).details[0]
    power = details.movedim((axis - 1, axis), (-2, -1)).abs().square()
    power = power.reshape(-1, *power.shape[-2:]).mean(0)
    if not power.isfinite().all():
        raise ValueError("x holds NaN or infinity, or is empty")
    # The maximum of each column, so that a click in a long signal stays visible.
    step = math.ceil(power.shape[1] / _MOST_COLUMNS)
    columns = torch.nn.functional.max_pool1d(power, step, ceil_mode=True).numpy(force=True)
    decibels = 10 * np.log10(np.maximum(columns / (columns.max() or 1), 10 ** (-floor / 10)))

    # Learned scales may have changed places.
    order = frequencies.argsort()
    logs = np.log(frequencies[order])
    margin = np.ptp(logs) / max(len(logs) - 1, 1) / 2 or 0.1
    edges = np.exp([logs[0] - margin, *(logs[1:] + logs[:-1]) / 2, logs[-1] + margin])
    times = np.minimum(step * np.arange(columns.shape[1] + 1), power.shape[1]) / (sample_rate or 1)
    figure, ax = canvas.prepare(ax, (8, 3.8))
    mesh = ax.pcolormesh(
        times, edges, decibels[order], cmap="magma", vmin=-floor, vmax=0, rasterized=True
    )
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    units = ("samples", "× π") if sample_rate is None else ("s", "Hz")
    canvas.label(ax, "Scalogram", f"Time ({units[0]})", f"Frequency ({units[1]})")
    bar = figure.colorbar(mesh, ax=ax, pad=0.01)
    bar.set_label("dB", color=canvas.INK, fontsize=9)
    bar.ax.tick_params(labelsize=8, labelcolor=canvas.INK)
    return figure
