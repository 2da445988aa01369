"""Light on a dark ground: points and blobs of every width, over a sky that may slope."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opframe._restore import fourier
from opframe._restore.boxes import box_mean
from opframe._restore.noise.spectrum import PATCH
from opframe._restore.observe.holes import copy_nearest, fill
from opframe._restore.solve.exposure import Exposure
from opframe._restore.solve.picture import Picture
from opframe._restore.solve.priors.pyramid import Pyramid, narrow, three_tap
from opframe._restore.solve.priors.sky import fit_sky
from opframe._restore.solve.problem import SceneProblem
from opframe._types import Array

# The kinds of source, by width, and how many of them count as points.
_LEVELS, _POINT_LEVELS = 6, 2
# A source is modelled if its matched filter stands this many deviations above the noise.
_SIGNIFICANCE = 3.0
# A quadratic spline has this variance wherever between the pixels its centre lies. Points are
# modelled by such splines, under a PSF that is narrowed by as much.
_POINT_VARIANCE = 0.25
# The least and the most by which a source's light is taken to stray from the PSF.
_BLUR_ERRORS = 0.02, 0.05
# The iterations for each pixel of the PSF's width, and by dimension their least and most.
_ITERATIONS_PER_PIXEL, _ITERATIONS = 8, {1: (40, 120), 2: (40, 120), 3: (40, 50)}
_REWEIGHTINGS, _MOST_MOMENTUM = (10, 20), 0.9
# In deviations of the noise: the least amplitude that a source keeps, so that it can grow again.
_FAINTEST = 1e-6
# A source in the margin is penalised as if at least this share of its energy were seen.
_LEAST_SEEN = 0.01
# The guess in a hole: the level in deviations above which it is made in logarithms, the steps that
# it takes, the most that it may rise over its rim, and its relative error.
_KNEE, _GUESS_STEPS, _MOST_RISE, _GUESS_ERROR = 10.0, 150, 30.0, 0.15


class Sources:
    """Stars, galaxies, beads and nuclei together; what is too faint to model is kept as it was."""

    def solve(self, problem: SceneProblem) -> Picture:
        return find_sources(problem).picture(problem)


@dataclass(frozen=True)
class Catalogue:
    """A scene as a smooth sky, and the amplitudes of the sources of each width."""

    sky: Array
    pyramid: Pyramid
    amplitudes: list[Array]

    @property
    def points(self) -> Array:
        """The light of the narrowest kinds of source."""
        kinds = enumerate(self.amplitudes)
        return self.pyramid.synthesise([each * (level < _POINT_LEVELS) for level, each in kinds])

    def picture(self, problem: SceneProblem) -> Picture:
        """With the residual put back, as in radio astronomy, so that no flux is lost."""
        scene, exposure = self.sky + narrow(self.pyramid.synthesise(self.amplitudes)), problem.best
        blur, points = exposure.blur, self.points
        residual = problem.residuals(scene)[problem.exposures.index(exposure)] / blur.response.gain
        # Where points outshine the noise, the residual is mostly the PSF's error, and would dig a
        # moat round them. They share it out instead, by the light that each sends there.
        light, precision = blur.forward(narrow(points)), exposure.precision(exposure.smoothed(), 0)
        per_light = residual * light * precision / (1 + light**2 * precision)
        image = scene.copy()
        image[blur.seen] += residual - per_light * light
        image = three_tap(image, _POINT_VARIANCE / 2) + points * narrow(blur.adjoint(per_light))
        return Picture(scene, image, _POINT_VARIANCE, noisy=True)


def find_sources(problem: SceneProblem) -> Catalogue:
    """Non-negative least squares with a reweighted ℓ₁ penalty.

    Each amplitude is updated by a factor, so that bright and faint sources settle equally fast.
    """
    problem.require_light("sources")
    exposures, best = problem.exposures, problem.exposures.index(problem.best)
    sky = fit_sky(problem.best, problem.best.precision(problem.best.smoothed(), 0.0))
    lights, precisions = zip(*(_above_sky(exposure, sky) for exposure in exposures), strict=True)
    pyramid = Pyramid(sky.shape, _LEVELS)

    def match(images: Sequence[Array]) -> list[Array]:
        frames = zip(exposures, precisions, images, strict=True)
        terms = (exposure.blur.adjoint(w * image) for exposure, w, image in frames)
        return pyramid.analyse(narrow(functools.reduce(np.add, terms)))

    matched, limits = match(lights), _penalties(problem, pyramid, precisions)
    wanted = [each - limit for each, limit in zip(matched, limits, strict=True)]
    slack = [np.abs(each) + limit / 10 for each, limit in zip(wanted, limits, strict=True)]
    first = problem.widened(lights[best].clip(0)) / problem.best.blur.response.gain
    amplitudes = [
        np.where(each > 0, mean * (sky.size / mean.size / _LEVELS), 0) + _FAINTEST
        for each, mean in zip(wanted, pyramid.analyse(first), strict=True)
    ]
    steps = [np.zeros_like(level) for level in amplitudes]
    response = problem.best.blur.response
    width = (response.gain**2 / response.energy) ** (1 / sky.ndim)
    count = int(np.clip(_ITERATIONS_PER_PIXEL * width, *_ITERATIONS[sky.ndim]))
    for iteration in range(count):
        light = narrow(pyramid.synthesise(amplitudes))
        given = match([exposure.blur.forward(light) for exposure in exposures])
        momentum = min(iteration / (iteration + 3), _MOST_MOMENTUM)
        for level in zip(amplitudes, steps, wanted, given, slack, strict=True):
            _advance(*level, momentum)
        if iteration in _REWEIGHTINGS:
            wanted = list(map(_relieved, matched, limits, amplitudes))
        problem.report((iteration + 1) / count)
    return Catalogue(sky, pyramid, amplitudes)


def _camera_noise(exposure: Exposure) -> float:
    """A typical pixel's deviation without the blur's error, which the empty sky does not have."""
    precision = exposure.precision(exposure.smoothed(), 0.0)[exposure.usable]
    return float(np.median(precision)) ** -0.5 if precision.size else 1.0


def _above_sky(exposure: Exposure, sky: Array) -> tuple[Array, Array]:
    """The light of the sources, and its precision.

    A hole gets a weak guess that continues its rim in logarithms. Without it, a saturated star
    would come back as a ring of sources, which fit its wings just as well.
    """
    usable, shine = exposure.usable, exposure.blur.forward(sky)
    light = exposure.data - shine
    error: Array | float = np.clip(exposure.noise.blur_error, *_BLUR_ERRORS).item()
    if not usable.all():
        rim, knee = np.abs(copy_nearest(light, usable)), _KNEE * _camera_noise(exposure)
        bounds = (np.arcsinh(bound / knee) for bound in (-rim, _MOST_RISE * rim))
        guess = np.clip(fill(np.arcsinh(light / knee), usable, _GUESS_STEPS), *bounds)
        light = np.where(usable, light, knee * np.sinh(guess))
        error = np.where(usable, error, _GUESS_ERROR).astype(light.dtype)
        weights = copy_nearest(exposure.weights, usable)
        exposure = replace(exposure, weights=np.where(usable, weights, _GUESS_ERROR**2 * weights))
    smoothed = box_mean(light)
    return light, exposure.precision(shine + smoothed, (error * smoothed) ** 2)


def _penalties(problem: SceneProblem, pyramid: Pyramid, precisions: Sequence[Array]) -> list[Array]:
    """For each source, the deviation of its matched filter, times the significance."""
    shape = (PATCH[problem.scene.ndim],) * problem.scene.ndim
    rough = fourier.roughness(fourier.frequencies(shape))
    variances = [np.zeros(level, problem.scene.dtype) for level in pyramid.shapes]
    for exposure, precision in zip(problem.exposures, precisions, strict=True):
        response, seen = exposure.blur.response, exposure.blur.adjoint(precision)
        local = np.maximum(seen / response.gain, _LEAST_SEEN * problem.widened(precision))
        transfer = response.transfer(shape)
        for level, mean in enumerate(pyramid.analyse(local)):
            power = transfer * np.exp(-rough * Pyramid.variance(level))
            variances[level] += float(fourier.invert(power.astype(complex), shape).flat[0]) * mean
    return [_SIGNIFICANCE * problem.strength * np.sqrt(variance) for variance in variances]


def _relieved(matched: Array, limit: Array, amplitude: Array) -> Array:
    """The matched filter less a penalty that fades for a source far above the noise."""
    flux = three_tap(amplitude, 1 / 3) * 3**amplitude.ndim
    return matched - limit / (1 + flux * limit / _SIGNIFICANCE**2)


def _advance(
    amplitude: Array, step: Array, wanted: Array, given: Array, slack: Array, momentum: float
) -> None:
    """One step of Nesterov's method on the logarithms, in place."""
    # About log(wanted / given) where they are close, and bounded where they are not.
    change = wanted - given
    change /= np.abs(given) + slack
    change *= 2
    step *= momentum
    step += change
    np.clip(step, -1, 1, out=step)
    change += momentum * step
    amplitude *= np.exp(np.clip(change, -1, 1, out=change), out=change)
    np.maximum(amplitude, _FAINTEST, out=amplitude)
