"""One pass of a `GuidedDenoiser`: a block transform at half-block steps, and its shrinkage."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...banks import Bank
from ...banks.parts.restorable import Restorable

# Noise never reaches this many σ, so no coefficient needs to move further, whatever was learned.
_LARGEST_CHANGE = 5.0
# Above 64σ all coefficients look alike to the network. That makes noise safe that is
# fainter than any in training.
_LARGEST_ENERGY = 2 * math.log(64)
# The energy, in σ², below which a block of luma is too flat to predict chroma from.
_FLAT_LUMA = 8.0


class Taps(NamedTuple):
    """A bank's filters as 2×2 kernels between the samples of a half block and the bands.

    For a separable bank, `analysis` is instead the matrix of each axis, `(2, side, side)`.
    """

    analysis: Tensor
    synthesis: Tensor


class State(NamedTuple):
    """What a pass hands on: an estimate `(batch, H, W)`, and a context `(batch, *sites, width)`."""

    estimate: Tensor
    context: Tensor


class LappedPass(Restorable):
    """Shrinks a picture's subbands towards those of its guides, by gains that a network finds.

    The bank runs at four shifts, so that its blocks overlap by half, and a window that sums to
    one joins them. The sites of all four make one grid, on which the network works.

    Args:
        bank: A 2-D bank whose filters cover one square block of even side.
        width: The channels of the network's context.
        inherited: The width of the pass before, or 0 for a first pass.
        chroma: Whether the denoised luma is a further guide.
    """

    def __init__(
        self, bank: Bank, width: int, inherited: int, chroma: bool, generator: torch.Generator
    ) -> None:
        super().__init__()

        def weights(*shape: int, gain: float) -> nn.Parameter:
            values = torch.randn(shape, generator=generator, device="cpu")
            values *= gain / math.sqrt(math.prod(shape[1:]))
            return nn.Parameter(values.to(self.window.device))

        self.bank, bands = bank, bank.lattice.bands
        self.step, self.width = math.isqrt(bands) // 2, width
        guides = bool(inherited) + chroma
        bell = torch.sin((torch.arange(2 * self.step) + 0.5) * math.pi / (2 * self.step)).log()
        self.window = nn.Parameter(bell[:, None] + bell)
        # Before training, a first pass cuts at 2.5σ, and a later one where the estimate is σ.
        slopes, threshold = ([0.5, 2.0], 2.5) if inherited else ([2.0], 4.0)
        self.slopes = nn.Parameter(torch.tensor(slopes)[:, None].repeat(1, bands))
        self.across_bands = weights(1 + guides + chroma, width, bands, gain=2.0)
        self.inherit = weights(width, inherited, gain=0.7) if inherited else None
        self.across_sites = weights(width, width, 3, 3, gain=0.7)
        self.biases = nn.Parameter(torch.zeros(2, width))
        self.readout = weights(1 + guides, bands, width, gain=0.3)
        starts = [threshold] + [0.3] * bool(inherited) + [-0.3 if inherited else -0.7] * chroma
        self.readout_bias = nn.Parameter(torch.tensor(starts)[:, None].repeat(1, bands))

    def taps(self, like: Tensor) -> Taps:
        """Build the filters, in the dtype of `like`."""
        step = self.step
        window = self.window.view(2, step, 2, step).permute(1, 3, 0, 2).flatten(2).softmax(-1)
        factors = self.bank._axis_factors()
        if len(factors) == 2:
            analysis = torch.stack([one.analysis_filters().taps.flip(1) for one in factors]).to(
                like
            )
        else:
            analysis = self.bank.analysis_filters().taps.flip(1, 2).to(like)
            analysis = functional.pixel_unshuffle(analysis[:, None], step)
        synthesis = self.bank.synthesis_filters().taps.to(like)
        synthesis = functional.pixel_unshuffle(synthesis[:, None], step)
        synthesis = synthesis * window.view(-1, 2, 2).to(like)
        return Taps(analysis, synthesis.transpose(0, 1).flip(2, 3))

    def forward(
        self, taps: Taps, noisy: Tensor, last: State | None, luma: Tensor | None = None
    ) -> State:
        """Improve on `last`, the state after the pass before.

        `noisy` and `luma` are `(batch, H, W)`, where H and W are multiples of half a block.
        """
        if last is None:
            residual, guides = self._analyze(taps, noisy), []
            # With no estimate yet, the lowpass shrinks towards its neighbours' mean.
            low = residual[..., 0].clone()
            residual[..., 0] -= functional.avg_pool2d(low, 3, 1, 1, count_include_pad=False)
        else:
            residual = self._analyze(taps, noisy - last.estimate)
            guides = [self._details(taps, last.estimate)]
        seen = [residual, *guides]
        if luma is not None:
            # Within a block, chroma is nearly a multiple of luma.
            edges = self._details(taps, luma)
            power = edges.square().sum(-1, keepdim=True) + _FLAT_LUMA
            guides.append(edges * ((residual * edges).sum(-1, keepdim=True) / power))
            seen += [guides[-1], edges]
        one = noisy.new_ones(())
        energies = [one.addcmul(bands, bands).log_().clamp_max_(_LARGEST_ENERGY) for bands in seen]
        context = self._context(energies, None if last is None else last.context)
        readout, bias = self.readout.to(noisy), self.readout_bias.to(noisy)
        doubt = functional.linear(context, readout[0], bias[0]).to(noisy)
        for energy, slope in zip(energies, self.slopes.to(noisy), strict=False):
            doubt.addcmul_(energy, -slope)
        for i, guide in enumerate(guides, 1):
            residual = residual.addcmul(guide, functional.linear(context, readout[i], bias[i]))
        excess = residual * doubt.sigmoid_()
        excess = functional.hardtanh(excess, -_LARGEST_CHANGE, _LARGEST_CHANGE, inplace=True)
        return State(noisy - self._synthesize(taps, excess), context)

    def _context(self, energies: list[Tensor], inherited: Tensor | None) -> Tensor:
        like = energies[0]
        mix, biases = self.across_bands.to(like), self.biases.to(like)
        # The energy of pure noise is about 0.5, and the bias takes that off.
        hidden = functional.linear(like, mix[0], biases[0] - 0.5 * mix[0].sum(1))
        for energy, weights in zip(energies[1:], mix[1:], strict=True):
            hidden += functional.linear(energy, weights)
        if inherited is not None and self.inherit is not None:
            passed = functional.linear(inherited, self.inherit.to(like))
            if passed.shape != hidden.shape:
                passed = functional.interpolate(
                    passed.movedim(-1, 1), hidden.shape[1:3], mode="bilinear", align_corners=True
                ).movedim(1, -1)
            hidden += passed
        around = functional.conv2d(
            hidden.relu().movedim(-1, 1), self.across_sites.to(like), biases[1], padding=1
        )
        return hidden + around.movedim(1, -1).relu_()

    def _analyze(self, taps: Taps, x: Tensor) -> Tensor:
        """Map `(batch, H, W)` to `(batch, H/step + 1, W/step + 1, bands)`."""
        step = self.step
        x = functional.pad(x, [step] * 4, mode="reflect")
        if taps.analysis.ndim == 3:
            down, across = taps.analysis
            rows = down @ x.unfold(1, 2 * step, step).mT
            blocks = rows.unfold(3, 2 * step, step).transpose(2, 3).contiguous()
            return functional.linear(blocks, across).flatten(3)
        halves = x.unflatten(2, (-1, step)).unflatten(1, (-1, step)).transpose(2, 3).flatten(3)
        return functional.conv2d(halves.movedim(-1, 1), taps.analysis).movedim(1, -1)

    def _details(self, taps: Taps, x: Tensor) -> Tensor:
        bands = self._analyze(taps, x)
        bands[..., 0] = 0
        return bands

    def _synthesize(self, taps: Taps, c: Tensor) -> Tensor:
        halves = functional.conv2d(c.movedim(-1, 1), taps.synthesis).movedim(1, -1)
        return torch.unflatten(halves, 3, (self.step, -1)).transpose(2, 3).flatten(3).flatten(1, 2)
