"""Fit the codec's context model: `python -m torchsubband_training.context_model OUTPUT`.

It learns from scikit-image's sample photographs, under several banks and steps. The shipped result
is part of format version 1, so new weights need a new version.
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy
import skimage.data
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

import torchsubband as tsb
from torchsubband._files import write_bytes
from torchsubband.apps.codec import identity, model
from torchsubband.apps.codec.coder import Integers, Writer
from torchsubband.apps.codec.contexts import FEATURES, PHASES
from torchsubband.apps.codec.layers import Layer
from torchsubband.apps.codec.model import CONTEXTS, PER_OCTAVE, TOKENS, UNIT, Weights
from torchsubband.apps.codec.scan import Scan

PHOTOGRAPHS = ("astronaut", "coffee", "chelsea", "immunohistochemistry", "camera")
TEXTURES = ("brick", "grass", "gravel", "coins", "text")
WIDTHS = (FEATURES, 24, 12, 1)

# Features and activations are integers in units of 1/64.
_UNITS = 64
# How many rare tokens a context's starting counts are worth.
_TRUST = 100


class Samples(NamedTuple):
    """Coefficients as the codec met them. A sample stands for `weight` of its file's cost."""

    features: NDArray[Any]
    phase: NDArray[Any]
    size: NDArray[Any]
    wanted: NDArray[Any]
    weight: NDArray[Any]


class Recorder(Scan):
    """A scan that keeps a random share of what it codes, and less where all is quiet."""

    def __init__(self, *arguments: Any, rng: np.random.Generator, trained: bool) -> None:
        super().__init__(*arguments)
        self.samples: list[Samples] = []
        self._rng, self._trained = rng, trained

    def _quantize(self, wanted: NDArray[Any], contexts: Integers) -> Integers:
        if self._trained:
            return super()._quantize(wanted, contexts)
        return np.asarray(wanted + 0.35, np.int32)

    def _code_sizes(
        self, phase: int, features: Integers, wanted: NDArray[Any]
    ) -> tuple[Integers, Integers]:
        sizes, contexts = super()._code_sizes(phase, features, wanted)
        share = np.where(sizes > 0, min(0.5, 0.06 / (np.mean(sizes > 0) + 1e-9)), 0.05)
        kept = np.flatnonzero(self._rng.random(len(sizes)) < share)
        found = np.full(len(kept), np.nan) if self.layer.exact else wanted[kept]
        columns = features[:, kept].T.astype(np.int16)
        self.samples.append(
            Samples(columns, np.full(len(kept), phase), sizes[kept], found, 1 / share[kept])
        )
        return sizes, contexts


class Network(nn.Module):
    """Predicts log₂ of the mean magnitude. The passes share weights, and each adds its own."""

    def __init__(self, features: Tensor) -> None:
        super().__init__()
        self.centre, self.spread = features.mean(0), features.std(0) + 0.05
        pairs = list(itertools.pairwise(WIDTHS))
        self.shared = nn.ParameterList([torch.randn(a + 1, b) / a**0.5 for a, b in pairs])
        self.own = nn.ParameterList([torch.zeros(len(PHASES), a + 1, b) for a, b in pairs])

    def layers(self) -> list[tuple[Tensor, Tensor]]:
        """Return each layer's weights `(passes, in, out)` and biases, for raw features."""
        joined = [shared + 0.3 * own for shared, own in zip(self.shared, self.own, strict=True)]
        layers = [(matrix[:, :-1], matrix[:, -1:]) for matrix in joined]
        first = layers[0][0] / self.spread[:, None]
        return [(first, layers[0][1] - self.centre[None] @ first), *layers[1:]]

    def forward(self, x: Tensor) -> Tensor:
        for i, (weight, bias) in enumerate(self.layers()):
            x = torch.baddbmm(bias, x.relu() if i else x, weight)
        return x.squeeze(-1)

    def rounded(self) -> Weights:
        """Return the layers in the codec's fixed point."""
        weights, one = {}, 2**model.FRACTION_BITS
        for i, (weight, bias) in enumerate(self.layers()):
            bias = bias + (UNIT + 0.5) / PER_OCTAVE * (i == len(WIDTHS) - 2)
            weights[f"weight{i}"] = one * weight.mT
            weights[f"bias{i}"] = one * (_UNITS * bias[:, 0] + 0.5)
        return {k: v.detach().round().int().contiguous().numpy() for k, v in weights.items()}


def cases(rng: np.random.Generator) -> Iterator[tuple[Tensor, Any, float]]:
    """Yield images with a bank and a step. The bank None is the integer 5/3."""
    eight = tsb.OrthogonalBank(8, stages=1)
    tsb.design.fit(eight, tsb.losses.CodingGain(), starts=1)
    lapped = tsb.Pyramid([eight, "bior4.4", "bior4.4"], ndim=2)
    for name in PHOTOGRAPHS + TEXTURES:
        image = torch.from_numpy(np.atleast_3d(getattr(skimage.data, name)())).permute(2, 0, 1)
        banks = ["photo", "photo", "bior4.4", lapped, None]
        for bank in banks + ["photo", "photo", "bior4.4"] * (name in PHOTOGRAPHS):
            top, left = rng.integers(0, 32, 2).tolist()
            part = image[:, top:, left:].flip(int(rng.integers(3)))
            part = part.mT if rng.random() < 0.5 else part
            yield part, bank, float(2 ** rng.uniform(2.3, 5.8))
        # Very fine steps and 16 bits teach it large magnitudes.
        part, depth = image[:, 100:228, 100:292], int(2 ** rng.uniform(1, 8))
        yield part, "photo", float(2 ** rng.uniform(-6, 1))
        noise = torch.from_numpy(rng.integers(0, depth, part.shape))
        yield (part.long() * depth + noise).to(torch.uint16), None, 1.0


