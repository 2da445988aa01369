"""A small convolutional network, from ``scripts/train_polish.py``, that corrects a picture.

It sees only local differences, in multiples of the picture's expected error, and it can move a
pixel by only a few such errors.
"""

import functools
import itertools
import math
from pathlib import Path

import numpy as np

from opframe._parallel import thread_map
from opframe._restore.boxes import box_mean
from opframe._restore.solve.priors.winograd import correlate
from opframe._restore.solve.problem import SceneProblem
from opframe._types import Array, Region, Shape

WEIGHTS = Path(__file__).with_name("polish.npz")
# The spacing of each layer's 3×3 taps, in cells of 2×2 pixels.
DILATIONS = (1, 1, 2, 2, 1, 1)
# In expected errors: the largest correction.
BOUND = 5.0
# In cells: the longest side of one thread's piece.
_PIECE = 192


def evidence(problem: SceneProblem, sparse: Array, deviation: Array | float) -> tuple[Array, Array]:
    """What the network sees: three planes, on the last axis, and two numbers.

    Args:
        problem: Its scene is ``sparse``, moved toward the data.
        sparse: The picture to correct.
        deviation: That of its error, at each pixel or at all.
    """
    planes = np.zeros((*sparse.shape, 3), np.float32)
    planes[..., 0] = np.arcsinh((sparse - box_mean(sparse, 9)) / (2 * deviation))
    planes[..., 1] = np.arcsinh(2 * (problem.scene - sparse) / deviation)
    if problem.floor is not None:
        planes[..., 2] = 1 / (1 + np.abs(sparse - problem.floor) / deviation)
    statistics, blur_error = problem.statistics, problem.best.noise.blur_error
    amplification = np.clip(statistics.error / statistics.unblurred_error, 0.1, 1000)
    return planes, np.array([np.log(amplification) / 2, 10 * np.clip(blur_error, 0.06, 0.3)]) - 1


def correction(planes: Array, numbers: Array, anchor: Shape) -> Array:
    """In expected errors. Cells start at ``anchor``, so that tiles of one image agree on theirs."""
    reach, odd = 2 * sum(DILATIONS), np.mod(anchor, 2)
    ends = (odd + planes.shape[:2]) % 2
    padded = np.pad(planes, [*zip(reach + odd, reach + ends, strict=True), (0, 0)], "symmetric")
    result = np.empty(np.subtract(padded.shape[:2], 2 * reach), np.float32)

    def correct(piece: Region) -> None:
        seen = padded[tuple(slice(span.start, span.stop + 2 * reach) for span in piece)]
        rows, columns = len(seen) // 2, seen.shape[1] // 2
        cells = seen.reshape(rows, 2, columns, -1).swapaxes(2, 3).reshape(rows, -1, columns)
        pixels = _through(cells, numbers).reshape(rows - reach, 2, 2, -1)
        result[piece] = pixels.swapaxes(2, 3).reshape(result[piece].shape)

    sides = [2 * math.ceil(n / 2 / math.ceil(n / 2 / _PIECE)) for n in result.shape]
    cuts = [
        [slice(k, k + side) for k in range(0, n, side)]
        for n, side in zip(result.shape, sides, strict=True)
    ]
    list(thread_map(correct, itertools.product(*cuts)))
    result = result[odd[0] : odd[0] + len(planes), odd[1] : odd[1] + planes.shape[1]]
    return BOUND * np.tanh(result / BOUND)


def _through(cells: Array, numbers: Array) -> Array:
    """For cells of shape (rows, channels, columns)."""
    for depth, (step, (taps, biases)) in enumerate(zip(DILATIONS, _layers(), strict=True), 1):
        output = correlate(cells, taps, step)
        output += (np.r_[numbers, 1] @ biases).astype(np.float32)[:, None]
        if depth < len(DILATIONS):
            output.clip(0, np.inf, out=output)  # Thrice as fast as a maximum.
        if output.shape[1] == cells.shape[1]:
            output += cells[step:-step, :, step:-step]
        cells = output
    return cells


@functools.cache
def _layers() -> list[tuple[Array, Array]]:
    """Each layer's taps, (3, 3 × inputs, outputs), and how its bias follows from the numbers."""
    with np.load(WEIGHTS) as stored:
        arrays = [stored[key].astype(np.float32) for key in stored]
    return list(zip(arrays[::2], arrays[1::2], strict=True))
