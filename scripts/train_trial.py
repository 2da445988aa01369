"""Train the small network that reads, off a trial restoration, how its blur was wrong.

    python scripts/train_trial.py [--share /usr/share] [--examples N] [--steps N] [--output FILE]

It needs what train_shapes.py needs. The network learns to pick each example's blur out of its
family, which makes its score a log-likelihood. Scenes are blurred afresh at each step, in a second
process. It takes about 80 minutes on two cores with bfloat16, and 8 GB.
"""

import collections
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
import specimens
import torch
from blur_families import random_family
from blurred_examples import FRAME, RADIUS, SIDE, random_scenes
from torch import nn
from training import Recipe

from opframe._restore.find_blur.trial import network, views
from opframe._restore.find_blur.trial.network import HEADS, OVAL, ROUND, ROWS

BATCH, FAMILIES, WIDTH, HEAD = 48, 1500, 96, 160
# A family's first members only make the guesses; a batch draws on so many of a like width.
MEMBERS, GUESSING, ALIKE = 54, 6, 60
# The share of micrographs, where the other cues say least.
MICROGRAPHS = 0.65
UNKNOWNS = ROUND + 2 * OVAL


class Stock(NamedTuple):
    """Scenes and whether each has photon noise; families, from narrow to wide."""

    scenes: np.ndarray
    photons: np.ndarray
    psfs: np.ndarray
    steps: np.ndarray
    transfers: np.ndarray


def stock(scenes: Iterable[tuple], lenses: float, rng: np.random.Generator) -> Stock:
    """From pairs of a scene and whether it has photon noise, and the share of lenses."""
    pairs = [(np.float16((s - s.min()) / (np.ptp(s) + 1e-9)), photons) for s, photons in scenes]
    psfs = np.array([random_family(rng, MEMBERS, rng.random() < lenses) for _ in range(FAMILIES)])
    steps = np.array([views.step_for(family[:GUESSING].mean(axis=0)) for family in psfs])
    order = np.argsort(steps)[: np.sum(steps < views.LARGEST_STEP)]
    transfers = np.array([views.transfers(psfs[k], steps[k]) for k in order], np.float32)
    return Stock(*map(np.array, zip(*pairs, strict=True)), psfs[order], steps[order], transfers)


