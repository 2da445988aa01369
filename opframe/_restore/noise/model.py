"""One model for the noise of every kind of data."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from numbers import Real

import numpy as np

from opframe._types import Array

# A pixel expected to hold fewer photons than this is weighted as if it held this many.
_FEWEST_PHOTONS = 0.2
# The open upper limit of each part; all but the offset are at least 0.
_LIMITS = {"correlation": 1.0}


@dataclass(frozen=True)
class NoiseModel:
    """A camera's noise: a pixel of mean m has the variance ``read_noise² + gain · (m − offset)``.

    Give one as ``noise`` to fix any of its parts; those left as None are estimated. A result's
    ``noise_model`` has them all. With ``weights``, the variance is divided by the pixel's weight.

    Attributes:
        offset: The level of no light, in the units of the data. One image cannot tell it from
            read noise, so unless either is given it is the level of the darkest region.
        gain: The signal of one photon, in the units of the data; 0 if the noise is the same at
            every level. It is the inverse of a gain in electrons per count.
        read_noise: The deviation at the level ``offset``, in the units of the data.
        correlation: That between neighbouring pixels, from 0 to below 1. At a distance of d
            pixels it is ``correlation ** d²``.
        blur_error: The relative L2 error of the PSF, which acts as noise with the scene's spectrum.

    Example:
        >>> import opframe
        >>> opframe.NoiseModel(offset=100, gain=2.2).read_noise is None
        True
    """

    offset: float | None = None
    gain: float | None = None
    read_noise: float | None = None
    correlation: float | None = None
    blur_error: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if value is None:
                continue
            if isinstance(value, bool) or not isinstance(value, Real):
                raise TypeError(f"{name} must be a number or None, not {value!r}")
            if not np.isfinite(float(value)):
                raise ValueError(f"{name} must be finite, not {value}")
            if name != "offset" and not 0 <= float(value) < _LIMITS.get(name, np.inf):
                below = f" and below {_LIMITS[name]:g}" if name in _LIMITS else ""
                raise ValueError(f"{name} must be at least 0{below}, not {value}")
        if self.gain == 0 and self.read_noise == 0:
            raise ValueError("gain and read_noise cannot both be 0: the data would be exact")


@dataclass(frozen=True)
class Noise:
    """A `NoiseModel` of which every part is known."""

    offset: float
    gain: float
    read_noise: float
    correlation: float = 0.0
    blur_error: float = 0.0

    def __post_init__(self) -> None:
        # A NumPy scalar would lift every array that it touches to double precision.
        for name, value in vars(self).items():
            object.__setattr__(self, name, float(value))

    def variance(self, levels: Array) -> Array:
        """That of pixels with these means and a weight of 1."""
        if not self.gain:
            return np.broadcast_to(np.asarray(self.read_noise**2, levels.dtype), levels.shape)
        variance = self.read_noise**2 + self.gain * (levels - self.offset)
        return np.maximum(variance, max(self.read_noise**2, _FEWEST_PHOTONS * self.gain**2))

    @property
    def black(self) -> float:
        """The level at which the variance would vanish. No light lies below it."""
        return self.offset - self.read_noise**2 / self.gain if self.gain else -np.inf

    def scaled(self, factor: float) -> "Noise":
        """With ``factor`` times the variance."""
        gain, read_noise = self.gain * factor, self.read_noise * factor**0.5
        return Noise(self.offset, gain, read_noise, self.correlation, self.blur_error)


def colour(correlation: float, frequencies: Sequence[Array]) -> Array:
    """The power spectrum, of mean 1, of noise with this correlation between neighbours."""
    lags = np.arange(1, 2 + int(np.sqrt(-20 / np.log(max(correlation, 1e-9)))))
    spectrum = np.ones(())
    for axis in frequencies:
        waves = np.cos(2 * np.pi * np.multiply.outer(axis, lags))
        spectrum = spectrum * np.maximum(1 + 2 * waves @ correlation ** (lags**2.0), 0)
    return spectrum


def summary(noises: Sequence[Noise]) -> NoiseModel:
    """The mean of each part over several frames or channels."""
    return NoiseModel(*np.mean([astuple(noise) for noise in noises], axis=0).tolist())
