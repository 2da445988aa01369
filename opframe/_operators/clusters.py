"""Cluster trees over points, and the blocks of a matrix that they make admissible."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from opframe._types import Array


def cluster_levels(points: Array) -> Iterator[list[Array]]:
    """The clusters of each level, root first: each is halved across its longest extent.

    Sizes within a level differ by at most one, and the last level is the first with a lone point.
    """
    clusters = [np.arange(len(points))]
    while True:
        yield clusters
        if min(map(len, clusters)) < 2:
            return
        halves = []
        for index in clusters:
            own = points[index]
            ranked = index[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")]
            halves += [np.sort(half) for half in np.array_split(ranked, 2)]
        clusters = halves


@dataclass(frozen=True, eq=False)
class Layer:
    """The blocks between the clusters of one level.

    Attributes:
        level: The level in the tree, or ``None`` for the near field among the leaves.
        members: The points of each cluster, padded to one length with the number of points.
        rows: The row cluster of each block.
        columns: Its column cluster.
    """

    level: int | None
    members: Array
    rows: Array
    columns: Array


class Partition:
    """Disjoint blocks that cover a square matrix: admissible ones by level, then the near field.

    Two clusters are admissible when neither bounding box is wider than ``eta`` times their gap.
    """

    def __init__(self, points: Array, leaf_size: int, eta: float) -> None:
        self.points, self.leaf_size, self.eta = points, leaf_size, eta
        self.layers: list[Layer] = []
        rows = columns = np.zeros(1, int)
        for level, clusters in enumerate(cluster_levels(points)):
            if level:
                children = np.array(list(itertools.product((0, 1), repeat=2))).T
                rows = (2 * rows[:, None] + children[0]).ravel()
                columns = (2 * columns[:, None] + children[1]).ravel()
            members = np.full((len(clusters), max(map(len, clusters))), len(points))
            for padded, index in zip(members, clusters, strict=True):
                padded[: len(index)] = index
            far = self._admissible(clusters, rows, columns)
            if far.any():
                self.layers.append(Layer(level, members, rows[far], columns[far]))
            rows, columns = rows[~far], columns[~far]
            if members.shape[1] <= leaf_size:
                break
        self.layers.append(Layer(None, members, rows, columns))

    def matches(self, other: "Partition") -> bool:
        """Whether both cut a matrix into the same blocks."""
        return len(self.layers) == len(other.layers) and all(
            np.array_equal(getattr(own, name), getattr(theirs, name))
            for own, theirs in zip(self.layers, other.layers, strict=True)
            for name in ("members", "rows", "columns")
        )

    def _admissible(self, clusters: list[Array], rows: Array, columns: Array) -> Array:
        low = np.array([self.points[index].min(axis=0) for index in clusters])
        high = np.array([self.points[index].max(axis=0) for index in clusters])
        gaps = np.maximum(low[rows] - high[columns], low[columns] - high[rows]).clip(0)
        distance, width = (gaps**2).sum(axis=1), ((high - low) ** 2).sum(axis=1)
        return (distance > 0) & (np.maximum(width[rows], width[columns]) <= self.eta**2 * distance)
