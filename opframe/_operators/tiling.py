"""Choosing the tiles of a product-convolution, by a model of what their FFTs cost."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from opframe._linalg.axis import Axis
from opframe._types import Array, Shape

# Costs are in transformed points.
_CALL_COST = 4000
_CACHED_POINTS = 2**16


@dataclass(frozen=True)
class Cut:
    """A division of one axis, with the FFT length of each span."""

    spans: list[slice]
    lengths: list[int]

    @classmethod
    def of(cls, edges: Sequence[int], longest: int, width: int) -> "Cut":
        """Divide each interval between ``edges`` evenly, in spans of at most ``longest``."""
        spans = []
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
    whole = [[0, len(index)] for index in pixels]
    cost, cuts = _cheapest(whole, kernel_shape, terms + 1)
    if any(axis.is_free for axis in axes):
        return cuts, False
    cells = [
        [0, *(np.flatnonzero(np.diff(axis.cells(index))) + 1).tolist(), len(index)]
        for axis, index in zip(axes, pixels, strict=True)
    ]
    # The corners share their transforms along the axes that are weighted first.
    corners = [min(axis.degree + 1, axis.count) for axis in reversed(axes)]
    cell_cost, cell_cuts = _cheapest(cells, kernel_shape, float(np.cumprod(corners).mean()) + 1)
    return (cell_cuts, True) if cell_cost < cost else (cuts, False)


def _cheapest(
    edges: Sequence[Sequence[int]], kernel_shape: Shape, transforms: float
) -> tuple[float, Sequence[Cut]]:
    def cost(cuts: Sequence[Cut]) -> float:
        points = math.prod(sum(cut.lengths) for cut in cuts)
        tiles = math.prod(len(cut.spans) for cut in cuts)
        spill = max(math.log2(points / tiles / _CACHED_POINTS), 0)
        return transforms * (points * (1 + 0.15 * spill) + tiles * _CALL_COST)

    best = min(itertools.product(*map(_candidates, edges, kernel_shape)), key=cost)
    return cost(best), best


def _candidates(edges: Sequence[int], width: int) -> list[Cut]:
    widest = max(stop - start for start, stop in itertools.pairwise(edges))
    lengths = [base << power for power in range(4, 17) for base in (2, 3)]
    limits = [length - width + 1 for length in lengths if length >= 2 * width]
    limits = [limit for limit in limits if widest / 256 <= limit < widest]
    return [Cut.of(edges, longest, width) for longest in (widest, *limits)]
