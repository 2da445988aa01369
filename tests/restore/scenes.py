"""Scenes, blurs and degradations for the tests. The blurring here uses SciPy alone."""

import functools

import numpy as np
import scipy.ndimage
import scipy.signal
import scipy.special
from skimage import color, data, transform

import opframe


@functools.cache
def photograph(name="coffee", size=160, grey=True):
    image = getattr(data, name)() / 255
    image = color.rgb2gray(image) if grey and image.ndim == 3 else image
    image = transform.downscale_local_mean(image, (2, 2, 1)[: image.ndim])
    top, left = ((side - size) // 2 for side in image.shape[:2])
    return image[top : top + size, left : left + size]


def star_field(rng, shape, count):
    image = np.zeros(shape)
    image[tuple(rng.integers(shape, size=(count, len(shape))).T)] = 10 ** rng.uniform(0, 1, count)
    return image


def gaussian(widths, size=15, shear=0.0):
    """A unit-sum Gaussian with the given deviation along each axis."""
    axes = np.indices([size] * len(widths)) - size // 2.0
    axes[0] += shear * axes[-1]
    psf = np.exp(-sum((axis / width) ** 2 for axis, width in zip(axes, widths, strict=True)) / 2)
    return psf / psf.sum()


def shake(rng, size):
    """The trace of a smooth random walk."""
    path = scipy.ndimage.gaussian_filter1d(rng.standard_normal((400, 2)), 25, axis=0).cumsum(axis=0)
    path -= (path.min(axis=0) + path.max(axis=0)) / 2
    path *= (size / 2 - 2) / np.abs(path).max()
    trace = np.histogramdd(path, size, [(-size / 2, size / 2)] * 2)[0]
    psf = scipy.ndimage.gaussian_filter(trace, 0.5)
    return psf / psf.sum()


def degrade(scene, psf, noise, rng):
    """The data, and the part of the scene that they show; the scene continues around it."""
    blurred = scipy.signal.fftconvolve(scene, psf, "valid")
    lead = [width - 1 - width // 2 for width in psf.shape]
    truth = scene[tuple(slice(a, a + n) for a, n in zip(lead, blurred.shape, strict=True))]
    return blurred + noise * rng.standard_normal(blurred.shape), truth


def blur(psf, y, **options):
    return opframe.ProductConvolution.from_psf(psf, y.shape, **options)


def stationary_model(psfs, dims):
    return opframe.fit([opframe.ProductConvolution.from_psf(psf, dims) for psf in psfs], tol=1e-4)


def elliptical_psfs():
    widths = (0.9, 1.2, 1.6, 2.1)
    return [gaussian((a, b), shear=s) for a in widths for b in widths for s in (-0.3, 0.3)]


def gain(image, y, truth):
    """By how many decibels ``image`` is closer to the truth than ``y`` is."""
    return 10 * np.log10(np.mean((y - truth) ** 2) / np.mean((image - truth) ** 2))


def distance(estimate, exact):
    return np.linalg.norm(estimate - exact) / np.linalg.norm(exact)


def camera(light, rng, gain=2.0, offset=200, read_noise=3.0):
    """A 16-bit camera's record of a mean number of photons."""
    counts = gain * rng.poisson(light.clip(0)) + rng.normal(offset, read_noise, light.shape)
    return counts.round().astype(np.uint16)


def moffat(offsets, width=3.0):
    """The density of seeing at an array of (row, column) offsets, of unit integral."""
    return 2.5 / np.pi / width**2 * (1 + np.sum(offsets**2, axis=0) / width**2) ** -3.5


def stars(shape, positions, fluxes, width=3.0):
    """Points anywhere between the pixels, already blurred, and their PSF."""
    pixels = np.indices(shape)
    pairs = zip(np.asarray(positions, float), fluxes, strict=True)
    image = sum(flux * moffat(pixels - at[:, None, None], width) for at, flux in pairs)
    return image, moffat(np.indices((25, 25)) - 12.0, width)


def nuclei(rng, side=180, radius=11):
    """Mottled discs on a dark ground."""
    seeds = np.ones((side, side))
    seeds[tuple(rng.integers(side, size=(2, side**2 // (16 * radius**2))))] = 0
    inside = scipy.special.ndtr((radius - scipy.ndimage.distance_transform_edt(seeds)) / 0.6)
    return (
        inside * (1 + scipy.ndimage.gaussian_filter(rng.standard_normal(seeds.shape), 1.5)) + 0.02
    )
