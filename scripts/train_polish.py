"""Train the small network that ends the prior "patches" on pictures.

    python scripts/train_polish.py [--share /usr/share] [--examples N] [--steps N] [--output FILE]

It needs the extra `scenes`, PyTorch, and the photographs that sharp_scenes.py names. Run it again
after any change to the steps before the network, since it learns their errors. It takes about 35
minutes on one core with bfloat16.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import torch
from blurred_examples import RADIUS, SIDE, observed, random_psf, random_scenes
from specimens import between
from torch import nn
from training import Recipe

import opframe
from opframe._restore.solve.priors import polish
from opframe._restore.solve.priors.patches import Patches

BATCH, CROP, WIDTH = 24, 56, 32


class Examples(NamedTuple):
    """What the network sees, and the correction that would be exact, with its unit."""

    planes: np.ndarray
    numbers: np.ndarray
    wanted: np.ndarray
    deviations: np.ndarray


class Recorder(Patches):
    """Keeps what the network would see, and corrects nothing."""

    def polish(self, problem, scene, deviation):
        planes, self.numbers = polish.evidence(problem, scene, deviation)
        self.planes, self.scene = planes[problem.frame], problem.unit * scene[problem.frame]
        self.deviation = problem.unit * np.broadcast_to(deviation, scene.shape)[problem.frame]
        return 0.0


def shake(rng: np.random.Generator) -> np.ndarray:
    path = scipy.ndimage.gaussian_filter1d(rng.standard_normal((2, 300)), 20).cumsum(axis=1)
    path -= path.mean(axis=1, keepdims=True)
    path *= rng.uniform(3, 11) / np.abs(path).max()
    counts = np.histogram2d(*path, np.arange(-RADIUS - 0.5, RADIUS + 1))[0]
    return scipy.ndimage.gaussian_filter(counts, rng.uniform(0.4, 0.9)) / 300


def misjudged(psf: np.ndarray, error: float, rng: np.random.Generator) -> np.ndarray:
    """Of a width and a stretch that are off by about this share."""
    width, stretch, shear = rng.normal(0, error, 3) * [1, 0.4, 0.4]
    matrix = np.exp(width) * np.array([[1 + stretch, shear], [shear, 1 - stretch]])
    other = scipy.ndimage.affine_transform(psf, matrix, RADIUS - matrix @ np.full(2, RADIUS))
    return other.clip(0) / other.clip(0).sum()


def example(scene: np.ndarray, photons: bool, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Half of the blurs are known well, and half as a blind search knows them."""
    stated = between(rng, 0.02, 0.07) if rng.random() < 0.5 else between(rng, 0.07, 0.25)
    psf = true = random_psf(rng)
    if rng.random() < 0.12:
        psf = shake(rng)
        true = psf * rng.lognormal(0, stated, psf.shape)
    elif stated > 0.07 or rng.random() < 0.4:
        true = misjudged(psf, 0.6 * stated, rng)
    cutout, recorder = observed(scene, photons, true / true.sum(), rng, 0.006, 0.25), Recorder()
    variance = 1 / cutout.precision
    gain = np.ptp(variance) / (np.ptp(scipy.ndimage.uniform_filter(cutout.image, 3)) + 1e-9)
    offset = np.quantile(cutout.image, 0.01)
    camera = map(float, (offset, gain, variance.min() ** 0.5))
    noise = opframe.NoiseModel(*camera, cutout.correlation, stated)
    opframe.deconvolve(
        cutout.image.astype(np.float32),
        opframe.ProductConvolution.from_psf(psf, cutout.image.shape),
        prior=recorder,
        noise=noise,
        mask=rng.random(variance.shape) > rng.uniform(0, 0.4) * (rng.random() < 0.1),
        find_bad_pixels=False,
        fall_back=False,
        progress=False,
    )
    wanted = (scene[RADIUS:-RADIUS, RADIUS:-RADIUS] - recorder.scene) / recorder.deviation
    return recorder.planes, recorder.numbers, wanted, recorder.deviation / recorder.deviation.max()


