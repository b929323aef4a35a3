"""Fit the codec's context model: `python -m torchsubband_training.context_model OUTPUT`.

It learns from scikit-image's sample photographs and any others given, under several banks and
steps. The shipped result is part of format version 2, so new weights need a new version.
"""

import argparse
import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy
import skimage.data
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from torchsubband._files import write_bytes
from torchsubband.apps.codec import identity, model
from torchsubband.apps.codec.contexts import PHASES, Pass
from torchsubband.apps.codec.kernels.symbols import Coder
from torchsubband.apps.codec.layers import Layer
from torchsubband.apps.codec.model import (
    CONTEXTS,
    EXACT,
    FEATURES,
    NETWORKS,
    PER_OCTAVE,
    QUIET,
    TOKENS,
    UNIT,
    WIDTHS,
    Weights,
)
from torchsubband.apps.codec.scan import Scan
from torchsubband.io.images import read_image

PHOTOGRAPHS = ("astronaut", "coffee", "chelsea", "immunohistochemistry", "camera")
TEXTURES = ("brick", "grass", "gravel", "coins", "text")
BANKS = ("photo-2", "photo", "bior4.4")
# Each image also meets one of these, so that the model serves banks that it has not seen.
OTHERS = ("db4", "glbt-8x16", "quincunx-gain", "haar", "orthogonal-8x32", "sym8", "glbt-16x32")

# Features and activations are integers in units of 1/64, and the output counts 8 to a context.
_UNITS, _PER_CONTEXT = 64, 8
_BATCH = 384


class Samples(NamedTuple):
    """Coefficients as the codec met them. A sample stands for `weight` of its file's cost."""

    features: NDArray[Any]
    network: NDArray[Any]
    context: NDArray[Any]
    quantiser: NDArray[Any]
    size: NDArray[Any]
    wanted: NDArray[Any]
    weight: NDArray[Any]


class Recorder(Scan):
    """A scan that keeps a random share of what it codes, and less of what is small."""

    def __init__(self, *arguments: Any, rng: np.random.Generator) -> None:
        super().__init__(*arguments)
        self.samples: list[Samples] = []
        self._rng = rng

    def _indices(
        self, wanted: NDArray[Any], contexts: NDArray[np.uint8], known: NDArray[Any], each: Pass
    ) -> NDArray[np.int32]:
        indices = super()._indices(wanted, contexts, known, each)
        sizes, quantiser = np.abs(indices), np.full(len(indices), EXACT * (wanted is indices))
        if wanted is not indices:
            on_trellis, after = contexts < QUIET, model.NEXT_STATE.tolist()
            parities = (sizes[on_trellis] & 1).tolist()
            states = itertools.accumulate(parities, lambda s, p: after[s][p], initial=0)
            quantiser[on_trellis] = np.array(list(states)[:-1], int) & 1
        some = np.mean(sizes > 0) + 1e-9
        share = np.where(sizes > 0, min(0.5, 0.04 / some), np.where(contexts < QUIET, 0.05, 0.003))
        kept = np.flatnonzero((self._rng.random(len(sizes)) < share) & (contexts != model.OUTSIDE))
        found = (contexts[kept], quantiser[kept], sizes[kept], np.abs(wanted[kept]))
        inputs = features(known, each, kept), np.full(len(kept), each.network)
        self.samples.append(Samples(*inputs, *found, 1 / share[kept]))
        return indices


def features(known: NDArray[Any], each: Pass, places: NDArray[Any]) -> NDArray[np.int16]:
    """Return the network's inputs at some places of a pass, as the kernel computes them."""
    owners = each.terms[:, 0] == np.arange(FEATURES)[:, None]
    sums = owners @ np.abs(known[each.terms[:, 1:] + places]).astype(np.float32)
    fraction, exponent = np.frexp(sums.T + 1)
    logs = 16 * (exponent - 2) + np.floor(32 * fraction)
    return np.hstack([logs, np.tile(each.constants, (len(places), 1))]).astype(np.int16)


