"""Sparsity in the cosine transforms of small blocks, by half-quadratic splitting."""

from dataclasses import dataclass

import numpy as np

from opframe._restore.solve.priors.polish import correction, evidence
from opframe._restore.solve.priors.shrinkage import shrink
from opframe._restore.solve.priors.spectral import start_smoothly
from opframe._restore.solve.problem import SceneProblem
from opframe._types import Array

# More passes, or more steps in each, gain under 0.05 dB.
_PASSES, _STEPS = 8, 3


@dataclass(frozen=True)
class Schedule:
    """The fitted constants; ``scripts/fit_patches.py`` finds them.

    Attributes:
        threshold: The last one, over the Wiener filter's error.
        restraint: The power of the blur's amplification of noise by which that is lowered.
        first: The first threshold, over the last.
        coupling: The tie between the scene and its denoised copy, times the threshold squared.
        volume_coupling: The same in 3-D.
        polish_coupling: The same for the steps that show the network what the data add.
        last_coupling: The same for the steps after the network.
    """

    threshold: float = 1.0
    restraint: float = 0.088
    first: float = 7.0
    coupling: float = 1.6
    volume_coupling: float = 1.0
    polish_coupling: float = 0.35
    last_coupling: float = 10.0


class Patches:
    """Few cosines describe each small block. In a picture, a small network has the last word."""

    schedule = Schedule()

    def solve(self, problem: SceneProblem) -> Array:
        scene, error = self.sparse(problem)
        if scene.ndim != 2 or scene.dtype.kind == "c":
            return scene
        deviation = error / problem.local_precision**0.5
        _pull(problem, scene.copy(), self.schedule.polish_coupling / error**2)
        scene += deviation * self.polish(problem, scene, deviation)
        # The network knows nothing of the blur, so the data mend what they can see of its errors.
        _pull(problem, scene, self.schedule.last_coupling / error**2)
        return problem.scene

    def polish(self, problem: SceneProblem, scene: Array, deviation: Array | float) -> Array:
        """The network's correction, in multiples of ``deviation``."""
        return correction(*evidence(problem, scene, deviation), problem.best.blur.anchor)

    def sparse(self, problem: SceneProblem) -> tuple[Array, float]:
        """The scene that the blocks describe, and their last threshold."""
        start_smoothly(problem)
        fitted, statistics, anchor = self.schedule, problem.statistics, problem.best.blur.anchor
        amplification = statistics.error / statistics.unblurred_error
        last = fitted.threshold * problem.error / amplification**fitted.restraint
        # Where there is more light there is more noise, and more to remove.
        local = problem.local_precision
        scene = problem.scene.copy()
        coupling = fitted.volume_coupling if scene.ndim == 3 else fitted.coupling
        for step, multiple in enumerate(np.geomspace(fitted.first, 1, _PASSES).tolist()):
            _pull(problem, scene, coupling / (multiple * last) ** 2)
            del scene
            # Each pass lays its blocks differently, so that none of their edges settles in.
            shifted = tuple(
                index + step * (1 + 2 * axis) + axis * step // 2
                for axis, index in enumerate(anchor)
            )
            scene = shrink(problem.scene, multiple * last, shifted, local, rough=True)
            if problem.floor is not None:
                np.maximum(scene, problem.floor, out=scene)
            if step == _PASSES // 2:
                problem.reweight(scene)
            problem.report(0.8 * (step + 1) / _PASSES)
        return scene, last


def _pull(problem: SceneProblem, target: Array, coupling: float) -> None:
    """A few steps toward the data from near ``target``, which is overwritten."""
    coupling *= problem.strength

    def tie(scene: Array, out: Array | None = None) -> Array:
        tied = np.multiply(scene, problem.local_precision, out=out)
        tied *= coupling
        return tied

    problem.descend(tie, coupling, tie(target, target), _STEPS, problem.enough, local=True)
