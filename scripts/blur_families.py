"""Random families of blurs that are hard to tell apart, for the network that judges trials."""

import numpy as np
import scipy.fft
import scipy.ndimage
from blurred_examples import RADIUS
from specimens import between


def random_family(rng: np.random.Generator, count: int, lens: bool) -> np.ndarray:
    """PSFs of a lens, or else of seeing or a disc. Each setting strays by its own amount."""

    def near(centre: float, spread: float) -> np.ndarray:
        return centre + spread * rng.uniform(0.3, 1.5) * rng.standard_t(6, (count, 1, 1))

    down, across = np.mgrid[-RADIUS : RADIUS + 1, -RADIUS : RADIUS + 1]
    stretch, shear = np.exp(near(rng.normal(0, 0.04), 0.06)), near(rng.normal(0, 0.04), 0.06)
    squares = (down * stretch + across * shear) ** 2 + (across / stretch + down * shear) ** 2
    if lens:
        pupil = between(rng, 0.12, 0.28) * np.exp(near(0, 0.1 * rng.random() ** 2))
        down, across = np.array(np.meshgrid(*[np.fft.fftfreq(64)] * 2))[:, None] / pupil
        r2, (a, b, c, d) = down**2 + across**2, (near(0, 0.045) for _ in range(4))
        waves = near(rng.uniform(0.03, 0.2), 0.055) * (2 * r2 - 1)
        waves += near(rng.normal(0, 0.025), 0.02) * (6 * r2**2 - 6 * r2)
        waves += a * (across**2 - down**2) + 2 * b * across * down
        waves += rng.random() * (3 * r2 - 2) * (c * down + d * across)
        light = np.abs(scipy.fft.ifft2((r2 <= 1) * np.exp(2j * np.pi * waves))) ** 2
        psfs = np.roll(light, RADIUS, (1, 2))[:, : 2 * RADIUS + 1, : 2 * RADIUS + 1]
    elif rng.random() < 0.9:
        width = between(rng, 0.55, 2.7) * np.exp(near(0, 0.16))
        power = 1 / near(rng.uniform(0, 0.45), 0.08).clip(0.02, 0.6)
        psfs = (1 + squares / (2 * power * width**2)) ** -power
    else:
        psfs = np.clip(rng.uniform(1.2, 4.5) * np.exp(near(0, 0.15)) + 0.5 - np.sqrt(squares), 0, 1)
    if rng.random() < 0.2:
        halos = scipy.ndimage.gaussian_filter(psfs, rng.uniform(1, 6), axes=(1, 2))
        psfs = psfs + near(rng.uniform(0, 0.4), 0.12).clip(0) * halos
    return (psfs / psfs.sum(axis=(1, 2), keepdims=True)).astype(np.float32)
