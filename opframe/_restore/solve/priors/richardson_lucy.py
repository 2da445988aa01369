"""Richardson-Lucy's iteration, accelerated, and stopped by pixels that it does not see."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from opframe import _checks
from opframe._restore.boxes import box_mean
from opframe._restore.observe.placed_blur import PlacedBlur
from opframe._restore.solve import contract
from opframe._restore.solve.exposure import Exposure
from opframe._restore.solve.problem import SceneProblem
from opframe._types import Array

_HIDDEN_SHARE = 0.1
# The search ends when this many times the steps, and a few more, have improved on an iterate by
# less than this share.
_PATIENCE, _FEW, _NEGLIGIBLE = 1.6, 5, 0.002
_START_WIDTH = 9
# The ν-method's steps grow to 4 plain ones, which is the very limit of its stability.
_LONGEST_STEP, _MOST_MOMENTUM = 3.5, 0.95
# No step changes a pixel's light by more than this, in logs.
_LARGEST_CHANGE = 1.0
# In deviations of the noise: the least light that a pixel keeps, so that it can grow again.
_FAINTEST = 1e-3
# A pixel of the margin that sends less than this share of its light into the frame moves slowly.
_LEAST_SEEN = 0.01


class RichardsonLucy:
    """The likeliest non-negative scene under photon noise, stopped before it fits the noise.

    The logarithm of the scene moves by Brakhage's ν-method, with ν = 1, so that k steps do the work
    of about 0.4 k² plain ones.

    Args:
        iterations: How many steps to take. By default, as many as predict hidden pixels best,
            divided by ``strength``.
    """

    def __init__(self, iterations: int | None = None) -> None:
        self.iterations = None if iterations is None else _checks.integer("iterations", iterations)

    def count(self, problem: SceneProblem) -> int:
        """How many steps to take on this problem."""
        problem.require_light("richardson-lucy")
        return self.iterations or max(round(_best_count(problem) / problem.strength), 1)

    def solve(self, problem: SceneProblem) -> Array:
        count, floor = self.count(problem), _floor(problem)
        frames = [_Counts.of(exposure, exposure.weights, floor) for exposure in problem.exposures]
        steps = _steps(frames, problem.scene, floor)
        for done in range(1, count + 1):
            point, factor, _ = next(steps)
            problem.report(done / count)
        # A plain step comes last, since it restores the flux exactly.
        return point * factor + floor


@dataclass(frozen=True)
class _Counts:
    """A frame as photon counts: ``counts / weights`` scatters around ``H light + pedestal``.

    The pedestal stands for the background and the read noise. ``shift`` is what was added to the
    data to get there.
    """

    blur: PlacedBlur
    counts: Array
    weights: Array
    pedestal: Array | float
    shift: Array | float

    @classmethod
    def of(cls, exposure: Exposure, weights: Array, floor: float) -> "_Counts":
        blur, noise = exposure.blur, exposure.noise
        shine = blur.forward(np.full(blur.scene_shape, floor, weights.dtype)) if floor else 0.0
        pedestal: Array | float = 0.0
        if noise.gain:
            weights = weights / noise.gain
            pedestal = np.maximum(shine + exposure.background - noise.black, 0, dtype=weights.dtype)
        counts = weights * np.maximum(exposure.data + (pedestal - shine), 0)
        return cls(blur, counts, weights, pedestal, pedestal - shine)

    def mean(self, light: Array) -> Array:
        mean = self.blur.forward(light)
        mean += self.pedestal
        return np.maximum(mean, _FAINTEST, out=mean)


def _floor(problem: SceneProblem) -> float:
    if problem.floor is not None:
        return problem.floor
    lowest = min(float(exposure.smoothed().min()) for exposure in problem.exposures)
    return lowest / problem.best.blur.response.gain


def _best_count(problem: SceneProblem) -> int:
    rng, exposures, floor = np.random.default_rng(0), problem.exposures, _floor(problem)
    hidden = [rng.random(exposure.data.shape, np.float32) < _HIDDEN_SHARE for exposure in exposures]
    pairs = list(zip(exposures, hidden, strict=True))
    frames = [_Counts.of(exposure, exposure.weights * ~out, floor) for exposure, out in pairs]
    best, least = 0, np.inf
    for count, (_, _, means) in enumerate(_steps(frames, problem.scene, floor)):
        error = 0.0
        for (exposure, out), frame, mean in zip(pairs, frames, means, strict=True):
            # With the variance midway between the two, this is close to Poisson's deviance.
            predicted = mean - frame.shift
            weights = exposure.precision((predicted + exposure.data) / 2)[out]
            error += np.sum(weights * (predicted - exposure.data)[out] ** 2, dtype=float)
        if error < (1 - _NEGLIGIBLE) * least:
            best, least = count, error
        if count > _PATIENCE * best + _FEW:
            break
        if count == contract.MOST_ITERATIONS:
            contract.warn_unconverged("richardson-lucy")
            break
    # That error was of the point from which the next step starts.
    return best + 1


def _steps(
    frames: Sequence[_Counts], start: Array, floor: float
) -> Iterator[tuple[Array, Array, list[Array]]]:
    """Each iterate's light above the floor, the factor of a plain step from it, and its means."""
    gain = frames[0].blur.response.gain
    seen = functools.reduce(np.add, (frame.blur.adjoint(frame.weights) for frame in frames))
    damping = np.maximum(_LEAST_SEEN * seen.max() - seen, 0)
    seen += damping
    # Noise in the start would stay for good, since the steps cannot see it.
    point = np.maximum(box_mean(start, _START_WIDTH) - floor, 1 / gain)
    change = np.zeros_like(point)
    for k in itertools.count(1):
        means = [frame.mean(point) for frame in frames]
        ratios = (f.blur.adjoint(f.counts / mean) for f, mean in zip(frames, means, strict=True))
        factor = functools.reduce(np.add, ratios)
        factor += damping
        factor /= seen
        np.maximum(factor, _FAINTEST, out=factor)
        yield point, factor, means
        share = (2 * k + 1) / ((k + 1) * (2 * k + 3))
        change *= min(share * (k - 1) * (2 * k - 3) / (2 * k - 1), _MOST_MOMENTUM)
        np.log(factor, out=factor)
        factor *= min(share * 4 * k, _LONGEST_STEP)
        change += factor
        np.clip(change, -_LARGEST_CHANGE, _LARGEST_CHANGE, out=change)
        point *= np.exp(change, out=factor)
        np.maximum(point, _FAINTEST / gain, out=point)
