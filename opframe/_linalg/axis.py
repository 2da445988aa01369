"""The functions of one coordinate from which smooth weight maps are built."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from opframe._types import Array


@dataclass(frozen=True)
class Axis:
    """Continuous piecewise polynomials on the pixels ``0 … size − 1``, constant past the end nodes.

    A function is stored by its values at ``points``. One class covers every case: hats on a grid
    (degree 1), a polynomial (two nodes), a constant (one node) and free values (no nodes, which
    stands for a node on every pixel). Sums of different kinds stay in the class, exactly.
    """

    size: int
    nodes: tuple[float, ...] = ()
    degree: int = 1

    @classmethod
    def within(cls, size: int, nodes: Iterable[float], degree: int = 1) -> "Axis":
        """The axis with these nodes, those outside the frame being moved to its edge."""
        inside = tuple(sorted({min(max(float(node), 0.0), size - 1.0) for node in nodes}))
        if degree == 0 or len(inside) == 1:
            return cls(size, (0.0,))
        return cls(size, inside, degree)

    @classmethod
    def union(cls, axes: Iterable["Axis"]) -> "Axis":
        """An axis that holds the functions of all ``axes``."""
        distinct = set(axes)
        varying = [axis for axis in distinct if len(axis.nodes) != 1] or list(distinct)
        if len(varying) == 1:
            return varying[0]
        size = varying[0].size
        nodes = [node for axis in varying for node in axis.nodes]
        joint = cls.within(size, nodes or [0], max(axis.degree for axis in varying))
        free = any(axis.is_free for axis in varying) or joint.count >= size
        return cls(size) if free else joint

    @property
    def is_free(self) -> bool:
        return not self.nodes

    @property
    def count(self) -> int:
        """The number of basis functions."""
        return self.size if self.is_free else (len(self.nodes) - 1) * self.degree + 1

    @property
    def points(self) -> Array:
        """Where each basis function is 1 and all the others are 0."""
        nodes = self._breaks()
        inner = nodes[:-1, None] + np.diff(nodes)[:, None] * _fractions(self.degree)[:-1]
        return np.append(inner, nodes[-1])

    def cells(self, x: Array) -> Array:
        """The interval between nodes that governs each position."""
        return np.searchsorted(self._breaks()[1:-1], x, side="right")

    def stencil(self, x: Array) -> tuple[Array, Array]:
        """The indices and the values of the functions that are not zero at each position."""
        nodes = self._breaks()
        if len(nodes) == 1:
            return np.zeros((len(x), 1), int), np.ones((len(x), 1))
        cell = self.cells(x)
        along = np.clip((x - nodes[cell]) / (nodes[cell + 1] - nodes[cell]), 0, 1)[:, None]
        fractions = _fractions(self.degree)
        values = np.empty((len(x), len(fractions)))
        for own, fraction in enumerate(fractions):
            others = np.delete(fractions, own)
            values[:, own] = np.prod((along - others) / (fraction - others), axis=1)
        return cell[:, None] * self.degree + np.arange(len(fractions)), values

    def evaluate(self, x: Array) -> scipy.sparse.csr_array:
        """The value of every function (columns) at every position (rows)."""
        indices, values = self.stencil(x)
        starts = np.arange(len(x) + 1) * indices.shape[1]
        return scipy.sparse.csr_array(
            (values.ravel(), indices.ravel(), starts), shape=(len(x), self.count)
        )

    def active(self, x: Array) -> tuple[slice, Array]:
        """The run of functions that matter at ``x``, and their values as a dense matrix."""
        indices, values = self.stencil(x)
        first, last = int(indices.min()), int(indices.max())
        dense = np.zeros((len(x), last - first + 1))
        np.put_along_axis(dense, indices - first, values, axis=1)
        return slice(first, last + 1), dense

    def _breaks(self) -> Array:
        return np.arange(self.size, dtype=float) if self.is_free else np.array(self.nodes)


def _fractions(degree: int) -> Array:
    """Chebyshev-Lobatto points of [0, 1], which keep high degrees well conditioned."""
    return (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2


@functools.lru_cache(maxsize=64)
def whitening(axis: Axis) -> tuple[Array, Array]:
    """Matrices to and from coordinates whose dot product equals the sum over pixels."""
    values = axis.evaluate(np.arange(axis.size))
    mass = (values.T @ values).toarray()
    norms = np.sqrt(mass.diagonal())
    norms[norms == 0] = 1
    energies, vectors = np.linalg.eigh(mass / np.outer(norms, norms))
    # Nodes closer than a pixel give functions that the pixels cannot tell apart.
    keep = energies > 1e-13 * energies[-1]
    roots, vectors = np.sqrt(energies[keep]), vectors[:, keep]
    return (vectors * roots).T * norms, vectors / roots / norms[:, None]


@functools.lru_cache(maxsize=256)
def change_of_axis(old: Axis, new: Axis) -> Any:
    """The matrix from coefficients on ``old`` to whitened ones on ``new``, which must hold it."""
    values = old.evaluate(new.points)
    return values if new.is_free else whitening(new)[0] @ values
