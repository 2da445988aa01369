"""Rebuild the built-in scene statistics, with the `learn_scenes` that users have.

    python scripts/learn_scenes.py [--check]

The photographs ship with scikit-image, PyWavelets and SPORCO, and none is a scene of a benchmark.
All else is simulated. With --check, nothing is written, and the exit status says whether the table
is stale.
"""

import argparse
import json
from collections.abc import Callable

import numpy as np
import scipy.ndimage
from sharp_scenes import cells, galaxies, photographs, points, reflectors, steps, texture

import opframe
from opframe._restore.find_blur.spectra.features import LEVEL, Features
from opframe._restore.find_blur.spectra.kinds import TABLE, traits
from opframe._restore.find_blur.spectra.scenes import as_record

SHAPES = {1: (1024,), 2: (128, 128), 3: (32, 48, 48)}
DIGITS = 5
# Real scenes of a kind differ in their traits by at least this, whatever simulated ones do.
LEAST_SCATTER = 0.04
# Most scenes of a kind vary by this share of what all do, and the other kinds cover the odd ones.
# These gave the best restorations of photographs.
CORES = {"photographs": 0.15, "textures": 0.3, "galaxies": 0.4}

Simulation = Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]


def simulate(simulation: Simulation, ndim: int, count: int) -> list[np.ndarray]:
    rng = np.random.default_rng(ndim)
    return [simulation(rng, SHAPES[ndim]) for _ in range(count)]


def profiles() -> list[np.ndarray]:
    return [row for image in photographs() for row in image[10::80]]


# The first kind of each dimension is the most varied.
KINDS: dict[int, dict[str, Callable[[], list[np.ndarray]]]] = {
    1: {
        "profiles": lambda: profiles() + simulate(steps, 1, 24),
        "points": lambda: simulate(points, 1, 16) + simulate(reflectors, 1, 16),
    },
    2: {
        "photographs": photographs,
        "cells": lambda: simulate(cells, 2, 40),
        "textures": lambda: simulate(texture, 2, 24),
        "galaxies": lambda: simulate(galaxies, 2, 16),
        "points": lambda: simulate(points, 2, 24),
    },
    3: {"cells": lambda: simulate(cells, 3, 16), "points": lambda: simulate(points, 3, 8)},
}


def traits_as_seen(images: list[np.ndarray]) -> np.ndarray:
    """Of two corners of each image, under a range of blurs and noises."""
    rng, rows = np.random.default_rng(0), []
    for image in images:
        for corner in (image, np.flip(image)):
            piece = corner[tuple(map(slice, SHAPES[image.ndim]))]
            noise = piece.std() * 10 ** rng.uniform(-2, -0.7) * rng.standard_normal(piece.shape)
            rows.append(traits([scipy.ndimage.gaussian_filter(piece, rng.uniform(1, 2)) + noise]))
    return np.array(rows)


def learn(ndim: int, kind: str) -> dict[str, object]:
    images = KINDS[ndim][kind]()
    seen = traits_as_seen(images)
    scatter = np.cov(seen.T) + LEAST_SCATTER**2 * np.eye(seen.shape[1])
    scenes = opframe.learn_scenes(images)
    radial = ~Features.of(ndim).turning
    radial[LEVEL] = False
    scenes.covariance[np.ix_(radial, radial)] *= CORES.get(kind, 1)
    record = as_record(scenes)
    text = json.dumps(record | {"traits": seen.mean(axis=0).tolist(), "scatter": scatter.tolist()})
    return json.loads(text, parse_float=lambda number: float(f"{float(number):.{DIGITS}g}"))


def is_current(ndim: int, kind: str) -> bool:
    stored, learnt = json.loads(TABLE.read_text())[str(ndim)][kind], learn(ndim, kind)
    names = ("mean", "covariance", "deviations", "traits", "scatter")
    return all(np.allclose(stored[name], learnt[name], 0.02, 2e-3) for name in names)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--check", action="store_true")
    if parser.parse_args().check:
        raise SystemExit(not all(is_current(ndim, kind) for ndim in KINDS for kind in KINDS[ndim]))
    table = {ndim: {kind: learn(ndim, kind) for kind in kinds} for ndim, kinds in KINDS.items()}
    TABLE.write_text(json.dumps(table).replace("}, ", "},\n") + "\n")


if __name__ == "__main__":
    main()
