"""The speed of the projection on the hull."""

import cvxpy as cp
import numpy as np
from harness import Scoreboard, measure, run

import opframe


def compare(board: Scoreboard, decay: float) -> None:
    rng = np.random.default_rng(0)
    strengths = np.arange(1.0, 65)[:, None] ** -decay
    *family, outsider = (
        opframe.LowRank(*strengths * rng.standard_normal((2, 64, 10))) for _ in range(501)
    )
    model = opframe.fit(family, (30, 30), method="hosvd")
    cores, target = (
        model.hull.cores.reshape(500, 900),
        model.subspace.project(outsider).core.ravel(),
    )

    def with_cvxpy() -> np.ndarray:
        weights = cp.Variable(500, nonneg=True)
        cost = cp.sum_squares(cores.T @ weights - target)
        cp.Problem(cp.Minimize(cost), [cp.sum(weights) == 1]).solve(solver=cp.CLARABEL)
        return weights.value / weights.value.sum()

    ours, theirs = measure(lambda: model.hull.project(outsider), 30), measure(with_cvxpy, 2)
    costs = [
        np.sum((weights @ cores - target) ** 2) for weights in (ours.result.weights, theirs.result)
    ]
    print(f"  opframe: {ours}, {np.count_nonzero(ours.result.weights)} weights; CVXPY: {theirs}")
    board.at_least("speed-up", theirs.seconds / ours.seconds, 100)
    board.at_most("cost, relative to CVXPY's, minus 1", costs[0] / costs[1] - 1, 0)


def decaying(board: Scoreboard) -> None:
    """Hull projection of an operator, L = 500, 900 coefficients with decaying spectra"""
    compare(board, 1.0)


def white(board: Scoreboard) -> None:
    """The same with white coefficients, where the solution is far less sparse"""
    compare(board, 0.0)


if __name__ == "__main__":
    run(decaying, white)
