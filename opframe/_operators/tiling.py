"""Choosing the tiles of a product-convolution, by a model of what their FFTs cost."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from opframe._linalg.axis import Axis
from opframe._types import Array, Shape

# Costs are in transformed points.
_CALL_COST = 12000
_LINE_COST = 30
_CACHED_POINTS = 2**17
_SPAN_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256)


@dataclass(frozen=True)
class Cut:
    """A division of one axis, with the FFT length of each span."""

    spans: list[slice]
    lengths: list[int]

    @classmethod
    def of(cls, edges: Sequence[int], longest: int, width: int) -> "Cut":
        """Divide each interval between ``edges`` evenly, in spans of at most ``longest``."""
        spans: list[slice] = []
        for start, stop in itertools.pairwise(edges):
            count = -(-(stop - start) // longest)
            marks = [start + (stop - start) * part // count for part in range(count + 1)]
            spans += itertools.starmap(slice, itertools.pairwise(marks))
        needed = [span.stop - span.start + width - 1 for span in spans]
        return cls(spans, [scipy.fft.next_fast_len(length, real=True) for length in needed])


def choose_tiles(
    axes: Sequence[Axis], pixels: Sequence[Array], kernel_shape: Shape, terms: int
) -> tuple[Sequence[Cut], bool]:
    """The cheapest cut of each axis, and whether its tiles follow the cells between nodes.

    Inside a cell only the basis functions of its corners are not zero, so a tile there needs
    that many transforms in place of one per term.
    """
    whole = tuple((0, len(index)) for index in pixels)
    cost, cuts = _cheapest(whole, kernel_shape, terms + 1)
    if any(axis.is_free for axis in axes):
        return cuts, False
    cells = tuple(
        (0, *(np.flatnonzero(np.diff(axis.cells(index))) + 1).tolist(), len(index))
        for axis, index in zip(axes, pixels, strict=True)
    )
    # The corners share their transforms along the axes that are weighted first.
    corners = [min(axis.degree + 1, axis.count) for axis in reversed(axes)]
    cell_cost, cell_cuts = _cheapest(cells, kernel_shape, float(np.cumprod(corners).mean()) + 1)
    return (cell_cuts, True) if cell_cost < cost else (cuts, False)


@functools.lru_cache(maxsize=128)
def _cheapest(
    edges: tuple[Shape, ...], kernel_shape: Shape, transforms: float
) -> tuple[float, Sequence[Cut]]:
    def cost(cuts: Sequence[Cut]) -> float:
        points = math.prod(sum(cut.lengths) for cut in cuts)
        tiles = math.prod(len(cut.spans) for cut in cuts)
        spill = max(math.log2(points / tiles / _CACHED_POINTS), 0)
        lines = points / sum(cuts[-1].lengths) * len(cuts[-1].spans)
        # Threads share out the spans of the first axis. The plan may not depend on their number.
        strips = len(cuts[0].spans)
        idle = (-strips % 2 + -strips % 4 / 4) / strips if points > _CACHED_POINTS / 2 else 0
        work = points * (1 + 0.1 * spill + idle) + lines * _LINE_COST + tiles * _CALL_COST
        return transforms * work

    best = min(itertools.product(*map(_candidates, edges, kernel_shape)), key=cost)
    return cost(best), best


def _candidates(edges: Sequence[int], width: int) -> list[Cut]:
    widest = max(stop - start for start, stop in itertools.pairwise(edges))
    limits = [-(-widest // count) for count in _SPAN_COUNTS]
    return [Cut.of(edges, n, width) for n in limits if n == widest or n >= max(width, 16)]
