"""The reference hull solver."""

import importlib
import warnings

from opframe._hull.contract import HullProblem
from opframe._linalg.dense import triangle
from opframe._types import Array


class Cvxpy:
    """An interior-point solve by CVXPY and Clarabel: slow, and independent of the default."""

    def solve(self, problem: HullProblem) -> Array:
        cp = importlib.import_module("cvxpy")

        points, target = problem.points, problem.target
        weights = cp.Variable(len(points), nonneg=True)
        # The cost without its constant term, in units that keep it near 1 for any target.
        scale = 1 + (target @ target) ** 0.5
        cost = cp.sum_squares(triangle(points.T) @ weights) / 2 - (points @ target) @ weights
        program = cp.Problem(cp.Minimize(cost / scale), [cp.sum(weights) == 1])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # The gap will tell.
            program.solve(
                solver=cp.CLARABEL,
                max_iter=problem.max_iterations,
                tol_gap_abs=1e-14,
                tol_gap_rel=1e-14,
                tol_feas=1e-14,
                static_regularization_constant=1e-12,
            )
        if weights.value is None:
            raise ArithmeticError(f"CVXPY found no solution: its status is {program.status}")
        return weights.value
