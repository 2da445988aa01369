"""Short coordinates for long vectors, so that a fit touches the vectors themselves only twice."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg

from opframe._linalg.dense import adjoint, triangle
from opframe._linalg.stack import Stack
from opframe._types import Array

# A direction is dropped below this share of the energy (one pass) or of the norm (accurate).
_NEGLIGIBLE = 1e-14
_DIRECT_QR_FLOPS = 2**25
_ONE_BLOCK = 2**19
_KEPT_RESTRICTIONS = 64


class NotFiniteError(ArithmeticError):
    """The vectors hold NaN or Inf, or their squares overflow."""


@dataclass(frozen=True, eq=False)
class _Solve:
    """The inverse of a triangular matrix, placed on the rows ``pivots`` of a taller one."""

    upper: Array
    pivots: Array
    rows: int

    def __matmul__(self, matrix: Array) -> Array:
        product = np.zeros((self.rows, matrix.shape[1]), np.result_type(self.upper, matrix))
        product[self.pivots] = scipy.linalg.solve_triangular(self.upper, matrix, check_finite=False)
        return product


@dataclass(frozen=True, eq=False)
class Frame:
    """Orthonormal columns ``stack @ mixing`` that are never formed.

    Without ``mixing`` the stack itself is orthonormal, and without a stack it is the identity.
    """

    size: int
    accurate: bool
    stack: Stack | None = None
    mixing: "Array | _Solve | None" = None
    _restrictions: dict[bytes, tuple["Frame", Array]] = field(default_factory=dict)

    def expand(self, coordinates: Array) -> Array:
        if self.stack is None:
            return coordinates
        return self.stack @ (coordinates if self.mixing is None else self.mixing @ coordinates)

    def contract(self, vectors: Array) -> Array:
        """The coordinates of the vectors' projections on the frame."""
        if self.stack is None:
            return vectors
        products = self.stack.contract(vectors)
        return products if self.mixing is None else adjoint(self._dense_mixing) @ products

    @cached_property
    def _dense_mixing(self) -> Any:
        mixing = self.mixing
        return mixing @ np.eye(len(mixing.pivots)) if isinstance(mixing, _Solve) else mixing

    def outside(self, basis: Array, inside: Array, coordinates: Array) -> Array:
        """Rows of ``coordinates`` mapped to short rows as long as their parts outside ``basis``.

        Args:
            basis: Orthonormal columns.
            inside: ``basisᴴ frame``.
            coordinates: One vector per row.
        """
        if self.stack is None:
            return coordinates - (coordinates @ inside.T) @ basis.T
        return coordinates @ self.stack.residual_triangle(basis, inside, self._dense_mixing).T

    def restrict(self, index: Array, coordinates: Array) -> tuple["Frame", Array]:
        """A frame for the increasing rows ``index``, and ``coordinates`` carried over to it."""
        if self.stack is None:
            return Frame(len(index), self.accurate), coordinates[index]
        # A constraint asks for the same rows in every sweep.
        key = index.tobytes()
        found = self._restrictions.get(key) or compress(self.stack.take(index), self.accurate)
        if len(self._restrictions) < _KEPT_RESTRICTIONS:
            self._restrictions[key] = found
        frame, columns = found
        return frame, columns @ (coordinates if self.mixing is None else self.mixing @ coordinates)


def compress(stack: Stack, accurate: bool) -> tuple[Frame, Array]:
    """A frame for the columns of ``stack``, and their coordinates in it.

    One pass resolves each column to about 1e-7 of its norm. An accurate frame takes up to two
    passes, and resolves them to rounding level.
    """
    rows, columns = stack.shape
    if rows <= columns:
        return Frame(rows, accurate), _finite(stack.toarray())
    if rows * columns <= _ONE_BLOCK:
        stack = Stack([stack.toarray()])
        if accurate and rows * columns**2 <= _DIRECT_QR_FLOPS:
            return _graded(stack, triangle(_finite(stack.toarray())))
    products = _finite(stack.gram())
    norms = _usable(np.sqrt(products.diagonal().real))
    products /= norms
    products /= norms[:, None]
    coordinates, pivots = _pivoted_cholesky(products)
    coordinates *= norms
    frame = Frame(rows, False, stack, _Solve(coordinates[:, pivots], pivots, columns))
    return refine(frame, coordinates) if accurate else (frame, coordinates)


def refine(frame: Frame, coordinates: Array) -> tuple[Frame, Array]:
    """Make the result of a one-pass `compress` accurate, by a pass over what it left out."""
    if frame.stack is None or not isinstance(frame.mixing, _Solve):
        return Frame(frame.size, True), coordinates
    pivots, rank = frame.mixing.pivots, len(coordinates)
    rest = np.setdiff1d(np.arange(coordinates.shape[1]), pivots)
    scales = np.sqrt(_NEGLIGIBLE) * _usable(np.linalg.norm(coordinates[:, rest], axis=0))
    inverse = frame._dense_mixing[pivots]
    split = partial(_amplified, pivots, rest, inverse, coordinates[:, rest], scales)
    second = _pivoted_cholesky(frame.stack.gram(split))[0]
    factor = second[:, :rank] @ coordinates
    factor[:, rest] += second[:, rank:] * scales
    return _graded(frame.stack, factor)


def _amplified(
    pivots: Array, rest: Array, inverse: Array, known: Array, scales: Array, block: Array
) -> Array:
    """Rows of the first frame, beside what it misses of the other columns, at a like size."""
    first = block[:, pivots] @ inverse
    missed = block[:, rest]
    missed -= first @ known
    missed /= scales
    return np.hstack([first, missed])


def _pivoted_cholesky(products: Array) -> tuple[Array, Array]:
    """A short R with ``Rᴴ R = products``, and the columns on which it is triangular."""
    (pstrf,) = scipy.linalg.get_lapack_funcs(("pstrf",), (products,))
    factor, pivots, rank, _ = pstrf(adjoint(products), tol=_NEGLIGIBLE, overwrite_a=True)
    return np.tril(factor[:rank].T)[np.argsort(pivots)].T, pivots[:rank] - 1


def _graded(stack: Stack, factor: Array) -> tuple[Frame, Array]:
    """The accurate frame of a stack, from a matrix with the same inner products."""
    # Singular vectors grade the frame: the rounding of a weak direction never reaches a strong one.
    norms = _usable(_finite(np.linalg.norm(factor, axis=0)))
    _, values, rows = np.linalg.svd(factor / norms, full_matrices=False)
    keep = values > _NEGLIGIBLE * values.max(initial=0)
    mixing = adjoint(rows[keep] / norms) / values[keep]
    return Frame(stack.shape[0], True, stack, mixing), values[keep, None] * rows[keep] * norms


def _usable(norms: Array) -> Array:
    return np.where(norms > 0, norms, 1)


def _finite(array: Array) -> Array:
    if not np.isfinite(array).all():
        raise NotFiniteError
    return array
