"""Decide once, from a sample of the image, how all of it is to be restored."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.ndimage

from opframe._parallel import single_threaded_blas
from opframe._restore import priors
from opframe._restore.blur import Blur, Layout
from opframe._restore.fourier import Region, box
from opframe._restore.misfit import Misfit, typical_precision
from opframe._restore.noise import estimate_noise, fill, relative_precision
from opframe._restore.observation import Observation, Pixels
from opframe._restore.priors import Report, Tuning
from opframe._restore.spectrum import fit_power_law, wiener_error
from opframe._types import Array

# By dimension: the side of a sampled window, and the most windows along an axis.
_SAMPLING = {1: (2**14, 8), 2: (256, 4), 3: (64, 2)}


@dataclass(frozen=True)
class Component:
    """How to restore one channel of one scene.

    Attributes:
        noise: The noise level of each frame that shows the scene.
        unit: The deviation of a typical pixel. Solvers work in multiples of it.
        tuning: What the prior needs, in that unit.
    """

    noise: tuple[float, ...]
    unit: float
    tuning: Tuning


@dataclass(frozen=True)
class Recipe:
    """Everything that tiles must agree on.

    Attributes:
        prior: A name, or the caller's proximal operator.
        poisson: Whether the noise is Poisson's.
        rotation: An orthogonal mixing of the channels that decorrelates them, if one is used.
        scenes: The frames that show each scene.
        components: For each scene, one entry per channel.
        trust: How much of the way from the data to their restoration to go.
    """

    prior: Any
    poisson: bool
    rotation: Array | None
    scenes: list[list[int]]
    components: list[list[Component]]
    trust: float = 1.0

    @property
    def noise(self) -> float:
        """The root mean square of the noise levels of all frames and channels."""
        levels = [component.noise for scene in self.components for component in scene]
        return float(np.sqrt(np.mean(np.square(levels))))

    def restore(self, pixels: Pixels, layout: Layout, report: Report) -> Array:
        """Restore data in memory, to an image of shape (scenes, channels, ...)."""
        with single_threaded_blas():
            pixels = _rotate(pixels, self.rotation)
            blurs = layout.blurs(pixels.values.dtype)
            image = np.empty((*np.shape(self.components), *layout.image_shape), pixels.values.dtype)
            count = image.shape[0] * image.shape[1]
            for done, (scene, channel) in enumerate(np.ndindex(image.shape[:2])):
                image[scene, channel] = self.solve(
                    [pixels[frame, channel] for frame in self.scenes[scene]],
                    blurs,
                    self.components[scene][channel],
                    layout,
                    lambda fraction, done=done: report((done + fraction) / count),  # type: ignore[misc]
                )[blurs[0].frame]
            return image if self.rotation is None else _mix(self.rotation.T, image)

    def solve(
        self,
        planes: list[Pixels],
        blurs: list[Blur],
        component: Component,
        layout: Layout,
        report: Report = lambda fraction: None,
    ) -> Array:
        """One channel of one scene, margin included, from the frames that show it."""
        unit, frame = component.unit, blurs[0].frame
        if not any(plane.weights.any() for plane in planes):
            return np.full(blurs[0].scene_shape, unit * component.tuning.floor)
        pairs = list(zip(planes, component.noise, strict=True))
        misfit = Misfit(
            blurs,
            [plane.values / unit for plane in planes],
            [_precision(plane, noise, unit, self.poisson) for plane, noise in pairs],
            [(plane.background / unit, noise**2 / unit) for plane, noise in pairs]
            if self.poisson
            else None,
        )
        unsharpened = misfit.scene
        if isinstance(self.prior, str):
            anchor = np.array([span.start for span in frame]) - (
                layout.offset if layout.extend else 0
            )
            scene = priors.NAMED[self.prior](misfit, component.tuning, tuple(anchor), report)
        else:
            scene = priors.proximal(self.prior, unit, misfit, component.tuning, report)
        return unit * (self.trust * scene + (1 - self.trust) * unsharpened)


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


def make_recipe(
    sample: Sample,
    layout: Layout,
    *,
    prior: Any,
    strength: float,
    noise: float | None,
    poisson: bool,
    subtracted: bool,
) -> Recipe:
    """Estimate the noise and the scene's statistics, and choose a prior if asked to."""
    frames = list(range(len(sample.windows[0].values)))
    scenes = [frames] if len(layout.operators) > 1 else [[frame] for frame in frames]
    blurs = layout.cut(sample.regions[len(sample.regions) // 2]).blurs(np.float64)
    if not all(blur.transfer(blur.scene_shape).any() for blur in blurs):
        raise ValueError("the operator is zero, so y says nothing about the scene")

    def survey(rotation: Array | None) -> tuple[list[list[Component]], list[str]]:
        windows = [_rotate(window, rotation) for window in sample.windows]
        channels = range(windows[0].values.shape[1])
        found = [
            [
                _survey(
                    [[window[frame, channel] for window in windows] for frame in scene],
                    blurs,
                    strength,
                    noise,
                    poisson,
                    subtracted,
                )
                for channel in channels
            ]
            for scene in scenes
        ]
        return [[pair[0] for pair in row] for row in found], [p[1] for row in found for p in row]

    components, suited = survey(None)
    if isinstance(prior, str) and prior == "auto":
        prior = suited[0] if len(set(suited)) == 1 else "patches"
    # Positivity, photon counts and the caller's own penalty all refer to the original channels.
    free = prior in ("patches", "spectral", "tv") and not poisson
    rotation = _principal_axes(sample.windows) if free else None
    if rotation is not None:
        components = survey(rotation)[0]
    return Recipe(prior, poisson, rotation, scenes, components)


def _survey(
    frames: list[list[Pixels]],
    blurs: list[Blur],
    strength: float,
    noise: float | None,
    poisson: bool,
    subtracted: bool,
) -> tuple[Component, str]:
    """Measure one channel of one scene, and name the prior that suits it."""
    frames = [[plane for plane in windows if plane.weights.any()] for windows in frames]
    levels = tuple(noise or estimate_noise(windows, poisson) for windows in frames)
    relative = [
        np.mean([typical_precision(relative_precision(plane, poisson)) for plane in windows])
        for windows in frames
    ]
    unit = float(levels[0] / np.sqrt(relative[0]))
    typical = [float(r * (unit / level) ** 2) for r, level in zip(relative, levels, strict=True)]
    # The frame that keeps most detail tells most about the scene.
    coarse = (16,) * len(blurs[0].scene_shape)
    best = int(
        np.argmax([t * b.transfer(coarse).mean() for t, b in zip(typical, blurs, strict=True)])
    )
    images = [fill(p.values, p.weights > 0).astype(np.float64) / unit for p in frames[best]]
    precisions = [_precision(plane, levels[best], unit, poisson) for plane in frames[best]]
    spectrum = fit_power_law(images, precisions, blurs[best])
    resolution = 1 / sum(t * b.transfer(coarse).max() for t, b in zip(typical, blurs, strict=True))
    level = 0.0 if subtracted or blurs[best].seen is None else _floor(images, typical[best] ** -0.5)
    floor = level / blurs[best].gain if blurs[best].gain > 0 else 0.0
    tuning = Tuning(
        spectrum, wiener_error(spectrum, blurs, typical), float(resolution), floor, strength
    )
    if spectrum.slope < 0.45 and has_bright_spots(images):
        return Component(levels, unit, tuning), "sparse"
    return Component(levels, unit, tuning), "spectral" if _is_gaussian(images) else "patches"


def has_bright_spots(images: Sequence[Array]) -> bool:
    """Whether the images are mostly one dark level, with a few things on it that are brighter."""
    smooth = np.concatenate([scipy.ndimage.uniform_filter(image, 3).ravel() for image in images])
    low, middle = np.quantile(smooth, [0.002, 0.5])
    return bool(np.quantile(smooth, 0.9995) - middle > 5 * (middle - low))


def _is_gaussian(images: Sequence[Array]) -> bool:
    """Whether slopes have no heavier tails than those of a Gaussian texture."""
    slopes = [
        scipy.ndimage.gaussian_filter(image, 1.5, order=order).ravel()
        for image in images
        for order in np.eye(image.ndim, dtype=int).tolist()
    ]
    squares = np.concatenate(slopes) ** 2
    return bool(np.mean(squares**2) < 3.15 * np.mean(squares) ** 2)


def _floor(images: Sequence[Array], deviation: float) -> float:
    """The level of the empty sky: a low quantile, less what noise alone would put it below."""
    side = round(25 ** (1 / images[0].ndim))
    smooth = np.concatenate([scipy.ndimage.uniform_filter(image, side).ravel() for image in images])
    return float(np.quantile(smooth, 0.16) + deviation / side ** (images[0].ndim / 2))


def _precision(plane: Pixels, noise: float, unit: float, poisson: bool) -> Array:
    return relative_precision(plane, poisson) * (unit / noise) ** 2


def _principal_axes(windows: Sequence[Pixels]) -> Array | None:
    """The rotation that decorrelates the channels' detail, if all are weighted alike."""
    channels = windows[0].values.shape[1]
    if channels == 1 or any(np.any(w.weights != w.weights[:, :1]) for w in windows):
        return None
    moments = np.zeros((channels, channels))
    for window in windows:
        usable = window.weights > 0
        slopes = np.diff(window.values.astype(np.float64)) * (usable[..., 1:] & usable[..., :-1])
        rows = np.moveaxis(slopes, 1, 0).reshape(channels, -1)
        moments += rows @ rows.T
    return np.linalg.eigh(moments)[1].T


def _rotate(pixels: Pixels, rotation: Array | None) -> Pixels:
    if rotation is None:
        return pixels
    # A pixel is of use only where all of its channels are.
    weights = np.broadcast_to(pixels.weights.min(axis=1, keepdims=True), pixels.weights.shape)
    return Pixels(_mix(rotation, pixels.values) * (weights > 0), weights, pixels.background)


def _mix(matrix: Array, planes: Array) -> Array:
    return np.einsum("dc,fc...->fd...", matrix.astype(planes.dtype), planes)
