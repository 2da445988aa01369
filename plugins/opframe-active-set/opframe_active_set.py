"""A hull solver that moves from one face of the hull to the next."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opframe.plugins import HullProblem, Plugin, hookimpl

OPFRAME_API = 1


class ActiveSet:
    """Wolfe's nearest-point algorithm: exact, and quick when few weights are not zero."""

    def solve(self, problem: HullProblem) -> NDArray[Any]:
        points, target = problem.points, problem.target
        weights = np.zeros(len(points))
        # The vertices in use must be affinely independent, so only the heaviest is taken over.
        weights[np.argmax(points @ target if problem.start is None else problem.start)] = 1
        for _ in range(problem.max_iterations):
            gradient = points @ problem.residual(weights)
            entering = gradient.argmin()
            if (
                weights[entering]
                or weights @ gradient - gradient[entering] <= 1e-6 * problem.gap_limit
            ):
                break
            face = np.append(np.flatnonzero(weights), entering)
            weights[face] = _best_on_face(points[face], target, weights[face])
            if not weights[entering]:  # It seemed useful only through rounding.
                break
        return weights


def _best_on_face(
    points: NDArray[Any], target: NDArray[Any], weights: NDArray[Any]
) -> NDArray[Any]:
    """Head for the nearest point of the affine hull, dropping each vertex that reaches zero."""
    alive = np.arange(len(points))
    while True:
        base, edges = points[alive[0]], points[alive[1:]] - points[alive[0]]
        along = np.linalg.lstsq(edges.T, target - base)[0]
        goal, now = np.append(1 - along.sum(), along), weights[alive]
        if goal.min() >= 0:
            weights[alive] = goal
            return weights
        blocked = np.flatnonzero(goal < 0)
        reach = now[blocked] / (now[blocked] - goal[blocked])
        weights[alive] = np.maximum(now + reach.min() * (goal - now), 0)
        weights[alive[blocked[reach.argmin()]]] = 0
        alive = np.delete(alive, blocked[reach.argmin()])


@hookimpl
def opframe_hull_solvers() -> Iterator[Plugin]:
    yield Plugin("active-set", ActiveSet)
