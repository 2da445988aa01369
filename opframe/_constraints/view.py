"""The matrix that a constraint sees, with its size hidden."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opframe._linalg.dense import (
    adjoint,
    column_space,
    complete,
    orthonormalize,
    rank_for,
)
from opframe._linalg.frame import Frame, compress
from opframe._linalg.singular import krylov_singular, left_singular, suits_krylov
from opframe._linalg.stack import Stack
from opframe._representations.contract import Domain
from opframe._types import Array

_COLUMNS_PER_MAP = 32


class View:
    """A matrix M that is never formed. The best basis B is the one that minimises ‖M − B B⁺ M‖.

    The rows of M are the entries of a basis vector. Its columns are few, and are defined only up
    to a rotation. Views are made by the fit.

    Attributes:
        shape: The shape of M.
        dtype: ``float64``, or ``complex128`` for a complex family.
        domain: Where the rows live: a `Domain`.
        previous: The basis that this constraint chose in the last sweep; ``None`` at the start.
    """

    def __init__(
        self, frame: Frame, coordinates: Array, domain: Domain, previous: Array | None = None
    ) -> None:
        self._frame, self._coordinates = frame, coordinates
        self.shape = (frame.size, coordinates.shape[1])
        self.dtype: np.dtype[Any] = coordinates.dtype
        self.domain = domain
        self.previous = previous
        self._may_iterate = False
        self._known: tuple[Array, Array] | None = None

    def matmat(self, matrix: Array) -> Array:
        """``M @ matrix``."""
        return self._frame.expand(self._coordinates @ self._columns(matrix, 1))

    def rmatmat(self, matrix: Array) -> Array:
        """``Mᴴ @ matrix``."""
        return adjoint(self._coordinates) @ self._frame.contract(self._columns(matrix, 0))

    def rows(self, which: ArrayLike | slice) -> "View":
        """The view of some rows, given by a flat mask, a slice or increasing indices."""
        index = np.arange(self.shape[0])[which if isinstance(which, slice) else np.asarray(which)]
        if index.ndim != 1 or not len(index) or (np.diff(index) <= 0).any():
            raise ValueError("which must select one or more rows, in increasing order")
        if len(index) == self.shape[0]:
            return self
        return View(*self._frame.restrict(index, self._coordinates), Domain((len(index),)))

    def map(self, function: Callable[[Array], Array]) -> "View":
        """The view of ``function(M)``, for a linear function of columns. It forms M in memory."""
        whole = self.toarray()
        starts = range(0, self.shape[1], _COLUMNS_PER_MAP)
        parts = [np.asarray(function(whole[:, i : i + _COLUMNS_PER_MAP])) for i in starts]
        stack = Stack(parts)
        domain = self.domain if stack.shape[0] == self.shape[0] else Domain(stack.shape[:1])
        return View(*compress(stack, self._frame.accurate), domain)

    def toarray(self) -> Array:
        """M itself. Call it on a block of `rows` to keep memory small."""
        return np.require(self._frame.expand(self._coordinates.copy()), requirements="W")

    def leading(self, rank: int, orthogonal_to: Array | None = None) -> tuple[Array, Array]:
        """The best ``rank`` orthonormal vectors for M, and the singular value of each.

        Past the rank of M, the vectors are an arbitrary completion and the values are zero.

        Args:
            rank: The number of vectors.
            orthogonal_to: Columns that the vectors must be orthogonal to.
        """
        others = None if orthogonal_to is None else column_space(self._columns(orthogonal_to, 0))
        room = self.shape[0] - (0 if others is None else others.shape[1])
        if not 0 <= rank <= room:
            raise ValueError(f"rank {rank} is too large: there is room for {room} vectors")
        if others is None or not others.size:
            directions, values = self._singular(rank)
            vectors = complete(orthonormalize(self._frame.expand(directions))[0], rank)
        else:
            directions, values = self._singular_outside(others, rank)
            both = np.linalg.qr(np.hstack([others, self._frame.expand(directions)]))[0]
            vectors = complete(both, others.shape[1] + rank)[:, others.shape[1] :]
        return vectors, np.pad(values, (0, rank - len(values)))

    def _spectrum(self) -> Array:
        """All the singular values. Later calls of `leading` reuse the work."""
        return self._singular(min(self._coordinates.shape))[1]

    def _singular(self, rank: int) -> tuple[Array, Array]:
        matrix, accurate = self._coordinates, self._frame.accurate
        if self._known is None or len(self._known[1]) < min(rank, *matrix.shape):
            if self._may_iterate and not accurate and suits_krylov(matrix, rank):
                self._known = krylov_singular(matrix, rank, self.previous)
            else:
                self._known = left_singular(matrix, rank, accurate)
        return self._known[0][:, :rank], self._known[1][:rank]

    def _singular_outside(self, others: Array, rank: int) -> tuple[Array, Array]:
        """Directions in the frame whose parts outside ``others`` are the singular vectors."""
        angles, cosines, _ = np.linalg.svd(self._frame.contract(others), full_matrices=False)
        shrink = 1 - cosines**2
        sines = np.sqrt(np.where(shrink > 1e-12, shrink, 0))

        def scaled(matrix: Array, factors: Array) -> Array:
            return matrix + (angles * (factors - 1)) @ (adjoint(angles) @ matrix)

        vectors, values = left_singular(
            scaled(self._coordinates, sines), rank, self._frame.accurate
        )
        useful = rank_for(values, 0)
        inverse = np.divide(1, sines, out=np.zeros_like(sines), where=sines > 0)
        return scaled(vectors[:, :useful], inverse), values[:useful]

    def _columns(self, matrix: Array, axis: int) -> Array:
        if np.ndim(matrix) != 2 or len(matrix) != self.shape[axis]:
            raise ValueError(f"expected shape ({self.shape[axis]}, k), not {np.shape(matrix)}")
        return np.asarray(matrix)
