"""The error that JPEG has added to a picture."""

from collections.abc import Sequence

import numpy as np

from opframe._restore.observe.observation import Pixels

_BLOCK, _FEWEST_BLOCKS, _ENOUGH_LINES = 8, 8, 200
# In standard errors: how far the blocks' edges must stand out.
_SIGNIFICANCE = 3.5
# The scene's own edges, which are this rare, are kept from deciding.
_EDGE_SHARE = 0.01


def compression_error(planes: Sequence[Pixels]) -> float:
    """Its variance, or 0.

    JPEG empties the top frequencies, but its error shows in the steps between its blocks.
    """
    return float(np.median([_error(plane) for plane in planes]))


def _error(plane: Pixels) -> float:
    if plane.values.ndim != 2 or min(plane.values.shape) < _BLOCK * _FEWEST_BLOCKS:
        return 0.0
    excesses = []
    for lines in (plane.values.real, plane.values.real.T):
        some = lines[:, :: lines.shape[1] // _ENOUGH_LINES | 1]
        squares = np.diff(some.astype(np.float64), 3, axis=0) ** 2
        energies = np.minimum(squares, np.quantile(squares, 1 - _EDGE_SHARE)).mean(axis=1)
        phases = energies[: len(energies) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
        # A block's edge stands out from the middle of its own block in nearly every one.
        edge = np.argmax(phases.mean(axis=0))
        excess = phases[:, edge] - phases[:, (edge + np.arange(3, 6)) % _BLOCK].mean(axis=1)
        if excess.mean() <= _SIGNIFICANCE * excess.std(ddof=1) / np.sqrt(len(excess)):
            return 0.0
        excesses.append(excess.mean())
    # Two independent errors make a step, and a third difference doubles it.
    return float(np.mean(excesses) / 8)
