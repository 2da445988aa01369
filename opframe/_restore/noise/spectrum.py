"""What the data's power spectrum shows: correlated noise, the blur's error, and the scene."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
import scipy.optimize

from opframe._restore.fourier import box, frequencies, invert, roughness
from opframe._restore.noise.camera import fine_share
from opframe._restore.noise.excess import Excess, ExcessFit, softened_colour
from opframe._restore.observe.response import Response
from opframe._restore.periodograms import PatchGrid, Periodograms, patch_grid, periodograms
from opframe._types import Array

PATCH = {1: 256, 2: 64, 3: 24}
_MOST_PATCHES = 64
_FEW_MISSING = 0.02
# Below this roughness a patch is too small to show the spectrum.
_LOWEST_ROUGHNESS = 0.03
# The groups stray alike, so that together they hold this many times less evidence.
_SHARED_STRAYS = 3.0
# The gain in log-likelihood that makes noise count as correlated.
_EVIDENCE = 6.0
# One image barely shows a PSF's error, and assuming too little costs more than too much. So it is
# expected to be that of a change in the PSF's variance by twice this many square pixels.
_WIDTH_ERROR = 0.1
_LEAST_BLUR_ERROR, _MOST_BLUR_ERROR = 0.02, 0.25
_STEEPEST = 2.2


@dataclass(frozen=True)
class PowerLaw:
    """The spectrum ``level / (r + knee) ** slope``, where r is the eigenvalue of ∇ᵀ∇.

    Point sources have slope 0, and photographs 1 to 1.5.
    """

    level: float
    slope: float
    knee: float = 0.0

    def precision(self, axes: Sequence[Array]) -> Array:
        """The inverse spectrum at the given frequencies. With no knee, the mean is free."""
        rough = roughness(axes) + self.knee
        return np.where(rough > 0, rough**self.slope / self.level, 0)


def usual_blur_error(response: Response) -> float:
    """What to expect of a measured PSF: more for one with fine structure than for a smooth one."""
    if response.psfs is None:
        return _LEAST_BLUR_ERROR
    shape = (32,) * response.ndim
    curved = response.transfer(shape) * roughness(frequencies(shape)) ** 2
    curvature = (invert(curved.astype(complex), shape).flat[0] / response.energy) ** 0.5
    return float(np.clip(_WIDTH_ERROR * curvature, _LEAST_BLUR_ERROR, _MOST_BLUR_ERROR))


class Spectra:
    """The periodograms of patches of images that have no holes, under a known blur."""

    def __init__(
        self, grid: PatchGrid, data: Periodograms, whole: Array, response: Response
    ) -> None:
        self._grid, self._data, self._whole = grid, data, data[whole]
        self._transfer, self._energy = response.transfer(grid.fine_shape), response.energy
        rough = roughness(frequencies(grid.fine_shape))
        self._roughness = np.maximum(rough, rough[rough > 0].min())
        self._usual_error = usual_blur_error(response)
        # Below the band that a wavelet passes, nothing says that the spectrum goes on rising.
        self._knee = (
            0.0 if response.keeps_level else float(np.average(rough, weights=self._transfer))
        )
        self._band = grid.noise > _LOWEST_ROUGHNESS

    @classmethod
    def of(
        cls, images: Sequence[Array], precisions: Sequence[Array], response: Response
    ) -> "Spectra | None":
        """None if the data are too small to have a spectrum, or are no picture of the scene."""
        grid = patch_grid(images[0].shape, PATCH[images[0].ndim])
        if grid is None or response.psfs is None:
            return None
        most, corner = max(_MOST_PATCHES // len(images), 1), (0,) * images[0].ndim
        pairs = zip(images, precisions, strict=True)
        parts = [periodograms(grid, image.real, weights, corner, most) for image, weights in pairs]
        whole = [_free_of_holes(grid, *pair) for pair in zip(parts, precisions, strict=True)]
        return cls(grid, Periodograms.join(parts), np.concatenate(whole), response)

    def power_law(self, excess: Excess) -> PowerLaw:
        """The scene's spectrum of greatest likelihood, after Whittle, given the noise."""
        grid, band = self._grid, self._band
        power = self._data.power.mean(axis=0)[band]
        noise = excess.factor * self._data.variance.mean() * grid.noise
        noise = (noise * softened_colour(excess.correlation, grid.frequencies, 0.01))[band]
        transfer = self._transfer + excess.blur_error**2 * self._energy

        def best_level(slope: float) -> tuple[float, float]:
            slopes = grid.expected(
                transfer * self._roughness / (self._roughness + self._knee) ** slope
            )
            signal = np.maximum(slopes, 1e-100)[band]

            def misfit(log_level: float) -> float:
                model = np.exp(log_level) * signal + noise
                # The pull toward a photograph's slope decides only where noise hides everything.
                return float(np.sum(np.log(model) + power / model)) + (slope - 1.2) ** 2

            # Signal below this would be lost in the scatter of the periodogram.
            least = np.log(0.3 / (signal / noise).max())
            best = scipy.optimize.minimize_scalar(misfit, bounds=(least, least + 30))
            return best.fun, float(np.exp(best.x))

        slope = scipy.optimize.minimize_scalar(
            lambda slope: best_level(slope)[0], bounds=(0, _STEEPEST), options={"xatol": 0.01}
        ).x
        return PowerLaw(best_level(slope)[1], float(slope), self._knee)

    def excess(
        self, scale: bool, correlation: float | None, blur_error: float | None, roughest: float
    ) -> Excess:
        """Fit the noise together with a smooth spectrum for each group of patches.

        Args:
            scale: Whether the noise's variance may differ from that of the precisions.
            correlation: Its value, or None to estimate it.
            blur_error: Likewise.
            roughest: The limit on `Excess.roughness`, if the correlation is to be estimated.
        """
        # Filled pixels lack noise and ignore the blur, so they would pass for either.
        if not len(self._whole.power):
            factor = 1 / fine_share(correlation or 0.0, len(self._grid.shape)) if scale else 1.0
            error = self._usual_error if blur_error is None else blur_error
            return Excess(factor, correlation or 0.0, error)
        fit = ExcessFit(
            self._grid, self._whole, self._band, self._transfer, self._energy, self._usual_error
        )
        cost, excess = fit.best(scale, correlation, blur_error, 1.0)
        # Real scenes stray from any smooth law, and evidence counts for less the more they do.
        temper = max(2 * cost / fit.size, 1.0) * _SHARED_STRAYS
        cost, excess = fit.best(scale, correlation, blur_error, temper)
        if correlation is not None:
            return excess
        plain_cost, plain = fit.best(scale, 0.0, blur_error, temper)
        if cost < plain_cost - _EVIDENCE and excess.roughness < roughest:
            return excess
        # White noise is read better from the finest detail alone.
        return Excess(1.0, 0.0, plain.blur_error)


def _free_of_holes(grid: PatchGrid, data: Periodograms, precision: Array) -> Array:
    """Which patches have no more than a few missing pixels, and none of those side by side."""
    missing = precision == 0
    if not missing.any():
        return np.ones(len(data.power), bool)
    clumps = scipy.ndimage.minimum_filter(missing, 2)
    corners = np.round(data.centres - np.array(grid.shape) / 2).astype(int)
    parts = [box(corner, grid.shape) for corner in corners]
    return np.array([missing[p].mean() < _FEW_MISSING and not clumps[p].any() for p in parts], bool)
