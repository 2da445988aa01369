"""A small network, from ``scripts/train_shapes.py``, that turns flanks into a likelihood.

It reads each flank, pools what it finds, and says where the blur lies in a few learnt coordinates.
"""

import functools
from pathlib import Path

import numpy as np
import scipy.special

from opframe._restore.find_blur.belief import Quadratic
from opframe._restore.find_blur.shapes.flanks import SHARED
from opframe._types import Array

WEIGHTS = Path(__file__).with_name("network.npz")
# The features of a flank; the blur's coordinates that all flanks speak of together, and those in
# which they are compared with each other.
FEATURES, OVERALL, LOCAL = 60, 8, 2
# The likelihood is a sum of so many Gaussians, each of so many equations.
CASES, ROWS = 2, 6
# The count of flanks beyond which more make it no surer.
ENOUGH = 32


def embedded(readings: Array) -> Array:
    """The coordinates of blurs, on the last axis."""
    return _through("blur", readings)


def likelihoods(traits: Array, coordinates: Array) -> list[Quadratic]:
    """The terms of the likelihood of a blur's weights.

    Args:
        traits: Of N flanks.
        coordinates: Of each of L samples at each flank: (L, N, OVERALL + LOCAL).
    """
    features, logits, own = np.split(_through("flank", traits), [FEATURES, FEATURES + 2], axis=1)
    attention, heed = scipy.special.softmax(logits, axis=0).T
    scarcity = min(np.log(len(traits) / ENOUGH), 0)
    pooled = [attention @ features, features.mean(axis=0), traits[:, -SHARED:].mean(axis=0)]
    head = _through("scene", np.r_[*pooled, scarcity])
    overall, local = np.split(coordinates, [OVERALL], axis=-1)

    # How flanks differ from each other is free of the scene's own softness.
    roots = np.sqrt(np.exp(head[0]) * heed)[:, None]
    differences = (roots * (local - (heed @ local)[:, None])).reshape(len(local), -1)
    within = Quadratic(0.0, -differences @ (roots * own).ravel(), differences @ differences.T)
    terms = []
    for case in head[1:].reshape(CASES, -1):
        rows = case[1:].reshape(ROWS, OVERALL + 1)
        targets, design = rows[:, 0], attention @ overall @ rows[:, 1:].T
        together = Quadratic(targets @ targets / 2 - case[0], -design @ targets, design @ design.T)
        terms.append(together + within)
    return terms


def _through(name: str, values: Array) -> Array:
    *hidden, (last, shift) = _layers()[name]
    for matrix, bias in hidden:
        values = values @ matrix.T + bias
        values = values * scipy.special.expit(values)
    return np.asarray(values @ last.T + shift, np.float64)


@functools.cache
def _layers() -> dict[str, list[tuple[Array, Array]]]:
    layers: dict[str, list[tuple[Array, Array]]] = {}
    with np.load(WEIGHTS) as stored:
        for key in stored:
            rows = stored[key].astype(np.float32)
            layers.setdefault(key.partition(".")[0], []).append((rows[:, :-1], rows[:, -1]))
    return layers
