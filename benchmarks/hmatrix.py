"""How a family of H-matrices scales with its size."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Run, Scoreboard, measure, run

import opframe

TOL = 1e-4
ROOT = Path(__file__).resolve().parents[1]
RELEASE, ROUNDS = "027cf89", 3


def family(size: int) -> list[opframe.HMatrix]:
    points = np.linspace(0, 1, size)
    shapes = np.random.default_rng(0).uniform([0.01, 0.5], [0.1, 1.5], (8, 2))

    def member(shift: float, power: float) -> opframe.HMatrix:
        def entries(i: np.ndarray, j: np.ndarray) -> np.ndarray:
            return (np.abs(points[i] - points[j]) + shift) ** -power

        return opframe.HMatrix.from_entries(entries, points, tol=TOL / 10)

    return [member(*shape) for shape in shapes]


def stages(size: int) -> dict[str, Run]:
    points, build = np.linspace(0, 1, size), measure(lambda: family(size), 1)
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


def time_fits(constraint: str) -> None:
    """For each line of input, the seconds and the error of a fit by the opframe on the path."""
    samples = family(4096)
    for _ in sys.stdin:
        start = time.perf_counter()
        error = opframe.fit(samples, tol=TOL, constraints=constraint).error
        print(json.dumps([opframe.__file__, time.perf_counter() - start, error]), flush=True)


def against_the_release(board: Scoreboard) -> None:
    """The fit at n = 4096, against the same fit by the first release"""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        subprocess.run(["git", "archive", "-o", archive, RELEASE, "opframe"], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, folder)
        for constraint in ("hierarchical", "orthogonal"):
            ours, theirs = (_fits(Path(source), constraint) for source in (ROOT, folder))
            # They take turns, since a machine's speed can drift. The first round warms up.
            rounds = np.array([[next(ours), next(theirs)] for _ in range(1 + ROUNDS)])[1:]
            (own, released), errors = rounds[..., 0].T, rounds[0, :, 1]
            print(f"  {constraint}: {own.round(2)} s; {RELEASE}: {released.round(2)} s")
            board.at_least("speed-up", np.median(released / own), 3)
            board.at_most("error, relative to the release's", errors[0] / errors[1], 1 + 1e-6)


def _fits(source: Path, constraint: str) -> Iterator[list[float]]:
    script = f"import hmatrix; hmatrix.time_fits({constraint!r})"
    env = os.environ | {"PYTHONPATH": str(source), "OPFRAME_DISABLE_PLUGINS": "*"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, cwd=ROOT / "benchmarks", env=env, **pipes) as child:
        while True:
            print(file=child.stdin, flush=True)
            file, *figures = json.loads(child.stdout.readline())
            if not Path(file).is_relative_to(source):
                raise RuntimeError(f"{file} was imported in place of the opframe in {source}")
            yield figures


if __name__ == "__main__":
    run(against_the_release, growth)