def examples(share: Path, count: int, rng: np.random.Generator) -> Examples:
    scenes = (pair for pair in random_scenes(share, 8 * count, rng) if np.ptp(pair[0]) > 1e-3)
    rows = [example(*next(scenes), rng) for _ in range(count)]
    return Examples(*(np.array(column, np.float32) for column in zip(*rows, strict=True)))


class Network(nn.Module):
    """The twin of the product's own, which runs in NumPy."""

    def __init__(self, data: Examples) -> None:
        super().__init__()
        sizes = [4 * data.planes.shape[-1], *[WIDTH] * (len(polish.DILATIONS) - 1), 4]
        self.taps = nn.ModuleList(
            nn.Conv2d(before, after, 3, padding=step, dilation=step, bias=False)
            for before, after, step in zip(sizes, sizes[1:], polish.DILATIONS, strict=False)
        )
        self.biases = nn.ModuleList(nn.Linear(data.numbers.shape[-1], size) for size in sizes[1:])
        for layer in [*self.biases, self.taps[-1]]:
            for parameter in layer.parameters():
                parameter.data *= 0.1
        self.to(memory_format=torch.channels_last)

    def forward(self, planes: torch.Tensor, numbers: torch.Tensor) -> torch.Tensor:
        count, rows, columns, _ = planes.shape
        cells = planes.reshape(count, rows // 2, 2, columns // 2, 6).transpose(2, 3)
        cells = cells.flatten(3).permute(0, 3, 1, 2)
        with torch.autocast("cpu", torch.bfloat16, self.training):
            for taps, bias in zip(self.taps, self.biases, strict=True):
                output = taps(cells) + bias(numbers)[..., None, None]
                output = output if taps is self.taps[-1] else output.relu_()
                cells = output + cells if output.shape == cells.shape else output
        pixels = nn.functional.pixel_shuffle(cells.float(), 2)[:, 0]
        return polish.BOUND * torch.tanh(pixels / polish.BOUND)

    def save(self, path: Path) -> None:
        arrays = []
        for taps, bias in zip(self.taps, self.biases, strict=True):
            arrays += [taps.weight.permute(2, 3, 1, 0).flatten(1, 2)]
            arrays += [torch.vstack([bias.weight.T, bias.bias])]
        np.savez_compressed(path, *(array.detach().half().numpy() for array in arrays))


def batches(data: Examples, rng: np.random.Generator) -> Iterator[list[torch.Tensor]]:
    """Crops, turned and mirrored at random, and the squared error of each whole example."""
    errors = np.mean((data.wanted * data.deviations) ** 2, axis=(1, 2))

    def crop(index: int) -> list[np.ndarray]:
        (top, left), turns = rng.integers(SIDE - CROP + 1, size=2), rng.integers(4)
        way, place = rng.choice([-1, 1]), (index, slice(top, top + CROP), slice(left, left + CROP))
        return [
            np.rot90(a[place], turns)[::way] for a in (data.planes, data.wanted, data.deviations)
        ]

    while True:
        chosen = rng.integers(len(errors), size=BATCH)
        columns = [*zip(*map(crop, chosen), strict=True), data.numbers[chosen], errors[chosen]]
        yield [torch.from_numpy(np.array(column)) for column in columns]


def loss(model: Network, batch: list[torch.Tensor]) -> torch.Tensor:
    """Each example counts by its own error, as in a mean of decibels."""
    planes, wanted, deviations, numbers, errors = batch
    misses = (wanted - model(planes, numbers)) * deviations
    return (misses[:, 2:-2, 2:-2].square().mean((1, 2)) / errors).mean()


def check_twin(model: Network, data: Examples) -> None:
    """The product, with the saved weights, must agree with the model, away from the border."""
    with torch.no_grad():
        expected = model.eval()(torch.tensor(data.planes[:1]), torch.tensor(data.numbers[:1]))[0]
    own = polish.correction(data.planes[0], data.numbers[0], (0, 0))
    np.testing.assert_allclose(own[16:-16, 16:-16], expected[16:-16, 16:-16], atol=0.02)


RECIPE = Recipe(polish, examples, Network, batches, loss, check_twin, decay=0.02, longest=0.5)

if __name__ == "__main__":
    warnings.simplefilter("ignore", opframe.OpframeWarning)
    RECIPE.run(__doc__, examples=4000, steps=24_000)