class Network(nn.Module):
    """Predicts the context. All the networks share weights, and those alike share more."""

    def __init__(self, inputs: Tensor) -> None:
        super().__init__()
        self.centre, self.spread = inputs.mean(0), inputs.std(0) + 0.1
        pairs, kinds = list(itertools.pairwise(WIDTHS)), NETWORKS // len(PHASES)
        self.shared = nn.ParameterList([torch.randn(a + 1, b) / a**0.5 for a, b in pairs])
        self.by_kind = nn.ParameterList([torch.zeros(kinds, 1, a + 1, b) for a, b in pairs])
        self.by_phase = nn.ParameterList([torch.zeros(len(PHASES), a + 1, b) for a, b in pairs])
        self.own = nn.ParameterList([torch.zeros(kinds, len(PHASES), a + 1, b) for a, b in pairs])
        self.shared[-1].data.zero_()

    def layers(self) -> list[tuple[Tensor, Tensor]]:
        """Return each layer's weights `(networks, in, out)` and biases, for raw features."""
        parts = zip(self.shared, self.by_kind, self.by_phase, self.own, strict=True)
        joined = [(a + 0.3 * (b + c) + 0.1 * d).flatten(0, 1) for a, b, c, d in parts]
        first, middle, last = [(matrix[:, :-1], matrix[:, -1:]) for matrix in joined]
        scaled = first[0] / self.spread[:, None]
        unit = (UNIT + 0.5) * _PER_CONTEXT / _UNITS
        return [(scaled, first[1] - self.centre[None] @ scaled), middle, (last[0], last[1] + unit)]

    def forward(self, x: Tensor) -> Tensor:
        """Return log₂ of the mean magnitude in half steps."""
        for i, (weight, bias) in enumerate(self.layers()):
            x = torch.baddbmm(bias, x.clamp(0, model.MAX_ACTIVATION / _UNITS) if i else x, weight)
        return (x.squeeze(-1) * (_UNITS / _PER_CONTEXT) - UNIT - 0.5) / PER_OCTAVE

    def rounded(self) -> Weights:
        """Return the layers in the codec's fixed point."""
        weights, one = {}, 2**model.FRACTION_BITS
        for i, (weight, bias) in enumerate(self.layers()):
            weights[f"weight{i}"] = (one * weight.mT).round().short()
            weights[f"bias{i}"] = (one * (_UNITS * bias[:, 0] + 0.5)).round().int()
        return {name: value.contiguous().numpy() for name, value in weights.items()}


def predict(weights: Weights, network: int, inputs: NDArray[Any]) -> NDArray[np.int64]:
    """Return the context of each row of inputs, as the kernel computes it."""
    x = inputs.astype(np.float64)
    for i in range(len(WIDTHS) - 1):
        x = x @ weights[f"weight{i}"][network].T + weights[f"bias{i}"][network]
        x = np.floor(x / 2**model.FRACTION_BITS).clip(0, model.MAX_ACTIVATION)
    return np.minimum(x[:, 0].astype(np.int64) // _PER_CONTEXT, QUIET - 1)


def cases(
    images: Sequence[Tensor], banks: Sequence[Any], rng: np.random.Generator
) -> Iterator[tuple[Tensor, Any, float]]:
    """Yield images with a bank and a step. The bank None is the integer 5/3."""
    for image in images:
        for bank in [*banks, None, OTHERS[rng.integers(len(OTHERS))]]:
            top, left = rng.integers(0, 32, 2).tolist()
            part = image[:, top:, left:].flip(int(rng.integers(3)))
            part = part.mT if rng.random() < 0.5 else part
            part = part if bank in banks else part[:, : 384 if bank else 160]
            yield part, bank, float(2 ** rng.uniform(2.8, 6.1))
        # Very fine steps and 16 bits teach it large magnitudes.
        part, depth = image[:, 64:192, 64:256], int(2 ** rng.uniform(1, 8))
        yield part, banks[int(rng.integers(len(banks)))], float(2 ** rng.uniform(-6, 2))
        noise = torch.from_numpy(rng.integers(0, depth, part.shape))
        yield (part.long() * depth + noise).to(torch.uint16), None, 1.0


def collect(
    weights: Weights, images: Sequence[Tensor], banks: Sequence[Any], rng: np.random.Generator
) -> Samples:
    """Encode every case, and return a sample of its coefficients."""
    found, ready = [], model.prepared(weights)
    for image, bank, step in cases(images, banks, rng):
        channels, height, width = image.shape
        pyramid = identity.resolve(identity.identify(bank, (height, width)))
        layer, coder = Layer(pyramid, (channels, height, width), image.dtype), Coder(ready)
        step = 1.0 if layer.exact else step
        scan = Recorder(layer, coder, ready, layer.analyze(image), step, False, rng=rng)
        list(scan.run())
        samples = _joined(scan.samples)
        share = height * width * channels**0.5 / coder.size * (0.3 if layer.exact else 1)
        found.append(samples._replace(weight=samples.weight * share))
    return _joined(found)


def train(network: Network, samples: Samples, steps: int, rate: float) -> None:
    """Maximise the likelihood of the magnitudes under geometric distributions."""
    inputs, weight = torch.from_numpy(samples.features), torch.from_numpy(samples.weight)
    sizes = torch.from_numpy(_in_steps(samples)).float()
    asked = samples.context < QUIET
    pools = [np.flatnonzero(asked & (samples.network == n)) for n in range(NETWORKS)]
    totals = torch.stack([weight[pool].sum() for pool in pools])
    # Each network draws as many samples, each as often as it weighs, and counts for its total.
    draws = [pool[torch.multinomial(weight[pool], 2**19, True).numpy()] for pool in pools]
    table, shares = torch.from_numpy(np.stack(draws)), (totals / totals.sum()).float()
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.02, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, rate, steps, pct_start=0.1)
    for _ in range(steps):
        batch = table[:, torch.randint(table.shape[1], (_BATCH,))]
        log_mean = (network(inputs[batch] / _UNITS) - 1) * math.log(2)
        cost = nn.functional.softplus(log_mean) + sizes[batch] * nn.functional.softplus(-log_mean)
        optimizer.zero_grad()
        (cost.mean(1) @ shares).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        optimizer.step()
        schedule.step()


