"""A power law for the scene's spectrum, from which every prior takes its strength."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.optimize
from scipy.fft import irfftn, rfftn

from opframe._restore.blur import Blur
from opframe._restore.fourier import frequencies, gradient, roughness
from opframe._restore.periodograms import patch_grid, periodograms
from opframe._types import Array

_PATCH = {1: 256, 2: 64, 3: 24}
_STEEPEST = 2.2
_LOWEST_ROUGHNESS = 0.03


@dataclass(frozen=True)
class PowerLaw:
    """The spectrum ``level / r ** slope``, where r is the eigenvalue of ∇ᵀ∇.

    Point sources have slope 0, and photographs 1 to 1.5.
    """

    level: float
    slope: float

    def precision(self, axes: Sequence[Array]) -> Array:
        """The inverse spectrum at the given frequencies. It leaves the scene's mean free."""
        rough = roughness(axes)
        return np.where(rough > 0, rough**self.slope / self.level, 0)


def fit_power_law(images: Sequence[Array], precisions: Sequence[Array], blur: Blur) -> PowerLaw:
    """Maximise Whittle's likelihood of the mean periodogram of images that have no holes."""
    grid = patch_grid(blur.data_shape, _PATCH[len(blur.data_shape)])
    if grid is None or blur.seen is None:
        return _match_energy(images, precisions, blur)
    corner = (0,) * len(grid.shape)
    pieces = [
        periodograms(grid, *pair, corner, 256) for pair in zip(images, precisions, strict=True)
    ]
    power = np.concatenate([piece.power for piece in pieces]).mean(axis=0)
    noise = np.concatenate([piece.variance for piece in pieces]).mean() * grid.noise
    transfer = blur.transfer(grid.fine_shape)
    rough = roughness(frequencies(grid.fine_shape))
    rough = np.maximum(rough, rough[rough > 0].min())
    band = grid.noise > _LOWEST_ROUGHNESS

    def fit(slope: float) -> tuple[float, float, float]:
        shape = np.maximum(grid.expected(transfer * rough ** (1 - slope)), 0)[band]

        def misfit(log_level: float) -> float:
            model = np.exp(log_level) * shape + noise[band]
            # The pull toward a photograph's slope decides only where noise hides everything.
            return float(np.sum(np.log(model) + power[band] / model)) + (slope - 1.2) ** 2

        # Signal below this would be lost in the scatter of the periodogram.
        least = np.log(0.3 / (shape / noise[band]).max())
        best = scipy.optimize.minimize_scalar(misfit, bounds=(least, least + 30))
        return best.fun, float(np.exp(best.x)), slope

    slope = scipy.optimize.minimize_scalar(
        lambda slope: fit(slope)[0], bounds=(0, _STEEPEST), options={"xatol": 0.01}
    ).x
    return PowerLaw(*fit(float(slope))[1:])


def wiener_error(spectrum: PowerLaw, blurs: Sequence[Blur], precisions: Sequence[float]) -> float:
    """The mean squared error of the Wiener filter, on a scene with this spectrum."""
    shape = (_PATCH[len(blurs[0].scene_shape)],) * len(blurs[0].scene_shape)
    pairs = zip(blurs, precisions, strict=True)
    data = sum(precision * blur.transfer(shape) for blur, precision in pairs)
    return float(np.mean(1 / (data + spectrum.precision(frequencies(shape))).ravel()[1:]))


def _match_energy(images: Sequence[Array], precisions: Sequence[Array], blur: Blur) -> PowerLaw:
    """For data that are no picture: the level at which a random scene gives data as rough."""
    white = np.random.default_rng(0).standard_normal(blur.scene_shape)
    rough = roughness(frequencies(blur.scene_shape))
    scene = irfftn(rfftn(white) / np.sqrt(np.where(rough > 0, rough, np.inf)), blur.scene_shape)
    noise = np.mean([1 / precision[precision > 0].mean() for precision in precisions])
    observed = np.mean([np.mean(gradient(image) ** 2) for image in images])
    simulated = np.mean(gradient(blur.forward(scene)) ** 2)
    return PowerLaw(float(max(observed - 2 * noise, 0.1 * noise) / (simulated or 1.0)), 1.0)
