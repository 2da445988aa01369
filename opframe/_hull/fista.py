"""The default hull solver."""

import numpy as np
import scipy.optimize

from opframe._hull.contract import HullProblem
from opframe._hull.simplex import project_simplex
from opframe._linalg.dense import triangle
from opframe._types import Array

_LEAST_ENTERING = 12
_STEPS_PER_ROUND = 8
_ROUNDING = 4 * np.finfo(float).eps


class Fista:
    """FISTA on a working set, finished exactly on its support and stopped on the duality gap."""

    def solve(self, problem: HullProblem) -> Array:
        points, target = problem.points, problem.target
        weights = np.zeros(len(points))
        if problem.start is None:
            weights[(points @ target).argmax()] = 1
        else:
            weights += problem.start
        seen = set()
        for done in range(0, problem.max_iterations, _STEPS_PER_ROUND):
            residual = problem.residual(weights)
            gradient = points @ residual
            # Near the hull the cost is small, and the gap must shrink with it to fix the distance.
            limit = max(problem.gap_limit * min(float(residual @ residual), 1), _ROUNDING)
            if weights @ (gradient - gradient.min()) <= limit:
                break
            needed = weights > 0
            needed[gradient.argmin()] = True
            if needed.tobytes() in seen:  # Only rounding is left.
                break
            seen.add(needed.tobytes())
            count = int(needed.sum())
            entering = np.argsort(gradient)[: count + max(count, _LEAST_ENTERING)]
            working = np.union1d(np.flatnonzero(needed), entering)
            steps = min(_STEPS_PER_ROUND, problem.max_iterations - done)
            weights[working] = _improve(
                points[working], target, weights[working], needed[working], steps
            )
        return weights


def _improve(points: Array, target: Array, start: Array, needed: Array, steps: int) -> Array:
    """One round on a working set. Keeping the ``needed`` vertices guarantees progress."""
    centre = points.mean(axis=0)
    upper = np.vstack([points - centre, target - centre]).T
    if len(upper) > len(points) + 1:  # The last row of the triangle is out of the points' reach.
        upper = triangle(upper)[:-1]
    columns, aim = upper[:, :-1], upper[:, -1]
    guess = _accelerated_steps(columns.T @ columns, aim @ columns, start, steps)
    support = needed | (guess > 0)
    exact = np.zeros(len(points))
    exact[support] = _least_norm_weights(columns[:, support] - aim[:, None])
    # A target very far away leaves the exact finish few digits, but then FISTA finds a vertex.
    far = np.linalg.norm(aim) > 1e6 * np.linalg.norm(columns) and np.count_nonzero(guess) == 1
    return guess if far else exact


def _accelerated_steps(gram: Array, linear: Array, start: Array, steps: int) -> Array:
    lipschitz = np.linalg.eigvalsh(gram)[-1]
    if lipschitz <= 0:
        return start
    weights, ahead, momentum = start, start, 1.0
    for _ in range(steps):
        following = project_simplex(ahead - (gram @ ahead - linear) / lipschitz)
        if (ahead - following) @ (following - weights) > 0:  # The momentum points uphill.
            momentum = 1.0
        next_momentum = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
        ahead = following + (momentum - 1) / next_momentum * (following - weights)
        weights, momentum = following, next_momentum
    return weights


def _least_norm_weights(columns: Array) -> Array:
    """The shortest convex combination: x / Σx, for the x ≥ 0 with least ‖Cx‖² + (Σx − 1)²."""
    scale = np.abs(columns).max() or 1.0
    system = np.vstack([columns / scale, np.ones(columns.shape[1])])
    solution = scipy.optimize.nnls(system, np.eye(len(system))[-1], maxiter=30 * columns.shape[1])[
        0
    ]
    return solution / solution.sum()
