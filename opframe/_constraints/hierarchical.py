"""Orthonormal vectors that each live on one cluster of a multi-resolution tree."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from opframe import _checks
from opframe._constraints.disjoint import best_on, embed, share_out
from opframe._constraints.rows import on_rows
from opframe._constraints.view import View
from opframe._operators.clusters import cluster_levels
from opframe._types import Array, Shape


class Hierarchical:
    """Vectors on the clusters of a binary tree, from the whole domain down to small patches.

    Each level halves the clusters of the last across their longest extent. A cluster's vectors
    are orthogonal to its ancestors' restrictions, which keeps the basis orthonormal. An H-matrix
    brings its own tree, and each of its vectors lives on one cluster already.

    Args:
        levels: The depth of the tree. The rank is shared equally among levels, and by energy
            within one.
        ranks: In place of that, the number of vectors on each cluster of each level, root
            first. For an H-matrix the last entry also serves deeper levels, and the near field
            stays complete.
        points: Coordinates (m, d), when the entries are a point cloud and not a grid.
    """

    def __init__(
        self, levels: int = 3, ranks: Sequence[int] | None = None, points: ArrayLike | None = None
    ) -> None:
        self._ranks = None if ranks is None else _checks.integers("ranks", ranks, minimum=0)
        if self._ranks is not None and not any(self._ranks):
            raise ValueError("ranks must not all be zero")
        self._levels = len(self._ranks) if self._ranks else _checks.integer("levels", levels)
        self._points = None if points is None else _checks.point_cloud("points", points)

    def ranks(self, view: View) -> range:
        size, level = view.shape[0], view.domain.level
        if self._ranks is None:
            return range(size + 1)
        if view.domain.index is None:
            count = sum(rank << depth for depth, rank in enumerate(self._ranks))
        else:
            count = size if level is None else min(self._ranks[min(level, self._levels - 1)], size)
        return range(count, count + 1)

    def basis(self, view: View, rank: int) -> Array:
        if view.domain.index is not None:
            return view.leading(rank)[0]
        points = view.domain.points
        if self._points is not None:
            points = on_rows("points", self._points, view, columns=True)
        tree = _grid_levels(view.domain.dims) if points is None else cluster_levels(points)
        levels = list(itertools.islice(tree, self._levels))
        if self._ranks is None:
            return _shared_equally(view, levels, rank)
        return _with_ranks(view, levels, self._ranks)


def _shared_equally(view: View, levels: Sequence[Sequence[Array]], rank: int) -> Array:
    quotas = [(rank + extra) // len(levels) for extra in reversed(range(len(levels)))]
    while True:
        basis, counts = np.zeros((view.shape[0], 0), view.dtype), []
        for clusters, quota in zip(levels, quotas, strict=True):
            found = share_out(view, clusters, quota, basis)
            basis = np.hstack([basis, found])
            counts.append(found.shape[1])
        if sum(counts) == rank:
            return basis
        # Small clusters fill up. The root always has room for the rest.
        quotas = [rank - sum(counts[1:]), *counts[1:]]


def _with_ranks(view: View, levels: Sequence[Sequence[Array]], ranks: Sequence[int]) -> Array:
    if len(levels) < len(ranks):
        raise ValueError(f"ranks has {len(ranks)} levels, but the tree has only {len(levels)}")
    basis = np.zeros((view.shape[0], 0), view.dtype)
    for level, (clusters, rank) in enumerate(zip(levels, ranks, strict=True)):
        parts = [best_on(view, index, rank, basis)[0] for index in clusters]
        if (room := min(part.shape[1] for part in parts)) < rank:
            raise ValueError(f"ranks[{level}] is {rank}, but a cluster there has room for {room}")
        basis = np.hstack([basis, embed(view, clusters, parts)])
    return basis


def _grid_levels(dims: Shape) -> Iterator[list[Array]]:
    """Like `cluster_levels`, for a grid, with clusters that stay rectangular."""
    boxes = [np.arange(np.prod(dims)).reshape(dims)]
    while True:
        yield [box.ravel() for box in boxes]
        if min(box.size for box in boxes) < 2:
            return
        boxes = [half for box in boxes for half in np.array_split(box, 2, np.argmax(box.shape))]