def tables(weights: Weights, samples: Samples) -> Weights:
    """Return each context's starting probabilities, and where its indices are best restored."""
    contexts = samples.context.astype(np.int64)
    for network in range(NETWORKS):
        asked = np.flatnonzero((samples.network == network) & (samples.context < QUIET))
        contexts[asked] = predict(weights, network, samples.features[asked])
    weight = samples.weight / np.median(samples.weight[samples.size > 0])
    counts = np.zeros((EXACT + 1, CONTEXTS, TOKENS))
    tokens = np.minimum(samples.size >> model.RAW_BITS[contexts], TOKENS - 1)
    np.add.at(counts, (samples.quantiser, contexts, tokens), weight)
    lossy = (samples.size > 0) & (samples.quantiser != EXACT)
    sums = np.zeros((2, EXACT, CONTEXTS, model.LAST_SHIFT + 1))
    last = np.minimum(samples.size, model.LAST_SHIFT)
    where = (samples.quantiser[lossy], contexts[lossy], last[lossy])
    np.add.at(sums[0], where, (weight * (samples.wanted - _in_steps(samples)))[lossy])
    np.add.at(sums[1], where, weight[lossy])
    # Rare contexts borrow from their neighbours.
    blur = 0.5 ** np.abs(np.subtract.outer(np.arange(CONTEXTS), np.arange(CONTEXTS)))
    blur[:QUIET, QUIET:] = blur[QUIET:, :QUIET] = 0
    shifts = model.SHIFT_UNITS * (blur @ sums[0]) / (blur @ sums[1] + 20)
    return {"odds": _starting_odds(counts), "shifts": np.rint(shifts).astype(np.int8, order="C")}


def fit(images: Sequence[Tensor], banks: Sequence[Any], rounds: int, steps: int) -> Weights:
    """Alternate between encoding and learning, since the quantiser follows the model."""
    torch.manual_seed(0)
    rng, network = np.random.default_rng(0), Network(torch.rand(2, WIDTHS[0]))
    weights: Weights = network.rounded() | {
        "odds": _starting_odds(np.zeros((EXACT + 1, CONTEXTS, TOKENS))),
        "shifts": np.zeros((EXACT, CONTEXTS, model.LAST_SHIFT + 1), np.int8),
    }
    for done in range(rounds):
        # Early rounds only bring the quantiser near its final ways, and can be brief.
        brief = 1 if done == rounds - 1 else 3
        samples = collect(weights, images[done % brief :: brief], banks, rng)
        if done == 0:
            network = Network(torch.from_numpy(samples.features[::16]) / _UNITS)
        train(network, samples, max(steps // brief**2, 20), 1e-2)
        weights = network.rounded() | tables(network.rounded(), samples)
        print(f"round {done + 1} of {rounds}: {len(samples.size)} coefficients", flush=True)
    return weights


def _in_steps(samples: Samples) -> NDArray[np.float64]:
    return np.asarray(samples.size - 0.5 * ((samples.quantiser == 1) & (samples.size > 0)))


def _starting_odds(seen: NDArray[np.float64]) -> NDArray[np.uint16]:
    """Return the probability of going on from each token, with a geometric law where few did."""
    mean = 2.0 ** ((np.arange(CONTEXTS) - UNIT) / PER_OCTAVE - 1)
    mean[QUIET : model.SIDE], mean[model.SIDE :] = 0.005, 1
    usual = np.tile(((mean / (1 + mean)) ** 2.0**model.RAW_BITS)[:, None], TOKENS)
    usual[:, 1:] = np.maximum(usual[:, 1:], 0.25)
    reached = seen[..., ::-1].cumsum(-1)[..., ::-1]
    odds = (reached - seen + 8 * usual**0.5) / (reached + 8 / usual**0.5)
    return np.asarray(np.rint(2**16 * odds).clip(2, 2**16 - 64), np.uint16)


def _joined(parts: list[Samples]) -> Samples:
    return Samples(*map(np.concatenate, zip(*parts, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--images", nargs="*", type=Path, default=[], help="more 8-bit photographs")
    parser.add_argument("--banks", nargs="+", default=BANKS)
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--steps", type=int, default=7000, help="of Adam, in the last round")
    options = parser.parse_args()
    names = PHOTOGRAPHS + TEXTURES
    bundled = [torch.from_numpy(np.atleast_3d(getattr(skimage.data, name)())) for name in names]
    images = [image.permute(2, 0, 1) for image in bundled] + list(map(read_image, options.images))
    data = ", ".join([f"scikit-image's {', '.join(names)}", *(p.name for p in options.images)])
    weights = fit(images, options.banks, options.rounds, options.steps)
    write_bytes(options.output, safetensors.numpy.save(weights, {"data": data}))


if __name__ == "__main__":
    main()
