"""One frame of data with its blur and its noise, in the solver's units."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from opframe._restore.boxes import box_mean
from opframe._restore.fourier import cosine_frequencies
from opframe._restore.noise.model import Noise, colour
from opframe._restore.observe.holes import copy_nearest
from opframe._restore.observe.observation import Pixels
from opframe._restore.observe.placed_blur import PlacedBlur
from opframe._types import Array

# No frequency is trusted more than if its noise were this share of the typical.
_LEAST_COLOUR = 0.4


@dataclass(frozen=True, eq=False)
class Exposure:
    """``data = blur.forward(scene) + noise``.

    Attributes:
        data: Less the known background; 0 where they are missing.
        weights: The caller's; 0 where the data are missing.
        background: What was subtracted, whose photons still count.
        noise: The camera's, as white noise.
        blur_variance: The blur's error, as white noise.
        white_factor: The variance of that white noise which stands for the camera's, over its own.
    """

    blur: PlacedBlur
    data: Array
    weights: Array
    background: Array | float
    noise: Noise
    blur_variance: float
    white_factor: float

    @classmethod
    def of(
        cls, blur: PlacedBlur, plane: Pixels, noise: Noise, unit: float, excess: tuple[float, float]
    ) -> "Exposure":
        factor, term = excess
        own = replace(
            noise,
            offset=noise.offset / unit,
            gain=noise.gain / unit,
            read_noise=noise.read_noise / unit,
        )
        background = plane.background / unit if noise.gain and plane.background.any() else 0.0
        return cls(
            blur, plane.values / unit, plane.weights, background, own.scaled(factor), term, factor
        )

    @property
    def usable(self) -> Array:
        return self.weights > 0

    def smoothed(self) -> Array:
        """A first guess at the data without their noise, good enough for its variance."""
        return box_mean(copy_nearest(self.data.real, self.usable))

    def precision(self, expected: Array, blur_variance: Array | float | None = None) -> Array:
        """The inverse variances of data that scatter around ``expected``; 0 where missing."""
        extra = self.blur_variance if blur_variance is None else blur_variance
        variance = self.noise.variance(expected.real + self.background)
        return self.weights / (variance + extra * self.weights)

    def weigh(self, precision: Array, residual: Array) -> Array:
        """The residual times the inverse covariance of the noise. It is overwritten."""
        if not self.noise.correlation:
            residual *= precision
            return residual
        root = np.sqrt(precision)
        return root * scipy.fft.idctn(scipy.fft.dctn(root * residual) * self._whitening)

    def colour(self, frequencies: Sequence[Array]) -> Array | float:
        """The noise's power spectrum, over that of the white noise which stands for it."""
        if not self.noise.correlation:
            return 1.0
        white = min(self.blur_variance, 1.0)
        camera = colour(self.noise.correlation, frequencies) / self.white_factor
        return np.maximum((1 - white) * camera + white, _LEAST_COLOUR)

    @functools.cached_property
    def _whitening(self) -> Array:
        return np.asarray(1 / self.colour(cosine_frequencies(self.data.shape)), self.weights.dtype)
