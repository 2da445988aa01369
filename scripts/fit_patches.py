"""Fit the constants of the prior "patches".

    python scripts/fit_patches.py

The network at its end has learnt from these constants, so run train_polish.py after any change.
The pictures are simulated or from scikit-image, and none of them is a scene of another benchmark.
"""

import dataclasses
import itertools

import numpy as np
from scipy import ndimage, signal
from skimage import color, data, transform

import opframe
from opframe._restore.solve.priors.patches import Patches, Schedule

PICTURES = ("coffee", "chelsea", "rocket", "coins", "text", "gravel", "retina", "hubble_deep_field")
SPECIMENS = 4
SIDE, RADIUS = 96, 10
# In decibels. Less would only fit these cases.
LEAST_GAIN = 0.02


def blurs(rng):
    """Seeing, a microscope's pupil and a shaken camera."""
    radii = np.hypot(*np.mgrid[-RADIUS : RADIUS + 1, -RADIUS : RADIUS + 1])
    yield (1 + (radii / rng.uniform(2, 4.5)) ** 2) ** -3.5
    pupil = np.hypot(*np.meshgrid(*[np.fft.fftfreq(64) / rng.uniform(0.13, 0.22)] * 2))
    waves = np.exp(2j * np.pi * rng.uniform(0, 0.4) * pupil**2)
    light = np.fft.fftshift(np.abs(np.fft.ifft2((pupil <= 1) * waves)) ** 2)
    yield light[32 - RADIUS : 33 + RADIUS, 32 - RADIUS : 33 + RADIUS]
    path = ndimage.gaussian_filter1d(rng.standard_normal((2, 300)), 20).cumsum(axis=1)
    path -= path.mean(axis=1, keepdims=True)
    edges = np.arange(-RADIUS - 0.5, RADIUS + 1)
    yield ndimage.gaussian_filter(np.histogram2d(*path * 7 / abs(path).max(), edges)[0], 0.5)


def pictures(rng):
    for name in PICTURES:
        image = getattr(data, name)() / 255
        image = color.rgb2gray(image) if image.ndim == 3 else image
        yield transform.rescale(image, max(250 / max(image.shape), 120 / min(image.shape)))
    for _ in range(SPECIMENS):  # Grainy bodies on a dark ground, as in fluorescence.
        body, grain = (ndimage.gaussian_filter(rng.standard_normal((160, 160)), s) for s in (7, 1))
        inside = ndimage.gaussian_filter(1.0 * (body > rng.uniform(0.6, 1.3) * body.std()), 0.8)
        yield inside * np.exp(rng.uniform(0.1, 0.4) * grain / grain.std()) / 2


def cases(seed=0):
    """Blurred data, with white, correlated or photon noise, their PSF and their truth."""
    rng, photons = np.random.default_rng(seed), itertools.cycle((False, True))
    correlations = itertools.cycle((0, 0.7))
    for image in pictures(rng):
        for psf in blurs(rng):
            top, left = rng.integers(np.subtract(image.shape, SIDE + 2 * RADIUS) + 1)
            scene = image[top:, left:][: SIDE + 2 * RADIUS, : SIDE + 2 * RADIUS]
            psf = psf / psf.sum()
            if next(photons):
                scene = 10 ** rng.uniform(1.8, 3.5) * ((scene - scene.min()) / np.ptp(scene)) ** 1.5
                y = rng.poisson(signal.fftconvolve(scene, psf, "valid").clip(0))
                y = y + rng.normal(0, 1.5, y.shape)
            else:
                y = signal.fftconvolve(scene, psf, "valid")
                noise = ndimage.gaussian_filter(rng.standard_normal(y.shape), next(correlations))
                y = y + 10 ** rng.uniform(-2.7, -1.5) * noise / noise.std()
            yield y.astype(np.float32), psf, scene[RADIUS:-RADIUS, RADIUS:-RADIUS]
    for _ in range(SPECIMENS):
        field = ndimage.gaussian_filter(rng.standard_normal((32, 52, 52)), (2, 4, 4))
        scene = 10 ** rng.uniform(2, 3) * np.exp(-((rng.uniform(2, 5) * field / field.std()) ** 2))
        widths = rng.uniform(1.5, 3) * np.array([1.3, 1, 1])
        psf = (1 + np.sum(((np.indices((13,) * 3).T - 6) / widths) ** 2, axis=-1).T) ** -2
        y = rng.poisson(signal.fftconvolve(scene, psf / psf.sum(), "valid") + 2)
        yield y.astype(np.float32), psf / psf.sum(), scene[6:-6, 6:-6, 6:-6] + 2


class Recorder:
    """A prior that keeps its problem, so that the noise is measured once for all trials."""

    def solve(self, problem):
        self.arguments = problem.exposures, problem.statistics, 1.0, problem.report
        self.kind = type(problem)
        return problem.scene


def prepare():
    for y, psf, truth in cases():
        recorder = Recorder()
        blur = opframe.ProductConvolution.from_psf(psf, y.shape)
        opframe.deconvolve(y, blur, prior=recorder, strength=1.01, find_bad_pixels=False)
        yield recorder, y, truth


def gains(schedule, prepared):
    prior, found = Patches(), []
    prior.schedule = schedule
    for recorder, y, truth in prepared:
        problem = recorder.kind(*recorder.arguments)
        image = problem.unit * prior.solve(problem)[problem.frame]
        found.append(10 * np.log10(np.mean((y - truth) ** 2) / np.mean((image - truth) ** 2)))
    return np.array(found)


def main():
    prepared, best = list(prepare()), Schedule()
    score = gains(best, prepared).mean()
    print(f"From a mean gain of {score:.2f} dB")
    for field in dataclasses.fields(best):
        for factor in (1.25, 0.8):
            while True:
                value = float(f"{getattr(best, field.name) * factor:.2g}")
                trial = dataclasses.replace(best, **{field.name: value})
                if (gain := gains(trial, prepared).mean()) < score + LEAST_GAIN:
                    break
                best, score = trial, gain
    print(f"{best}: a mean gain of {score:.2f} dB")


if __name__ == "__main__":
    main()
