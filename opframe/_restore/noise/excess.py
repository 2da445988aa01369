"""The fit that tells correlated noise and the blur's error from the scene's own spectrum."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
import scipy.optimize

from opframe._restore.noise.camera import fine_share
from opframe._restore.noise.model import colour
from opframe._restore.periodograms import PatchGrid, Periodograms
from opframe._types import Array

# Patches are pooled by their contrast, and frequencies by their radius and by what the blur passes.
_GROUPS, _RINGS, _BANDS = 5, 12, 5
# How far, as a logarithm, a real scene's spectrum strays from a smooth law.
_SCENE_SCATTER = 0.25
# That of the noise level that the finest detail gave.
_LEVEL_ERROR = 0.4
_MOST_CORRELATION, _MOST_WHITE_SHARE = 0.8, 0.2


@dataclass(frozen=True)
class Excess:
    """The noise that a spectrum shows.

    Attributes:
        factor: Its variance, over that which was assumed.
        correlation: Between neighbours.
        blur_error: The PSF's relative error.
    """

    factor: float
    correlation: float
    blur_error: float

    @property
    def roughness(self) -> float:
        """The deviation of its second differences, over that of the white noise assumed."""
        return (self.factor * (3 - 4 * self.correlation + self.correlation**4) / 3) ** 0.5


class ExcessFit:
    """Least squares on the logarithms of periodograms, averaged until they are nearly Gaussian."""

    def __init__(
        self,
        grid: PatchGrid,
        data: Periodograms,
        band: Array,
        transfer: Array,
        energy: float,
        usual_error: float,
    ) -> None:
        order = np.argsort(data.power.mean(axis=1) / data.variance, kind="stable")
        groups = np.array_split(order, min(_GROUPS, len(order)))
        passed = np.maximum(grid.expected(transfer), 1e-12 * energy)
        rings = np.log(grid.noise) + grid.noise
        rings = np.digitize(rings, np.linspace(rings[band].min(), rings.max(), _RINGS + 1)[1:-1])
        bins = [
            members
            for ring in (np.flatnonzero(band & (rings == index)) for index in range(_RINGS))
            for members in np.array_split(
                ring[np.argsort(passed[ring])], np.clip(len(ring) // 12, 1, _BANDS)
            )
            if len(members)
        ]
        self._mean = np.zeros((len(grid.noise), len(bins)))
        for index, members in enumerate(bins):
            self._mean[members, index] = 1 / len(members)
        self._grid, self._energy, self._usual_error = grid, energy, usual_error
        self._passed = passed @ self._mean
        directions = grid.frequencies / np.linalg.norm(grid.frequencies, axis=0)
        turns = [
            (b + 1j * a) ** n for a, b in itertools.combinations(directions, 2) for n in (2, 4)
        ]
        angles = [part for turn in turns for part in (turn.real, turn.imag)]
        self._shapes = np.array([np.log(grid.noise), -grid.noise, *angles]) @ self._mean
        # Power over variance, so that patches with more photons weigh no more.
        ratios = data.power / data.variance[:, None]
        power = np.array([ratios[group].mean(axis=0) for group in groups]) @ self._mean
        # A taper and overlap leave about half of the coefficients independent.
        self._counts = np.outer(list(map(len, groups)), list(map(len, bins))) / 2
        self._log_power = np.log(np.maximum(power, 1e-6)) + 0.5 / np.maximum(self._counts, 1)
        self.size = power.size
        # A cached bound method would make a cycle, and keep these arrays alive through the solve.
        self._noises: dict[tuple[float, ...], tuple[Array, float]] = {}

    def best(
        self, scale: bool, correlation: float | None, blur_error: float | None, temper: float
    ) -> tuple[float, Excess]:
        """The least cost, with the data's share of it divided by ``temper``, and its noise."""
        groups, shared = len(self._log_power), len(self._shapes) - 1
        strongest = np.argsort(-self._passed / np.exp(self._shapes[0]))[:_BANDS]
        levels = (self._log_power - np.log(self._passed))[:, strongest].mean(axis=1).clip(-40, 70)
        usual = np.log(self._usual_error if blur_error is None else max(blur_error, 1e-9))
        # Each unknown's start, bounds and prior deviation, and whether it is free.
        start, lower, upper, deviation, free = np.array(
            [
                (0, -2, 1, _LEVEL_ERROR, scale),
                (usual, usual - 0.5, usual + 1, 0.5, blur_error is None),
                (
                    0.3 if correlation is None else correlation,
                    0,
                    _MOST_CORRELATION,
                    9,
                    correlation is None,
                ),
                (np.log(0.02), -12, np.log(_MOST_WHITE_SHARE), 9, correlation is None),
                (0.01, 0, 3, 9, True),  # The scene's softness, and then its directions.
                *[(0, -3, 3, 1, True)] * (shared - 1),
                *[(level, -50, 80, 99, True) for level in levels],
                *[(0, -2, 1.2, 1, True)] * groups,
            ]
        ).T
        free = free.astype(bool)

        def unpack(chosen: Array) -> tuple[Array, Excess]:
            values = start.copy()
            values[free] = chosen
            # The finest detail has shown the noise, less what its correlation hides.
            seen = self._noise(values[2], values[3])[1] if scale else 1.0
            return values, Excess(np.exp(values[0]) / seen, values[2], np.exp(values[1]))

        def residuals(chosen: Array) -> Array:
            values, excess = unpack(chosen)
            level, slope = values[4 + shared :].reshape(2, groups, 1)
            scene = level + slope * self._shapes[0] + values[4 : 4 + shared] @ self._shapes[1:]
            signal = np.exp(scene) * (self._passed + excess.blur_error**2 * self._energy)
            model = signal + excess.factor * self._noise(values[2], values[3])[0]
            misses = (self._log_power - np.log(model)) / spread
            return np.r_[misses.ravel(), (values - start) / deviation]

        # Where the scene outweighs the noise, its own strays add to those of the periodogram.
        signal_share = 1 - np.minimum(self._noise(0.0, 0.0)[0] / np.exp(self._log_power), 1)
        spread = np.sqrt(temper * (1 / self._counts + (_SCENE_SCATTER * signal_share) ** 2))
        found = scipy.optimize.least_squares(
            residuals, start[free], bounds=(lower[free], upper[free]), ftol=3e-3, max_nfev=30
        )
        excess = unpack(found.x)[1]
        error = float(excess.blur_error) if blur_error is None else blur_error
        return found.cost, Excess(float(excess.factor), float(excess.correlation), error)

    def _noise(self, *key: float) -> tuple[Array, float]:
        if key not in self._noises:
            self._noises[key] = self._binned_noise(*key)
        return self._noises[key]

    def _binned_noise(self, correlation: float, log_white: float) -> tuple[Array, float]:
        """The periodogram of noise of variance 1, and the share of it in the finest detail."""
        grid, white = self._grid, float(np.exp(log_white))
        shape = softened_colour(correlation, grid.frequencies, white)
        seen = (1 - white) * fine_share(correlation, len(grid.shape)) + white
        return (shape * grid.noise) @ self._mean, seen


def softened_colour(correlation: float, axes: Array, white_share: float) -> Array:
    """Correlated noise, with the little white noise that rounding always adds."""
    return (1 - white_share) * colour(correlation, list(axes)) + white_share
