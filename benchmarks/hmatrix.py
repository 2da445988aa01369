"""How a family of H-matrices scales with its size."""

import numpy as np
from harness import Run, Scoreboard, measure, run

import opframe

TOL = 1e-4


def stages(size: int) -> dict[str, Run]:
    points = np.linspace(0, 1, size)
    shapes = np.random.default_rng(0).uniform([0.01, 0.5], [0.1, 1.5], (8, 2))

    def member(shift: float, power: float) -> opframe.HMatrix:
        def entries(i: np.ndarray, j: np.ndarray) -> np.ndarray:
            return (np.abs(points[i] - points[j]) + shift) ** -power

        return opframe.HMatrix.from_entries(entries, points, tol=TOL / 10)

    build = measure(lambda: [member(*shape) for shape in shapes], 1)
    fit = measure(lambda: opframe.fit(build.result, tol=TOL, constraints="hierarchical"), 1)
    op = fit.result.hull.operator(np.full(8, 1 / 8))
    product = measure(lambda: op @ points, 30)
    print(f"  n = {size}: build {build}; fit {fit}; product {product}")
    print(
        f"    rank {fit.result.rank}, error {fit.result.error:.2g}, {op.nbytes / 1e6:.1f} MB each"
    )
    return {"build": build, "fit": fit, "product": product, "operator": Run(0, op.nbytes, op)}


def growth(board: Scoreboard) -> None:
    """Eight kernels 1 / (|x − y| + s)^p at tol = 1e-4, from n = 4096 to n = 40960"""
    small, large = stages(4096), stages(40960)
    for stage in ("fit", "product"):
        board.at_most(
            f"growth of the {stage} time", large[stage].seconds / small[stage].seconds, 20
        )
    for stage in ("build", "fit", "operator"):
        board.at_most(f"growth of the {stage} memory", large[stage].peak / small[stage].peak, 20)


if __name__ == "__main__":
    run(growth)
