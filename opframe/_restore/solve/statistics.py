"""What a prior needs to know of a scene, measured once so that all tiles agree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opframe._restore import fourier
from opframe._restore.boxes import box_mean
from opframe._restore.noise.estimate import precision, spectra_of
from opframe._restore.noise.excess import Excess
from opframe._restore.noise.model import Noise, colour
from opframe._restore.noise.spectrum import PATCH, PowerLaw
from opframe._restore.observe.holes import copy_nearest
from opframe._restore.observe.observation import Pixels
from opframe._restore.observe.placed_blur import PlacedBlur
from opframe._restore.observe.response import Response
from opframe._restore.observe.sample import thinned

# Levels are read from means over about this many pixels.
_AVERAGED = 25
# Such a mean lies this many of its deviations below zero only in a signed scene.
_SIGNED = 5.0
_MOST_MEANS = 2**17


@dataclass(frozen=True)
class SceneSummary:
    """Of one channel of one scene. All but ``unit`` are in that unit.

    Attributes:
        unit: The deviation of a typical pixel, in the units of the data.
        spectrum: The scene's power spectrum.
        error: The mean squared error of the Wiener filter.
        unblurred_error: That of the data themselves, were they not blurred.
        excess: For each frame, a factor on its camera's variance and a term to add to it. They
            give the white noise that stands best for correlated noise and for the blur's error.
        floor: If the scene is light, the level below which it cannot lie.
        ground: The level of its empty parts.
    """

    unit: float
    spectrum: PowerLaw
    error: float
    unblurred_error: float
    excess: tuple[tuple[float, float], ...]
    floor: float | None
    ground: float


def measure_scene(
    frames: Sequence[Sequence[Pixels]],
    noises: Sequence[Noise],
    blurs: Sequence[PlacedBlur],
    subtracted: bool,
) -> SceneSummary:
    """From the windows, the noise and the blur of each frame that shows the scene.

    ``subtracted`` says that a background was given, so that the empty parts lie at 0.
    """
    responses = [blur.response for blur in blurs]
    variances = list(map(_typical_variance, map(thinned, frames), noises))
    # The frame that keeps most detail tells most about the scene.
    best = int(np.argmax([r.energy / v for r, v in zip(responses, variances, strict=True)]))
    planes, noise, response = frames[best], noises[best], responses[best]
    spectra = spectra_of(planes, noise, response)
    if spectra is None:
        law = _match_energy(planes, variances[best], blurs[best])
    else:
        law = spectra.power_law(Excess(1.0, noise.correlation, noise.blur_error))

    excess = [
        _white_equivalent(law, *each) for each in zip(responses, noises, variances, strict=True)
    ]
    totals = [factor * v + term for (factor, term), v in zip(excess, variances, strict=True)]
    square = float(min(totals))
    law = replace(law, level=law.level / square)
    shape = (PATCH[response.ndim],) * response.ndim
    passed = sum(
        square / total * r.transfer(shape) for r, total in zip(responses, totals, strict=True)
    )
    error = np.mean(1 / (passed + law.precision(fourier.frequencies(shape))).ravel()[1:])

    floor, ground = None, 0.0
    if response.keeps_level and planes[0].values.dtype.kind != "c":
        floor, ground = _levels(planes, noise, variances[best] ** 0.5)
        floor = None if floor is None else floor / response.gain / square**0.5
        ground = 0.0 if subtracted else ground / response.gain / square**0.5
    scaled = tuple((factor, term / square) for factor, term in excess)
    return SceneSummary(
        square**0.5, law, float(error), 1 / float(np.max(passed)), scaled, floor, ground
    )


def _typical_variance(planes: Sequence[Pixels], noise: Noise) -> float:
    """The mean over levels, as in a mean spectrum, and the median over the caller's weights."""
    weights = np.concatenate([plane.weights[plane.usable] for plane in planes])
    precisions = np.concatenate([precision(plane, noise)[plane.usable] for plane in planes])
    return float(np.mean(weights / precisions) / np.median(weights))


def _white_equivalent(
    law: PowerLaw, response: Response, noise: Noise, variance: float
) -> tuple[float, float]:
    """The white noise that equals the true one where the signal sinks into it, in two parts."""
    if not (noise.correlation or noise.blur_error):
        return 1.0, 0.0
    shape = (PATCH[response.ndim],) * response.ndim
    axes = fourier.frequencies(shape)
    scene = 1 / law.precision(axes).ravel()[1:]
    signal = scene * response.transfer(shape).ravel()[1:]
    camera = variance * colour(noise.correlation, axes).ravel()[1:]

    total = camera + noise.blur_error**2 * response.energy * scene
    # A frequency counts by the scene's amplitude. By its power, the lowest would decide alone.
    crossing = scene**0.5 * signal * total / (signal + total) ** 2 + 1e-30
    own, both = (
        np.exp(np.average(np.log(n + 1e-3 * variance), weights=crossing)) for n in (camera, total)
    )
    factor = max(float(own) / variance, 1.0) if noise.correlation else 1.0
    return factor, max(float(both - own), 0.0)


def _levels(planes: Sequence[Pixels], noise: Noise, deviation: float) -> tuple[float | None, float]:
    """The lowest level that light can have, unless the scene is signed, and that of the ground."""
    ndim = planes[0].values.ndim
    side = round(_AVERAGED ** (1 / ndim))
    images = [copy_nearest(plane.values, plane.usable) for plane in planes]
    means = np.concatenate([box_mean(image, side).ravel() for image in images])
    means = means[:: len(means) // _MOST_MEANS | 1]
    darkest, low, middle = np.quantile(means, [0.001, 0.16, 0.5]).tolist()
    scatter = deviation / side ** (ndim / 2)
    black = noise.black - max(float(plane.background.max()) for plane in planes)
    floor = max(min(black, darkest), 0.0) if darkest > -_SIGNED * scatter else None
    # Noise puts that quantile one deviation below the ground.
    return floor, low + min(scatter, middle - low)


def _match_energy(planes: Sequence[Pixels], variance: float, blur: PlacedBlur) -> PowerLaw:
    """For data that are no picture: the level at which a random scene gives data as rough."""
    white = np.random.default_rng(0).standard_normal(blur.scene_shape)
    rough = fourier.roughness(fourier.frequencies(blur.scene_shape))
    scene = fourier.filtered(white, np.where(rough > 0, rough, np.inf) ** -0.5)
    images = [copy_nearest(plane.values, plane.usable) for plane in planes]
    scene = scene.astype(np.result_type(images[0], np.float64))
    observed = np.mean([np.mean(np.abs(fourier.gradient(image)) ** 2) for image in images])
    simulated = np.mean(np.abs(fourier.gradient(blur.forward(scene))) ** 2)
    return PowerLaw(float(max(observed - 2 * variance, 0.1 * variance) / (simulated or 1.0)), 1.0)
