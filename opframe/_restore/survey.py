"""Measure the noise and the scene on a bounded sample of the data."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from opframe._restore.blur import Blur
from opframe._restore.fourier import Region, box
from opframe._restore.misfit import typical_precision
from opframe._restore.noise import estimate_noise, fill, relative_precision
from opframe._restore.observation import Observation, Pixels
from opframe._restore.priors import Tuning
from opframe._restore.spectrum import fit_power_law, wiener_error
from opframe._types import Array

# By dimension: the side of a sampled window, and the most windows along an axis.
_SAMPLING = {1: (2**14, 8), 2: (256, 4), 3: (64, 2)}
_STEEPEST_POINT_SOURCES = 0.45


@dataclass(frozen=True)
class Sample:
    """Windows of equal shape, spread over the data; for a small image, the whole of it."""

    regions: list[Region]
    windows: list[Pixels]


def take_sample(observation: Observation, divisible: bool) -> Sample:
    """Read a bounded part of the data, or all of them if their operator cannot be cut."""
    shape = observation.shape
    side, most = _SAMPLING[len(shape)]
    regions = [box((0,) * len(shape), shape)]
    if divisible and np.prod(shape) > (side * most) ** len(shape):
        sides = np.minimum(shape, side)
        counts = np.minimum(shape // sides, most)
        starts = [
            ((np.arange(count) + 0.5) * size / count - width / 2).astype(int).tolist()
            for size, width, count in zip(shape, sides, counts, strict=True)
        ]
        regions = [box(corner, sides.tolist()) for corner in itertools.product(*starts)]
    windows = [observation.cut(region).read() for region in regions]
    planes = tuple(range(2, 2 + len(shape)))
    usable = np.any([window.weights.any(axis=planes) for window in windows], axis=0)
    if not usable.all():
        frame, channel = np.argwhere(~usable)[0]
        where = f" in frame {frame}, channel {channel}" if usable.size > 1 else ""
        sampled = " among the windows sampled from it" if len(regions) > 1 else ""
        raise ValueError(f"y has no usable pixel{where}{sampled}: all are NaN or masked")
    return Sample(regions, windows)


@dataclass(frozen=True)
class Component:
    """What is known of one channel of one scene.

    Attributes:
        noise: The noise level of each frame that shows the scene.
        unit: The deviation of a typical pixel. Solvers work in multiples of it.
        tuning: What a prior needs, in that unit.
        prior: The name of the prior that suits it.
    """

    noise: tuple[float, ...]
    unit: float
    tuning: Tuning
    prior: str


@dataclass(frozen=True)
class Settings:
    """What the caller has fixed.

    Attributes:
        strength: A factor on the prior.
        noise: The noise level, unless it is to be estimated.
        poisson: Whether the noise is Poisson's.
        subtracted: Whether a background was given, so that none is left to estimate.
    """

    strength: float
    noise: float | None
    poisson: bool
    subtracted: bool

    def noise_level(self, planes: Sequence[Pixels]) -> float:
        return self.noise or estimate_noise([p for p in planes if p.weights.any()], self.poisson)

    def precision(self, plane: Pixels, noise: float, unit: float = 1.0) -> Array:
        """The inverse variance of each pixel of ``plane.values / unit``."""
        return relative_precision(plane, self.poisson) * (unit / noise) ** 2


def survey(frames: list[list[Pixels]], blurs: list[Blur], settings: Settings) -> Component:
    """Measure one channel of one scene, from the windows of each frame that shows it."""
    frames = [[plane for plane in windows if plane.weights.any()] for windows in frames]
    levels = tuple(settings.noise_level(windows) for windows in frames)
    deviations = [
        level / np.mean([typical_precision(settings.precision(p, 1.0)) for p in windows]) ** 0.5
        for windows, level in zip(frames, levels, strict=True)
    ]
    unit = float(min(deviations))
    typical = [float(unit / deviation) ** 2 for deviation in deviations]
    coarse = (16,) * len(blurs[0].scene_shape)
    passed = [weight * blur.transfer(coarse) for weight, blur in zip(typical, blurs, strict=True)]

    # The frame that keeps most detail tells most about the scene.
    best = int(np.argmax([power.mean() for power in passed]))
    blur, planes = blurs[best], frames[best]
    images = [fill(plane.values, plane.weights > 0).astype(np.float64) / unit for plane in planes]
    precisions = [settings.precision(plane, levels[best], unit) for plane in planes]
    spectrum = fit_power_law(images, precisions, blur)
    floor = 0.0
    if not settings.subtracted and blur.keeps_level:
        floor = _floor(images, typical[best] ** -0.5) / blur.gain
    error = wiener_error(spectrum, blurs, typical)
    tuning = Tuning(spectrum, error, 1 / float(np.max(sum(passed))), floor, settings.strength)

    prior = "patches"
    if spectrum.slope < _STEEPEST_POINT_SOURCES and has_bright_spots(images):
        prior = "sparse"
    elif blur.keeps_level and _is_gaussian(images):
        prior = "spectral"
    return Component(levels, unit, tuning, prior)


def has_bright_spots(images: Sequence[Array]) -> bool:
    """Whether the images are mostly one dark level, with a few things on it that are brighter."""
    smooth = np.concatenate([scipy.ndimage.uniform_filter(image, 3).ravel() for image in images])
    low, middle, high = np.quantile(smooth, [0.002, 0.5, 0.9995])
    return bool(high - middle > 5 * (middle - low))


def _is_gaussian(images: Sequence[Array]) -> bool:
    """Whether the slopes have no heavier tails than a Gaussian's, at fine scale or coarse."""
    for width in (1.0, 2.5):
        slopes = [
            scipy.ndimage.gaussian_filter(image, width, order=order).ravel()
            for image in images
            for order in np.eye(image.ndim, dtype=int).tolist()
        ]
        squares = np.concatenate(slopes) ** 2
        if not np.mean(squares**2) < 3.15 * np.mean(squares) ** 2:
            return False
    return True


def _floor(images: Sequence[Array], deviation: float) -> float:
    """The level of the empty sky: the quantile that noise puts one deviation below it, plus one."""
    side = round(25 ** (1 / images[0].ndim))
    smooth = np.concatenate([scipy.ndimage.uniform_filter(image, side).ravel() for image in images])
    return float(np.quantile(smooth, 0.16) + deviation / side ** (images[0].ndim / 2))
