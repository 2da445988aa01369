"""The whole noise model of one channel of one frame."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opframe._restore.boxes import box_mean
from opframe._restore.fourier import bending
from opframe._restore.noise.camera import fit_camera, least_noise, shows_noise
from opframe._restore.noise.jpeg import compression_error
from opframe._restore.noise.model import Noise, NoiseModel
from opframe._restore.noise.spectrum import Spectra, usual_blur_error
from opframe._restore.observe.bad_pixels import Screen, Sharpness
from opframe._restore.observe.holes import copy_nearest, fill
from opframe._restore.observe.observation import Pixels
from opframe._restore.observe.response import Response
from opframe._restore.observe.sample import quantum, thinned, usable_levels
from opframe._types import Array

# The median of |x| for a unit normal x.
_MEDIAN_DEVIATION = 0.6745
# Where noise is all of the roughness, the mean sign of the bends stays well below this.
_IMBALANCE = 0.15


def estimate_noise(
    planes: Sequence[Pixels], response: Response, given: NoiseModel, photons: bool
) -> Noise:
    """Complete the caller's model from windows without bad pixels.

    Args:
        planes: The windows.
        response: The blur, or all that it may be.
        given: The parts that the caller has fixed.
        photons: Whether the caller says that there is photon noise.
    """
    noise = fit_camera(thinned(planes), given, photons)
    correlation, blur_error = given.correlation, given.blur_error
    scale = not given.gain and given.read_noise is None
    if scale and (compression := compression_error(planes)):
        # Compression has reshaped the spectrum, which now says no more.
        weight = np.median(planes[0].weights[planes[0].usable])
        noise = replace(noise, read_noise=float(noise.read_noise**2 + weight * compression) ** 0.5)
        scale, correlation = False, correlation or 0.0
    spectra = None
    if correlation is None or blur_error is None or (scale and correlation):
        spectra = spectra_of(planes, noise, response)
    if spectra is None:
        error = usual_blur_error(response) if blur_error is None else blur_error
        return replace(noise, correlation=correlation or 0.0, blur_error=error)
    excess = spectra.excess(scale, correlation, blur_error, _roughest_noise(thinned(planes), noise))
    if scale:
        noise = noise.scaled(excess.factor)
        noise = replace(noise, read_noise=max(noise.read_noise, least_noise(planes, noise.gain)))
    return replace(noise, correlation=excess.correlation, blur_error=excess.blur_error)


def spectra_of(planes: Sequence[Pixels], noise: Noise, response: Response) -> Spectra | None:
    """The spectra of windows, with the variances that ``noise`` gives them."""
    planes = thinned(planes)
    images = [fill(plane.values, plane.usable) for plane in planes]
    return Spectra.of(images, [precision(plane, noise) for plane in planes], response)


def precision(plane: Pixels, noise: Noise) -> Array:
    """Each pixel's inverse variance, from the mean of the data around it; 0 where it is missing."""
    levels = plane.levels
    if noise.gain:
        levels = box_mean(copy_nearest(levels, plane.usable))
    return plane.weights / noise.variance(levels).astype(np.float64)


def screen_for(planes: Sequence[Pixels], sharpness: Sharpness) -> Screen:
    """A test for bad pixels, from a noise level that they cannot yet have spoilt."""
    compression, planes = compression_error(planes), thinned(planes)
    noise, levels = fit_camera(planes, NoiseModel(), photons=False), usable_levels(list(planes))
    step = max(quantum(levels), noise.gain)
    weight = np.median(np.concatenate([plane.weights[plane.usable] for plane in planes]))
    # Correlated noise has more energy between neighbours than at the very top frequencies.
    roughness = _roughness(planes, noise)
    compression *= weight / noise.variance(levels).mean()
    return Screen(
        sharpness,
        noise.variance,
        math.sqrt(roughness**2 + compression),
        step,
        shows_noise(planes, noise),
    )


def _roughest_noise(planes: Sequence[Pixels], noise: Noise) -> float:
    """The most `_roughness` that may be noise's.

    A crowd of stars can have the very spectrum of correlated noise. But noise bends up as often as
    down, and the crowd has narrow peaks between wide hollows.
    """
    signs = [np.sign(bending(copy_nearest(p.levels, p.usable)))[p.usable] for p in planes]
    imbalance = abs(float(np.concatenate(signs).mean()))
    return _roughness(planes, noise) * _IMBALANCE / imbalance if imbalance else math.inf


def _roughness(planes: Sequence[Pixels], noise: Noise) -> float:
    """How many times as large as white noise's the typical second difference is; at least 1."""
    bends = np.concatenate([_bends(plane, noise) for plane in planes])
    return max(float(np.median(bends)) / _MEDIAN_DEVIATION, 1.0) if len(bends) else 1.0


def _bends(plane: Pixels, noise: Noise) -> Array:
    """Second differences, in deviations of the noise."""
    weights = precision(plane, noise)
    known = plane.usable[..., 2:] & plane.usable[..., 1:-1] & plane.usable[..., :-2]
    bends = np.abs(np.diff(plane.levels, 2)) * np.sqrt(weights[..., 1:-1] / 6)
    return bends[known & (bends > 0)] if plane.values.shape[-1] > 2 else np.empty(0)