def collect(weights: Weights, trained: bool, rng: np.random.Generator) -> Samples:
    """Encode every case, and return a sample of its coefficients."""
    found = []
    for image, bank, step in cases(rng):
        channels, height, width = image.shape
        pyramid = identity.resolve(identity.identify(bank, (height, width)))
        layer, writer = Layer(pyramid, (channels, height, width), image.dtype), Writer()
        bands = [band if layer.exact else band / step for band in layer.analyze(image)]
        scan = Recorder(layer, writer, bands, weights, rng=rng, trained=trained)
        list(scan.run())
        samples = _joined(scan.samples)
        cost = samples.weight @ np.log2(1 + 40.0 * samples.size)
        share = height * width * channels**0.5 / cost
        found.append(samples._replace(weight=samples.weight * share))
    return _joined(found)


def train(network: Network, samples: Samples, steps: int) -> None:
    """Maximise the likelihood of the magnitudes under geometric distributions."""
    features, sizes = torch.from_numpy(samples.features), torch.from_numpy(samples.size).float()
    weight = torch.from_numpy(samples.weight / samples.weight.mean()).float()
    pools = [torch.from_numpy(np.flatnonzero(samples.phase == p)) for p in range(len(PHASES))]
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.01)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 1e-2, total_steps=steps)
    for _ in range(steps):
        batch = torch.stack([pool[torch.randint(len(pool), (1024,))] for pool in pools])
        log_mean = network(features[batch] / _UNITS) * np.log(2)
        cost = nn.functional.softplus(log_mean) + sizes[batch] * nn.functional.softplus(-log_mean)
        optimizer.zero_grad()
        (cost * weight[batch]).mean().backward()
        nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        optimizer.step()
        schedule.step()


def tables(weights: Weights, samples: Samples) -> Weights:
    """Return each context's starting counts, and where its magnitudes are best restored."""
    contexts = np.zeros(len(samples.size), np.int32)
    for phase in range(len(PHASES)):
        for part in np.array_split(np.flatnonzero(samples.phase == phase), 64):
            columns = np.ascontiguousarray(samples.features[part].T, np.int32)
            contexts[part] = model.predict(weights, phase, columns)
    weight = samples.weight / samples.weight[samples.size > 0].mean()
    counts = np.zeros((CONTEXTS, TOKENS))
    np.add.at(counts, (contexts, model.tokens_of(samples.size, contexts)), weight)
    lossy = (samples.size > 0) & np.isfinite(samples.wanted)
    sums = np.zeros((2, CONTEXTS, 3))
    where = (contexts[lossy], np.minimum(samples.size[lossy], 2))
    np.add.at(sums[0], where, (weight * (samples.wanted - samples.size))[lossy])
    np.add.at(sums[1], where, weight[lossy])
    # Rare contexts borrow from their neighbours.
    blur = 0.6 ** np.abs(np.subtract.outer(np.arange(CONTEXTS), np.arange(CONTEXTS)))
    shifts = 64 * (blur @ sums[0]) / (blur @ sums[1] + 1e-12)
    return {"counts": _starting_counts(counts), "shifts": np.rint(shifts).astype(np.int32)}


def fit(rounds: int, steps: int) -> Weights:
    """Alternate between encoding and learning, since the quantiser follows the model."""
    torch.manual_seed(0)
    rng, network = np.random.default_rng(0), Network(torch.rand(2, FEATURES))
    weights = network.rounded() | {
        "counts": _starting_counts(np.zeros((CONTEXTS, TOKENS))),
        "shifts": np.zeros((CONTEXTS, 3), np.int32),
    }
    for done in range(rounds):
        samples = collect(weights, done > 0, rng)
        if done == 0:
            network = Network(torch.from_numpy(samples.features[::16]) / _UNITS)
        train(network, samples, steps)
        weights = network.rounded() | tables(network.rounded(), samples)
        print(f"round {done + 1} of {rounds}: {len(samples.size)} coefficients", flush=True)
    return weights


def _starting_counts(seen: NDArray[np.float64]) -> Integers:
    mean = 2.0 ** ((np.arange(CONTEXTS) - UNIT) / PER_OCTAVE)
    ratio = ((mean / (1 + mean)) ** 2.0**model.RAW_BITS)[:, None]
    geometric = (1 - ratio) * ratio ** np.arange(TOKENS)
    counts = seen + 10 * geometric / ratio
    counts *= _TRUST * model.ONE_COUNT / (counts.sum(1) - counts.max(1))[:, None]
    scaled: Integers = np.ceil(counts).clip(1, 2**30).astype(np.int32)
    return scaled


def _joined(parts: list[Samples]) -> Samples:
    return Samples(*map(np.concatenate, zip(*parts, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--steps", type=int, default=3000, help="of Adam, in each round")
    options = parser.parse_args()
    data = f"scikit-image's {', '.join(PHOTOGRAPHS + TEXTURES)}"
    weights = fit(options.rounds, options.steps)
    write_bytes(options.output, safetensors.numpy.save(weights, {"data": data}))


if __name__ == "__main__":
    main()
