"""The likelihood of local power spectra, with the scene integrated out.

Each patch is taken for a Gaussian field, so that its periodogram is exponentially distributed
around ``|Ĥ|² S + noise`` (Whittle). log S is a combination of `Features`, whose coefficients
scatter from patch to patch around those of the scene. Fisher scoring fits them all.
"""

from dataclasses import dataclass, replace

import numpy as np

from opframe._restore.find_blur.belief import Quadratic
from opframe._restore.find_blur.spectra.features import LEVEL
from opframe._types import Array

# The exponential law gets a Pareto tail of this order, for the spikes of regular patterns. The
# knee is the one for which an exponential periodogram is still fitted without bias.
_TAIL, _KNEE = 7.0, 6.2
# What the noise model may have wrong: its level, its tilt, and a share of white noise under it.
# These are the usual values and the deviations of their logarithms.
_USUAL_NOISE, _NOISE_DEVIATIONS = np.log([1, 1, 0.001]), np.array([0.07, 0.1, 2.0])
# Its level also strays from patch to patch, as in a picture with a gamma curve, and a narrow blur
# could explain that away. The logarithm follows Cauchy's law, at this scale.
_LOCAL_NOISE = 0.1
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 15, 3.0, 0.1


@dataclass(frozen=True)
class Spectra:
    """N periodograms at F frequencies, and what is known of them.

    Attributes:
        power: Shape (N, F).
        variance: The noise variance of each patch.
        colour: The periodogram of that noise, at unit variance.
        white: The periodogram of white noise.
        features: Shape (F, Q).
        nodes: For each patch, the index of the place whose PSF it has.
        temper: The share that a periodogram holds of the evidence that it would seem to.
        drowned: The variance of white noise that was added to each patch's power.
    """

    power: Array
    variance: Array
    colour: Array
    white: Array
    features: Array
    nodes: Array
    temper: float
    drowned: Array


@dataclass(frozen=True)
class Coefficients:
    """Those of the noise, the whole scene, (Q,), its patches, (N, Q), and their noise, (N,)."""

    noise: Array
    scene: Array
    patches: Array
    levels: Array | float = 0.0

    def moved(self, change: "Coefficients", step: float) -> "Coefficients":
        pairs = zip(vars(self).values(), vars(change).values(), strict=True)
        return Coefficients(*(value + step * move for value, move in pairs))


