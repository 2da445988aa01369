"""A small network, from ``scripts/train_trial.py``, that turns a trial into a likelihood.

It looks at each place of a tile, pools what it finds, and says how the blur differs from the guess.
"""

import functools
from pathlib import Path

import numpy as np
import scipy.special
from numpy.lib.stride_tricks import sliding_window_view

from opframe._restore.find_blur.belief import Quadratic
from opframe._types import Array

WEIGHTS = Path(__file__).with_name("network.npz")
# The ways of weighting places, and the equations of the likelihood.
HEADS, ROWS = 4, 6
# The learnt coordinates of a blur's round part, and of each of its two ellipticities.
ROUND, OVAL = 4, 2


def likelihoods(maps: Array, summaries: Array, readings: Array) -> list[Quadratic]:
    """That of a blur's weights, from each of N tiles. The L samples' readings are (N, L, 3, R)."""
    count = len(maps)
    places = _apply("second", _windows(_active("first", _windows(maps, 4, 2)), 3, 2))
    places = np.maximum(places + _apply("setting", summaries)[:, None, None], 0)
    mixed = np.pad(_active("mixing", places), [(0, 0), (1, 1), (1, 1), (0, 0)])
    places = _apply("last", places + _active("around", _windows(mixed, 3, 1)))
    features, logits = np.split(places.reshape(count, -1, places.shape[-1]), [-HEADS], axis=-1)
    attention = scipy.special.softmax(logits, axis=1)[..., None]
    attended = np.sum(attention * features.reshape(*logits.shape, -1), axis=1).reshape(count, -1)
    pooled = np.hstack([attended, features.mean(axis=1), summaries])
    head = _apply("answer", _active("hidden", _active("pooled", pooled))).astype(np.float64)

    rows = np.exp(head[:, :1, None]) * head[:, 1:].reshape(count, ROWS, -1)
    ovals = _apply("oval", readings[:, :, 1:]).reshape(count, -1, 2 * OVAL)
    designs = np.dstack([_apply("round", readings[:, :, 0]), ovals]) @ rows[..., 1:].mT
    return [
        Quadratic(targets @ targets / 2, -design @ targets, design @ design.T)
        for design, targets in zip(designs, rows[..., 0], strict=True)
    ]


def _windows(maps: Array, size: int, stride: int) -> Array:
    windows = sliding_window_view(maps, (size, size), (1, 2))[:, ::stride, ::stride]
    return np.moveaxis(windows, 3, -1).reshape(*windows.shape[:3], -1)


def _active(name: str, values: Array) -> Array:
    return np.maximum(_apply(name, values), 0)


def _apply(name: str, values: Array) -> Array:
    rows = _layers()[name]
    output = values.reshape(-1, values.shape[-1]) @ rows[:, :-1].T + rows[:, -1]
    return output.reshape(*values.shape[:-1], -1)


@functools.cache
def _layers() -> dict[str, Array]:
    with np.load(WEIGHTS) as stored:
        return {name: stored[name].astype(np.float32) for name in stored}
