"""Denoising by shrinking the cosine transforms of overlapping blocks."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from opframe._parallel import thread_map
from opframe._restore.fourier import box, trailing
from opframe._types import Array, Region, Shape

# (side, stride) by dimension. Small blocks keep edges clean and large ones keep textures.
_BLOCKS = {1: ((4, 1), (16, 1)), 2: ((3, 1), (8, 2)), 3: ((2, 1), (4, 2))}
_ROUGH_BLOCKS = {**_BLOCKS, 2: ((3, 1), (8, 4))}
# With fewer, each call is so short that threads spend their time handing over the GIL.
_COEFFICIENTS_PER_TASK = 2**18


def shrink(
    image: Array, threshold: float, anchor: Shape, local: Array | float = 1.0, rough: bool = False
) -> Array:
    """Remove the block coefficients that lie below ``threshold``.

    Args:
        image: What to denoise.
        threshold: The size at which a coefficient is halved.
        anchor: A pixel at which blocks start, so that tiles of one image can agree on theirs.
        local: For each pixel, the precision by whose root the threshold is divided.
        rough: Whether to use fewer blocks, which is enough in a series of passes.
    """
    if image.dtype.kind == "c":
        parts = [shrink(part, threshold, anchor, local, rough) for part in (image.real, image.imag)]
        return parts[0] + 1j * parts[1]
    sizes = (_ROUGH_BLOCKS if rough else _BLOCKS)[image.ndim]
    results = (_shrink(image, threshold, anchor, local, *size) for size in sizes)
    total = next(results)
    for result in results:
        total += result
    return total / len(sizes)


def _shrink(
    image: Array, threshold: float, anchor: Shape, local: Array | float, side: int, stride: int
) -> Array:
    # The image is cut into cells of one stride. A block is then `extra` + 1 cells a side.
    before, extra = side - stride + np.negative(anchor) % stride, side // stride - 1
    counts = -(-(before + image.shape) // stride)
    after = (counts + extra) * stride - before - image.shape
    padded = np.pad(image, np.c_[before, after], "symmetric")
    phases = [
        tuple(slice(first, None, stride) for first in corner)
        for corner in np.ndindex((stride,) * image.ndim)
    ]
    cells, shape = np.array([padded[phase] for phase in phases]), padded.shape
    del padded
    starts = zip(counts, before, image.shape, strict=True)
    middles = [(np.arange(n) * stride + side // 2 - lead).clip(0, m - 1) for n, lead, m in starts]

    def shrink_piece(piece: Region) -> tuple[Array, Array]:
        own = [line[s.start : s.stop - extra] for line, s in zip(middles, piece, strict=True)]
        levels = np.asarray(local, image.dtype)
        if levels.ndim:
            levels = levels[tuple(slice(line[0], line[-1] + 1) for line in own)]
            for axis, line in enumerate(own):
                levels = levels.take(line - line[0], axis)
        scales = np.zeros([len(line) + extra for line in own], image.dtype)
        scales[tuple(slice(len(line)) for line in own)] = levels / float(threshold) ** 2
        return _shrink_piece(cells[trailing(piece)], scales, side, stride)

    pieces = _pieces(counts.tolist(), side, extra)
    total, weight = np.zeros_like(cells), np.zeros_like(cells[0])
    for piece, sums in zip(pieces, thread_map(shrink_piece, pieces), strict=True):
        total[trailing(piece)] += sums[0]
        weight[piece] += sums[1]
    result = cells.reshape(shape)
    for phase, sums in zip(phases, total, strict=True):
        np.divide(sums, weight, out=result[phase])
    return result[box(before, image.shape)]


def _pieces(counts: list[int], side: int, extra: int) -> list[Region]:
    """The cells under boxes of blocks. Two axes are cut, so that a wide volume's fit the cache."""
    per_line = side ** len(counts) * math.prod(counts[2:])
    columns = min(max(_COEFFICIENTS_PER_TASK // per_line // side, side), math.prod(counts[1:2]))
    rows = max(_COEFFICIENTS_PER_TASK // (per_line * columns), side)
    cuts = [
        [slice(first, min(first + step, count) + extra) for first in range(0, count, step)]
        for count, step in zip(counts, (rows, columns, *counts[2:]), strict=False)
    ]
    return list(itertools.product(*cuts))


def _shrink_piece(cells: Array, scales: Array, side: int, stride: int) -> tuple[Array, Array]:
    """The weighted sum of the shrunken blocks, and in each cell the sum of their weights.

    Args:
        cells: Each pixel of a cell, on the first axis, in all the cells.
        scales: For the block that starts at each cell, one over its threshold squared; 0 if none.
        side: That of a block.
        stride: That of a cell.
    """
    basis, span = _cosines(side, cells.dtype), side // stride
    # The cells are one long line, in which a step along any axis is a shift. Its leading axes are
    # the cosines along the axes that are done, and the pixels of a cell along the rest.
    lines = cells.reshape(1, len(cells), -1)
    steps = [math.prod(scales.shape[axis + 1 :]) for axis in range(scales.ndim)]
    for step in steps:
        count = lines.shape[-1] - (span - 1) * step
        stacked = np.stack([lines[..., k * step : k * step + count] for k in range(span)], 1)
        lines = (basis @ stacked.reshape(len(lines), side, -1)).reshape(
            side * len(lines), -1, count
        )
    del stacked
    weight = _attenuate(lines[:, 0], scales.ravel()[:count])
    for step in reversed(steps):
        stacked = basis.T @ lines.reshape(len(lines) // side, side, -1)
        lines = _overlaid(stacked.reshape(len(stacked), span, -1, len(weight)).swapaxes(0, 1), step)
        weight = _overlaid([weight] * span, step)
    return lines.reshape(cells.shape), weight.reshape(scales.shape)


def _attenuate(coefficients: Array, scales: Array) -> Array:
    """Shrink and weigh each block, a column, in place. Returns the weights."""
    # A smooth step, c⁸ / (1 + c⁸), so that the result depends continuously on the data. The lower
    # bound keeps it clear of subnormal numbers, which are slow.
    gain = np.square(coefficients)
    gain *= scales
    gain.clip(1e-3, 1e4, out=gain)
    np.square(np.square(gain, out=gain), out=gain)
    gain /= gain + 1
    gain[0] = 1
    # A block that few coefficients describe is the more reliable.
    kept = np.einsum("kn,kn->n", gain, gain)
    reliability = (scales > 0) / (kept * np.sqrt(kept))
    coefficients *= gain
    coefficients *= reliability
    return reliability


def _overlaid(parts: Sequence[Array] | Array, step: int) -> Array:
    """Their sum, with each one ``step`` further along the last axis than the one before."""
    *leading, count = parts[0].shape
    total = np.empty((*leading, count + (len(parts) - 1) * step), parts[0].dtype)
    total[..., :count], total[..., count:] = parts[0], 0
    for k in range(1, len(parts)):
        total[..., k * step : k * step + count] += parts[k]
    return total


@functools.cache
def _cosines(side: int, dtype: np.dtype[np.floating]) -> Array:
    return scipy.fft.dct(np.eye(side), norm="ortho", axis=0).astype(dtype)