def stocks(share: Path, count: int, rng: np.random.Generator) -> tuple[Stock, Stock]:
    """Scenes of every kind, and specimens under a microscope."""
    mixed = itertools.islice(random_scenes(share, 5 * count // 8, rng), 5 * count // 8)
    cells = (specimens.specimen(rng, (FRAME, FRAME)) for _ in range(count // 8))
    imaged = ((specimens.as_imaged(rng, c), rng.random() < 0.8) for c in cells for _ in range(3))
    return stock(mixed, 0.45, rng), stock(imaged, 0.95, rng)


def observed(
    scenes: np.ndarray, photons: np.ndarray, psfs: np.ndarray, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """Tiles of the blurred scenes, their noise's variance as stated, and its correlation."""
    padded = [scipy.fft.next_fast_len(size + 2 * RADIUS, real=True)] * 2
    top, left = rng.integers(SIDE - size + 1, size=2)
    scenes = np.rot90(scenes, rng.integers(4), (1, 2))[:, :: rng.choice([-1, 1])]
    scenes = scenes[:, top:, left:][:, : padded[0], : padded[1]]
    spectra = scipy.fft.rfft2(scenes, padded) * scipy.fft.rfft2(psfs, padded)
    light = scipy.fft.irfft2(spectra, padded)[:, 2 * RADIUS :, 2 * RADIUS :][:, :size, :size]
    noise, correlation = torch.randn(light.shape).numpy(), 0.0
    if rng.random() < 0.08:
        width = rng.uniform(0.45, 0.8)
        noise = scipy.ndimage.gaussian_filter(noise, width, axes=(1, 2))
        noise /= noise.std()
        correlation = float(np.mean(noise[..., 1:] * noise[..., :-1]))
    each = {"axis": (1, 2), "keepdims": True}
    floor, level, error = rng.random((3, len(light), 1, 1), np.float32)
    contrast = light.std(**each) + 1e-3
    variance = (light - light.min(**each)) * photons[:, None, None] + contrast * 0.02**floor
    variance *= (0.5 * contrast * 0.02**level) ** 2 / variance.mean(**each)
    return light + np.sqrt(variance) * noise, variance * (0.85 + 0.3 * error), correlation


class Stream(torch.utils.data.IterableDataset):
    """Maps and summaries, the readings of each one's family, and the member that blurred it."""

    def __init__(self, data: tuple[Stock, Stock], rng: np.random.Generator) -> None:
        self.data, self.rng = data, rng

    def __iter__(self) -> Iterator[list[torch.Tensor]]:
        rng = self.rng
        while True:
            data = self.data[rng.random() < MICROGRAPHS]
            families = rng.integers(len(data.steps) - ALIKE) + rng.integers(ALIKE, size=BATCH)
            step = np.median(data.steps[families])
            side = min(views.SIDE, int(SIDE / step))
            chosen = rng.integers(len(data.scenes), size=BATCH)
            members = rng.integers(MEMBERS - GUESSING, size=BATCH)
            scenes = torch.from_numpy(data.scenes[chosen]).float().numpy()
            psfs = data.psfs[families, GUESSING + members]
            tiles = observed(scenes, data.photons[chosen], psfs, round(side * step), rng)
            passed, shares = data.transfers[families], rng.dirichlet(np.ones(GUESSING), BATCH)
            guesses = np.vecdot(shares[..., None], passed[:, :GUESSING].mean(axis=2), axis=1)
            maps, summaries = views.views(*tiles, guesses, side)
            # An exact spectrum would name the scene, and so let the network learn it by heart.
            summaries[:, 1 : views.RINGS] += np.diff(rng.normal(0, 0.06, (BATCH, views.RINGS)))
            readings = views.readings(passed[:, GUESSING:], guesses[:, None].astype(np.float32))
            yield [
                torch.from_numpy(maps).to(torch.bfloat16, memory_format=torch.contiguous_format),
                torch.from_numpy(summaries),
                torch.from_numpy(readings).float(),
                torch.from_numpy(members),
            ]


def batches(data: tuple[Stock, Stock], rng: np.random.Generator) -> Iterator[list[torch.Tensor]]:
    """A batch costs more to make than to learn from, so it comes back twice, mirrored."""
    torch.set_num_threads(1)
    recent = collections.deque(maxlen=300)
    for batch in torch.utils.data.DataLoader(Stream(data, rng), None, num_workers=1):
        recent.append([each.clone() for each in batch])
        yield batch
        if len(recent) < recent.maxlen:
            continue
        maps, summaries, readings, members = recent[len(recent) // 2]
        yield [maps.flip(1), summaries, readings * torch.tensor([[1], [1], [-1]]), members]
        maps, summaries, readings, members = recent[0]
        maps = maps.transpose(1, 2).contiguous()
        yield [maps, summaries, readings * torch.tensor([[1], [-1], [1]]), members]


class Network(nn.Module):
    """The twin of the product's own, which runs in NumPy."""

    def __init__(self, _: tuple[Stock, Stock]) -> None:
        super().__init__()
        self.first = nn.Linear(4 * 4 * views.MAPS, WIDTH // 2)
        self.second = nn.Linear(3 * 3 * WIDTH // 2, WIDTH)
        self.setting = nn.Linear(views.SUMMARY, WIDTH)
        self.mixing = nn.Linear(WIDTH, WIDTH // 2)
        self.around = nn.Linear(3 * 3 * WIDTH // 2, WIDTH)
        self.last = nn.Linear(WIDTH, WIDTH + HEADS)
        self.pooled = nn.Linear(2 * WIDTH + views.SUMMARY, HEAD)
        self.hidden = nn.Linear(HEAD, HEAD)
        self.answer = nn.Linear(HEAD, 1 + ROWS * (UNKNOWNS + 1))
        self.round = nn.Linear(views.READINGS, ROUND)
        self.oval = nn.Linear(views.READINGS, OVAL)
        self.guess = nn.Linear(WIDTH, 6)
        for layer in self.children():
            nn.init.normal_(layer.weight, std=1.3 / layer.in_features**0.5)
        for layer, factor in ((self.setting, 0.3), (self.answer, 0.15), (self.guess, 0.1)):
            layer.weight.data *= factor
        # To start with, each equation sets one coordinate, and the first of each kind is its mean.
        rows = self.answer.bias.data.zero_()[1:].view(ROWS, -1)
        rows[range(ROWS), 1 + torch.tensor([0, ROUND, ROUND + OVAL, 1, 2, 3])] = 0.5
        for layer in (self.round, self.oval):
            layer.weight.data[0], layer.bias.data[:] = 0.25, 0

    def forward(self, maps, summaries, readings):
        """The score of each blur, and each place's own guess."""
        with torch.autocast("cpu", torch.bfloat16, self.training):
            places = convolved(self.second, convolved(self.first, maps, 4, 2).relu(), 3, 2)
            places = (places + self.setting(summaries)[:, None, None]).relu()
            places = places + convolved(self.around, self.mixing(places).relu(), 3, 1, 1).relu()
            places = self.last(places).flatten(1, 2)
        features, logits = places.float().split([WIDTH, HEADS], -1)
        attended = (features.unflatten(2, (HEADS, -1)) * logits.softmax(1)[..., None]).sum(1)
        pooled = torch.cat([attended.flatten(1), features.mean(1), summaries], 1)
        head = self.answer(self.hidden(self.pooled(pooled).relu()).relu())
        rows = head[:, :1, None].exp() * head[:, 1:].unflatten(1, (ROWS, -1))
        ovals = self.oval(readings[:, :, 1:]).flatten(2)
        misses = torch.cat([self.round(readings[:, :, 0]), ovals], -1) @ rows[..., 1:].mT
        return -(misses - rows[:, None, :, 0]).square().sum(-1) / 2, self.guess(features)

    def save(self, path: Path) -> None:
        """Each layer as one matrix, with its bias as the last column."""
        matrices = {
            name: torch.column_stack([layer.weight, layer.bias]).detach().half().numpy()
            for name, layer in self.named_children()
            if layer is not self.guess
        }
        np.savez_compressed(path, **matrices)


def convolved(layer: nn.Linear, maps: torch.Tensor, size: int, *stride_and_padding: int):
    """The layer, applied to each window of maps whose channels come last."""
    kernels = layer.weight.unflatten(1, (size, size, -1)).movedim(-1, 1)
    output = nn.functional.conv2d(maps.movedim(-1, 1), kernels, layer.bias, *stride_and_padding)
    return output.movedim(1, -1)


def loss(model: Network, batch: list[torch.Tensor]) -> torch.Tensor:
    """That of picking the blur, and of the places' guesses, whose errors follow Laplace's law."""
    *inputs, readings, members = batch
    scores, guesses = model(*inputs, readings)
    means, logs = guesses.chunk(2, -1)
    truth = 2 * readings[torch.arange(len(members)), members, None, :, 3:6].mean(-1)
    costs = ((means - truth).abs() * (-logs).exp() + logs).mean()
    return nn.functional.cross_entropy(scores, members) + costs


def check_twin(model: Network, data: tuple[Stock, Stock]) -> None:
    """The product, with the saved weights, must score some blurs as the model does."""
    maps, summaries, readings, _ = next(iter(Stream(data, np.random.default_rng(0))))
    with torch.no_grad():
        scores = model.eval()(maps.float(), summaries, readings)[0][0]
    inputs = (each.float().numpy()[:1] for each in (maps, summaries, readings))
    (term,) = network.likelihoods(*inputs)
    own = -term.cost - term.slope - term.curvature.diagonal() / 2
    np.testing.assert_allclose(own, scores, rtol=0.02, atol=0.05)


RECIPE = Recipe(network, stocks, Network, batches, loss, check_twin, 0.1, 2.0, large=WIDTH // 2)

if __name__ == "__main__":
    RECIPE.run(__doc__, examples=64_000, steps=44_000)
