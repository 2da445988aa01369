"""Denoising by shrinking the cosine transforms of overlapping blocks."""

import functools
import itertools
import math
from typing import Any

import numpy as np
import scipy.fft

from opframe._parallel import thread_map
from opframe._types import Array, Region, Shape

# (side, stride) by dimension. Small blocks keep edges clean and large ones keep textures.
_BLOCKS = {1: ((4, 1), (16, 1)), 2: ((3, 1), (8, 2)), 3: ((2, 1), (4, 2))}
_ROUGH_BLOCKS = {**_BLOCKS, 2: ((3, 1), (8, 4))}
# With fewer, each call is so short that threads spend their time handing over the GIL.
_COEFFICIENTS_PER_TASK = 2**19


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
    before = [side - 1 + (-index - side + 1) % stride for index in anchor]
    padding = [(lead, side - 1) for lead in before]
    padded = np.pad(image, padding, "symmetric")
    counts = [(size - side) // stride + 1 for size in padded.shape]
    starts = zip(counts, before, image.shape, strict=True)
    middles = [(np.arange(n) * stride + side // 2 - lead).clip(0, m - 1) for n, lead, m in starts]

    def shrink_piece(piece: tuple[Region, Region]) -> tuple[Array, Array]:
        blocks, pixels = piece
        own = [line[span] for line, span in zip(middles, blocks, strict=False)] + middles[2:]
        levels = np.asarray(local, image.dtype)
        if levels.ndim:
            levels = levels[tuple(slice(line[0], line[-1] + 1) for line in own)]
            for axis, line in enumerate(own):
                levels = levels.take(line - line[0], axis)
        scales = np.broadcast_to(levels / float(threshold) ** 2, tuple(map(len, own)))
        return _shrink_piece(padded[pixels], scales, side, stride)

    # Pieces are cut along the first two axes, so that one of a wide volume still fits the cache.
    per_line = side**image.ndim * math.prod(counts[2:])
    columns = min(max(_COEFFICIENTS_PER_TASK // per_line // side, side), math.prod(counts[1:2]))
    rows = max(_COEFFICIENTS_PER_TASK // (per_line * columns), side)
    cuts = [
        [slice(first, min(first + step, count)) for first in range(0, count, step)]
        for count, step in zip(counts, (rows, columns), strict=False)
    ]
    pieces = [
        (blocks, tuple(slice(b.start * stride, (b.stop - 1) * stride + side) for b in blocks))
        for blocks in itertools.product(*cuts)
    ]
    total, weight = np.zeros_like(padded), np.zeros_like(padded)
    for (_, pixels), sums in zip(pieces, thread_map(shrink_piece, pieces), strict=True):
        total[pixels] += sums[0]
        weight[pixels] += sums[1]
    inside = tuple(slice(lead, lead + size) for lead, size in zip(before, image.shape, strict=True))
    return np.divide(total[inside], weight[inside], out=total[inside])


def _shrink_piece(piece: Array, scales: Array, side: int, stride: int) -> tuple[Array, Array]:
    """The weighted sum of the shrunken blocks, and the sum of their weights."""
    basis, blocks = _cosines(side, piece.dtype), piece
    # One axis at a time, and the last one first, while its strided copies are still few.
    spans: list[list[Any]] = [
        [(..., span, *[slice(None)] * (piece.ndim - 1 - axis)) for span in _lines(side, stride, n)]
        for axis, n in enumerate(scales.shape)
    ]
    for line in reversed(spans):
        stacked = np.array([blocks[span] for span in line])
        blocks = (basis @ stacked.reshape(side, -1)).reshape(stacked.shape)
    coefficients = blocks.reshape(side**piece.ndim, -1)

    # A smooth step, c⁸ / (1 + c⁸), so that the result depends continuously on the data. The lower
    # bound keeps it clear of subnormal numbers, which are slow.
    gain = np.square(coefficients)
    gain *= scales.ravel()
    np.clip(gain, 1e-3, 1e4, out=gain)
    np.square(np.square(gain, out=gain), out=gain)
    gain /= gain + 1
    gain[0] = 1
    # A block that few coefficients describe is the more reliable.
    reliability = np.einsum("kn,kn->n", gain, gain) ** -1.5
    coefficients *= gain
    coefficients *= reliability

    for axis, line in enumerate(spans):
        stacked = (basis.T @ blocks.reshape(side, -1)).reshape(blocks.shape)
        leading = blocks.shape[1 : -piece.ndim]
        blocks = np.zeros(
            (*leading, *piece.shape[: axis + 1], *scales.shape[axis + 1 :]), piece.dtype
        )
        for span, part in zip(line, stacked, strict=True):
            blocks[span] += part
    weight = reliability.reshape(scales.shape)
    for axis, line in enumerate(spans):
        spread = np.zeros((*piece.shape[: axis + 1], *scales.shape[axis + 1 :]), piece.dtype)
        for span in line:
            spread[span] += weight
        weight = spread
    return blocks, weight


def _lines(side: int, stride: int, count: int) -> list[slice]:
    """Along one axis, where each pixel of a block lies in all the blocks."""
    return [slice(k, k + (count - 1) * stride + 1, stride) for k in range(side)]


@functools.cache
def _cosines(side: int, dtype: np.dtype[np.floating]) -> Array:
    return scipy.fft.dct(np.eye(side), norm="ortho", axis=0).astype(dtype)
