"""Sharp scenes under random blurs and noises, as the networks learn from them."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
import sharp_scenes
import specimens
from specimens import between

from opframe._restore.find_blur.contract import Cutout
from opframe._restore.find_blur.shapes.flanks import find_flanks, mirror_signs, readings

SIDE, RADIUS, FLANKS = 128, 16, 48
FRAME = SIDE + 2 * RADIUS


class Examples(NamedTuple):
    """Each has some `counts` of flanks, padded with zeros, and the readings of its blur."""

    traits: np.ndarray
    directions: np.ndarray
    counts: np.ndarray
    readings: np.ndarray


def random_psf(rng: np.random.Generator) -> np.ndarray:
    """Seeing, a lens, a disc, a ring or a streak, from none to very wide, at times in a halo."""
    pixels = np.mgrid[-RADIUS : RADIUS + 1, -RADIUS : RADIUS + 1]
    stretch, shear = rng.normal(0, 0.1 if rng.random() < 0.85 else 0.3, 2)
    skewed = np.tensordot([[np.exp(stretch), shear], [shear, np.exp(-stretch)]], pixels, 1)
    squares, kind = np.sum(skewed**2, axis=0), rng.random()
    if kind < 0.47:
        width = between(rng, 0.2, 0.7) if kind < 0.05 else between(rng, 0.6, 3.3)
        power = 1 / rng.uniform(0.02, 0.5)
        psf = (1 + squares / (2 * power * width**2)) ** -power
    elif kind < 0.92:
        down, across = np.meshgrid(*[np.fft.fftfreq(64) / between(rng, 0.1, 0.35)] * 2)
        r2, (a, b, c, d, e) = down**2 + across**2, rng.normal(0, 0.05, 5)
        waves = rng.uniform(0, 0.28) * (2 * r2 - 1) + 0.8 * a * (6 * r2**2 - 6 * r2)
        waves += b * (across**2 - down**2) + 2 * c * across * down
        waves += 0.6 * (3 * r2 - 2) * (d * down + e * across)
        light = np.abs(scipy.fft.ifft2((r2 <= 1) * np.exp(2j * np.pi * waves))) ** 2
        psf = np.roll(light, RADIUS, (0, 1))[: 2 * RADIUS + 1, : 2 * RADIUS + 1]
    elif kind < 0.97:
        radius, hole = rng.uniform(1, 5), rng.uniform(-0.6, 0.6)
        outer, inner = (np.clip(r + 0.5 - np.sqrt(squares), 0, 1) for r in (radius, hole * radius))
        psf = outer - inner
    else:
        turned = (pixels[1] + 1j * pixels[0]) * 1j ** rng.uniform(0, 2)
        beyond = np.maximum(np.abs(turned.real) - rng.uniform(1, 7), 0)
        psf = np.exp(-(beyond**2 + turned.imag**2) / between(rng, 0.4, 3))
    if rng.random() < 0.15:
        psf = psf + rng.uniform(0, 0.6) * scipy.ndimage.gaussian_filter(psf, rng.uniform(1, 6))
    return (psf / psf.sum()).astype(np.float32)


def random_view(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    image = np.rot90(image, rng.integers(4))[:: rng.choice([-1, 1])]
    image = np.pad(image, [(0, max(FRAME - size, 0)) for size in image.shape], "symmetric")
    top, left = rng.integers(np.subtract(image.shape, FRAME - 1))
    return image[top : top + FRAME, left : left + FRAME].astype(np.float32)


def as_photographed(rng: np.random.Generator, view: np.ndarray) -> np.ndarray:
    """At times in linear light, as a negative, or a little soft by itself."""
    if rng.random() < 0.25:
        view = (view - view.min()) ** rng.uniform(1, 2.5)
    if rng.random() < 0.25:
        view = scipy.ndimage.gaussian_filter(view, 0.3 + rng.exponential(0.15))
    return -view if rng.random() < 0.1 else view


def observed(
    scene: np.ndarray, photons: bool, psf: np.ndarray, rng: np.random.Generator, *noises: float
) -> Cutout:
    """The noise lies between the two shares ``noises`` of the contrast."""
    spectrum = scipy.fft.rfft2(scene.astype(np.float32)) * scipy.fft.rfft2(psf, scene.shape)
    light = scipy.fft.irfft2(spectrum)[2 * RADIUS :, 2 * RADIUS :]
    noise, correlation = rng.standard_normal(light.shape, np.float32), 0.0
    if rng.random() < 0.1:
        width = rng.uniform(0.5, 0.8)
        noise, correlation = scipy.ndimage.gaussian_filter(noise, width), np.exp(-0.25 / width**2)
    floor = between(rng, 0.02, 1) * light.std() + 1e-9
    variance = light - light.min() + floor if photons else np.ones_like(light)
    variance *= (light.std() * between(rng, *noises) + 1e-9) ** 2 / variance.mean()
    image = light + np.sqrt(variance) * noise / noise.std()
    return Cutout(image, rng.lognormal(0, 0.1) / variance, (0, 0), correlation)


def random_scenes(
    share: Path, count: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, bool]]:
    """Endless views of enough images for ``count`` examples, and whether each has photon noise.

    ``share`` is the folder that Debian installs wallpapers in.
    """

    def simulated(kind, each):
        return [kind(rng, (FRAME, FRAME)).astype(np.float32) for _ in range(count // each + 1)]

    def plain(_, view):
        return view

    cells = simulated(specimens.specimen, 25)
    # Each kind's share of the examples, its images, their treatment and their chance of photons.
    kinds = [
        (0.14, sharp_scenes.photographs(), as_photographed, 0.2),
        (0.23, sharp_scenes.wallpapers(share), as_photographed, 0.2),
        (0.06, simulated(sharp_scenes.leaves, 200), as_photographed, 0.2),
        (0.43, cells, specimens.as_recorded, 0.8),
        (0.05, cells, specimens.as_phantom, 0.5),
        (0.03, simulated(sharp_scenes.texture, 300), plain, 0.2),
        (0.04, simulated(sharp_scenes.galaxies, 400), plain, 0.5),
        (0.02, simulated(sharp_scenes.points, 300), plain, 0.5),
    ]
    while True:
        _, images, treated, photons = kinds[rng.choice(len(kinds), p=[kind[0] for kind in kinds])]
        yield (
            treated(rng, random_view(images[rng.integers(len(images))], rng)),
            rng.random() < photons,
        )


def examples(share: Path, count: int, rng: np.random.Generator) -> Examples:
    scenes = random_scenes(share, count, rng)
    traits = np.zeros((count, FLANKS, len(mirror_signs())), np.float16)
    directions, counts = np.zeros((count, FLANKS), np.int8), np.zeros(count, int)
    psfs = np.array([random_psf(rng) for _ in range(count // 5)])
    # A scene takes as long to make as an example, so each serves under two blurs.
    scenes = (scene for scene in scenes for _ in range(2))
    for index in range(count):
        while not counts[index]:
            cutout = observed(*next(scenes), psfs[index % len(psfs)], rng, 0.01, 0.4)
            flanks = find_flanks(cutout, FLANKS)
            counts[index] = found = len(flanks.traits)
            traits[index, :found], directions[index, :found] = flanks.traits, flanks.directions
    read = readings(psfs).astype(np.float32)[np.arange(count) % len(psfs)]
    return Examples(traits, directions, counts, read)