class Whittle:
    """The fit of one kind of scene to some spectra. A ``transfer`` is |Ĥ|², (nodes, F).

    Args:
        spectra: The data.
        mean: The usual coefficients of a scene.
        covariance: Their covariance between scenes.
        deviations: Their deviations between the patches of one.
    """

    def __init__(self, spectra: Spectra, mean: Array, covariance: Array, deviations: Array) -> None:
        self._data, self._mean, self._covariance = spectra, mean, covariance
        self._precision, self._stiffness = np.linalg.inv(covariance), deviations**-2
        self._power, self._features = _single(spectra.power), _single(spectra.features)
        self._tilt = _single(spectra.white / spectra.white.mean() - 1)
        self._drowned = _single(np.outer(spectra.drowned, spectra.white))
        self._pairs = np.einsum("fi,fj->fij", *[self._features] * 2).reshape(len(self._tilt), -1)

    def fit(self, transfer: Array, start: Coefficients | None = None) -> Coefficients:
        """The likeliest coefficients under a blur."""
        state = start or self._first(transfer)
        cost = np.inf
        for _ in range(_MOST_STEPS):
            state, before = self._levelled(transfer, state), cost
            cost = self._cost(transfer, state) + self._scene_cost(state)
            change, promise = self._newton(transfer, state)
            if promise < _SETTLED and before - cost < _SETTLED:
                break
            reach = max(np.abs(change.patches @ self._data.features.T).mean(axis=1).max(), 1e-9)
            longest = min(_LONGEST_STEP / max(reach, *np.abs(change.noise)), 1)
            for step in longest * 0.5 ** np.arange(5):
                trial = state.moved(change, step)
                if (lower := self._cost(transfer, trial) + self._scene_cost(trial)) < cost:
                    state, cost = trial, lower
                    break
            if before - cost < _SETTLED:
                break
        return state

    def likelihood(self, transfer: Array, state: Coefficients, changes: Array) -> Quadratic:
        """Of x and then of the scene's coefficients, if log(transfer) grows by ``x @ changes``."""
        system, _, own = self._expanded(transfer, state, changes)
        volume = np.linalg.slogdet(own)[1].sum() - len(own) * np.log(self._stiffness).sum()
        cost = system.cost + self._cost(transfer, state) + float(volume) / 2
        order = np.r_[
            : len(changes), -len(self._mean) : 0, len(changes) + np.arange(len(_USUAL_NOISE))
        ]
        shift = np.r_[np.zeros(len(changes)), -state.scene, -state.noise]
        absolute = Quadratic(cost, system.slope, system.curvature)[order]
        return absolute.of(np.eye(len(order)), shift).integrated(
            _USUAL_NOISE, np.diag(_NOISE_DEVIATIONS**2)
        )

    def scatter(self, transfer: Array, state: Coefficients) -> Array:
        """Two sums over the patches per coefficient, which are equal if its deviation is right.

        They are of its squared stray over its prior variance, and of how well it is measured.
        """
        own = self._expanded(transfer, state, np.empty((0, *transfer.shape)))[2]
        springs = self._stiffness
        measured = 1 - springs * np.diagonal(np.linalg.inv(own), axis1=1, axis2=2)
        return np.sum([springs * (state.patches - state.scene) ** 2, measured], axis=1)

    def _first(self, transfer: Array) -> Coefficients:
        data = self._data
        patches = np.tile(self._mean, (len(data.power), 1))
        blurred, noise, _ = self._parts(transfer, Coefficients(_USUAL_NOISE, self._mean, patches))
        excess = np.maximum(
            (data.power - noise - self._drowned).sum(axis=1), 0.01 * noise.sum(axis=1)
        )
        patches[:, LEVEL] += np.log(excess / blurred.sum(axis=1))
        return Coefficients(_USUAL_NOISE, patches.mean(axis=0), patches)

    def _levelled(self, transfer: Array, state: Coefficients) -> Coefficients:
        """After a scoring step on each patch's level of noise."""
        blurred, noise, floor = self._parts(transfer, state)
        inverse = 1 / (blurred + noise + floor + self._drowned)
        share, ratio = noise * inverse, self._power * inverse
        slope = self._data.temper * np.vecdot(share, 1 - (_TAIL + 1) * ratio / (_KNEE + ratio))
        spring = 2 / (_LOCAL_NOISE**2 + state.levels**2)
        curvature = self._data.temper * np.vecdot(share, share) + spring
        step = np.clip((slope + spring * state.levels) / curvature, -1, 1)
        return replace(state, levels=state.levels - step)

    def _parts(self, transfer: Array, state: Coefficients) -> tuple[Array, Array, Array]:
        """What the scene, the noise and the white noise add to each periodogram."""
        data, (level, tilt, floor) = self._data, state.noise
        scene = np.exp(np.clip(_single(state.patches) @ self._features.T, -30, 60))
        variance = _single((data.variance * np.exp(state.levels))[:, None])
        return (
            scene * _single(transfer)[data.nodes],
            variance * _single(data.colour * np.exp(level + tilt * self._tilt)),
            variance * _single(data.white * np.exp(floor)),
        )

    def _cost(self, transfer: Array, state: Coefficients) -> float:
        total = sum(self._parts(transfer, state), self._drowned)
        misfit = np.log(total) + (_TAIL + 1) * np.log(1 + self._power / (_KNEE * total))
        strays = self._stiffness * (state.patches - state.scene) ** 2
        priors = strays.sum() / 2 + np.sum(np.log1p((state.levels / _LOCAL_NOISE) ** 2))
        return float(self._data.temper * misfit.sum(dtype=np.float64) + priors)

    def _scene_cost(self, state: Coefficients) -> float:
        stray, noise = state.scene - self._mean, (state.noise - _USUAL_NOISE) / _NOISE_DEVIATIONS
        return float(stray @ self._precision @ stray + noise @ noise) / 2

    def _newton(self, transfer: Array, state: Coefficients) -> tuple[Coefficients, float]:
        """A scoring step, and the fall in cost that it promises."""
        system, follow, _ = self._expanded(transfer, state, np.empty((0, *transfer.shape)))
        prior = np.diag(np.r_[_NOISE_DEVIATIONS**-2, np.zeros(len(self._mean))])
        prior[len(_USUAL_NOISE) :, len(_USUAL_NOISE) :] = self._precision
        slope = system.slope + prior @ np.r_[state.noise - _USUAL_NOISE, state.scene - self._mean]
        move = -np.linalg.solve(system.curvature + prior, slope)
        noise, scene = np.split(move, [len(_USUAL_NOISE)])
        return Coefficients(noise, scene, -follow @ np.r_[move, 1]), -system.cost - slope @ move / 2

    def _expanded(
        self, transfer: Array, state: Coefficients, changes: Array
    ) -> tuple[Quadratic, Array, Array]:
        """The change in cost for steps along ``changes``, the noise's and the scene's coefficients.

        Returns:
            That, with each patch's own coefficients at their best; how those follow the steps,
            and last how they move without any; and the curvature of the cost in them.
        """
        data, count = self._data, len(changes)
        blurred, noise, floor = self._parts(transfer, state)
        inverse = 1 / (blurred + noise + floor + self._drowned)
        share, ratio = blurred * inverse, self._power * inverse
        residual = data.temper * (1 - (_TAIL + 1) * ratio / (_KNEE + ratio))
        # The derivatives of log(total) in the noise's coefficients, (N, 3, F).
        noises = np.stack([noise, noise * self._tilt, floor], axis=1) * inverse[:, None]
        springs, strays = self._stiffness, state.patches - state.scene
        size, outer = len(self._mean), count + len(_USUAL_NOISE)

        weights = data.temper * share**2
        diagonals = np.diag(springs)
        own = (weights @ self._pairs).reshape(-1, size, size) + diagonals
        coupling = np.empty((len(own), size, outer + size + 1))
        coupling[..., count:outer] = ((data.temper * share[:, None] * noises) @ self._features).mT
        coupling[..., outer:-1] = -diagonals
        coupling[..., -1] = (residual * share) @ self._features + springs * strays
        system = np.zeros((outer + size + 1,) * 2)
        system[count:outer, count:outer] = data.temper * (noises @ noises.mT).sum(axis=0)
        system[outer:-1, outer:-1] = len(own) * diagonals
        system[count:outer, -1] = np.vecdot(noises, residual[:, None]).sum(axis=0)
        system[outer:-1, -1] = -(springs * strays).sum(axis=0)
        for node in range(len(transfer) if count else 0):
            here, change = data.nodes == node, _single(changes[:, node])
            weighted = weights[here, None] * np.ascontiguousarray(self._features.T)
            coupling[here, :, :count] = np.tensordot(weighted, change.T, 1)
            system[:count, :count] += change * weights[here].sum(axis=0) @ change.T
            mixed = (share[here, None] * noises[here]).sum(axis=0)
            system[:count, count:outer] += data.temper * change @ mixed.T
            system[:count, -1] += change @ (residual * share)[here].sum(axis=0)
        follow = np.linalg.inv(own) @ coupling
        system = np.triu(system) + np.triu(system, 1).T
        system -= np.tensordot(coupling, follow, ((0, 1), (0, 1)))
        return Quadratic(system[-1, -1] / 2, system[:-1, -1], system[:-1, :-1]), follow, own


def _single(array: Array) -> Array:
    """Arrays with an entry per patch and frequency are most of the cost."""
    return np.ascontiguousarray(array, np.float32)
