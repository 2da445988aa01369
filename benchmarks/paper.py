"""The two figures of Debarnot, Escande and Weiss (2018), on a family of diffusion operators.

The paper does not define its family, so this one is opframe's own. Each operator runs the heat
equation u' = (a u')' on [0, 1], with insulated ends, for a time of 0.005, and keeps the 10 slowest
modes. The conductivity a is the exponential of a random smooth function, new for each operator.
"""

import argparse
from collections.abc import Callable

import numpy as np
import scipy.linalg
from harness import measure
from matplotlib.figure import Figure

import opframe

SAMPLES, MODES, DURATION = 50, 10, 0.005
BASIS_SIZES = (1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 35, 40)
GRID_SIZES = (128, 256, 512, 1024, 2048, 4096, 16384, 65536)
LARGEST_DENSE = 2048

Family = list[opframe.LowRank]


def diffusion_family(size: int) -> Family:
    rng, orders = np.random.default_rng(0), np.arange(1, 9)
    angles = np.pi * np.outer(np.arange(1, size) / size, orders)
    family = []
    for _ in range(SAMPLES):
        # Random phases: with cosines alone, the DCT is all but the exact eigenbasis.
        waves = np.cos(angles + rng.uniform(0, 2 * np.pi, 8))
        flow = size**2 * np.exp(waves @ (0.4 * rng.standard_normal(8) / orders**2))
        rates, modes = scipy.linalg.eigh_tridiagonal(
            np.r_[flow, 0] + np.r_[0, flow], -flow, select="i", select_range=(0, MODES - 1)
        )
        family.append(opframe.LowRank(modes * np.exp(-DURATION * rates), modes))
    return family


def full_svd_errors(family: Family) -> np.ndarray:
    """The error of the best subspace of each dimension, from the operators as dense vectors."""
    dense = np.array([(op.left @ op.right.T).ravel() for op in family])
    energies = scipy.linalg.svdvals(dense.T, overwrite_a=True, check_finite=False) ** 2
    return np.sqrt(np.cumsum(energies[::-1])[::-1] / energies.sum())


FITS: dict[str, Callable[[Family, int], opframe.Model]] = {
    "DCT": lambda family, size: opframe.fit(family, size, method="hosvd", constraints="fixed"),
    "HOSVD": lambda family, size: opframe.fit(family, size, method="hosvd"),
    "ALS": lambda family, size: opframe.fit(family, size),
}


def errors_by_basis_size() -> dict[str, list[float]]:
    family = diffusion_family(1024)
    errors = {name: [fit(family, size).error for size in BASIS_SIZES] for name, fit in FITS.items()}
    return errors | {"full SVD": list(full_svd_errors(family)[list(BASIS_SIZES)])}


def seconds_by_grid_size() -> dict[str, list[float]]:
    seconds: dict[str, list[float]] = {name: [] for name in (*FITS, "full SVD")}
    for size in GRID_SIZES:
        family = diffusion_family(size)
        for name, fit in FITS.items():
            seconds[name].append(measure(lambda fit=fit, family=family: fit(family, 30), 1).seconds)
        if size <= LARGEST_DENSE:
            seconds["full SVD"].append(
                measure(lambda family=family: full_svd_errors(family), 1).seconds
            )
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture", nargs="?", default="docs/assets/paper.png")
    picture = parser.parse_args().picture
    figure = Figure(figsize=(10, 4), layout="constrained")
    panels = [
        (
            BASIS_SIZES,
            errors_by_basis_size(),
            "basis size I, at n = 1024",
            "relative error",
            "linear",
        ),
        (GRID_SIZES, seconds_by_grid_size(), "n, at I = 30", "seconds", "log"),
    ]
    for axes, (xs, curves, xlabel, ylabel, xscale) in zip(
        figure.subplots(1, 2), panels, strict=True
    ):
        print(f"{ylabel} against {xlabel}\n{'':10}" + "".join(f"{x:10}" for x in xs))
        for (name, values), style in zip(curves.items(), ("s-", "o-", "x--", "^-"), strict=True):
            print(f"{name:10}" + "".join(f"{value:10.3g}" for value in values))
            axes.plot(xs[: len(values)], values, style, label=name)
        axes.set(xlabel=xlabel, ylabel=ylabel, xscale=xscale, yscale="log")
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main()
