"""Randomised SVD of anything that can multiply, to a rank or to a tolerance."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from opframe import _checks
from opframe._linalg.dense import adjoint, energy, rank_for
from opframe._types import Array

_PROBES = 16
_POWER_STEPS = 2
# The probes only estimate the missed energy, so it is counted this many times.
_MARGIN = 4.0


def truncated_factors(
    operator: Any, rank: int | None, tol: float | None, seed: int
) -> tuple[Array, Array]:
    """Factors with ``left @ right.T`` close to ``operator``."""
    if (rank is None) == (tol is None):
        raise ValueError("give exactly one of rank and tol")
    products = _Products(operator, seed)
    if rank is not None:
        if _checks.integer("rank", rank) > products.full_rank:
            raise ValueError(
                f"rank is {rank}, above the {products.full_rank} that the shape allows"
            )
        size = min(rank + max(_PROBES, rank // 2), products.full_rank)
        span, missed = products.range(size), 0.0
    else:
        tol = _checks.positive("tol", tol, below=1)
        span, missed = _range_for(products, tol)
    vectors, values, rows = np.linalg.svd(adjoint(products.backward(span)), full_matrices=False)
    if tol is not None:
        rank = max(rank_for(values, tol**2 * energy(values) - missed), 1)
    left, right = span @ (vectors[:, :rank] * values[:rank]), rows[:rank].T
    return left.astype(products.dtype), right.astype(products.dtype)


class _Products:
    """Checked products with a matrix or an operator, in double precision."""

    def __init__(self, operator: Any, seed: int) -> None:
        self._forward: Callable[[Array], Array]
        self._backward: Callable[[Array], Array]
        if hasattr(operator, "rmatmat"):
            self._forward, self._backward = operator.matmat, operator.rmatmat
        else:
            if not scipy.sparse.issparse(operator):
                operator = _checks.finite("operator", operator)
            self._forward = lambda columns: operator @ columns
            self._backward = lambda columns: adjoint(adjoint(columns) @ operator)
        if len(operator.shape) != 2 or 0 in operator.shape:
            raise ValueError(f"operator must be a matrix, not of shape {operator.shape}")
        self.shape: tuple[int, int] = operator.shape
        self.full_rank = int(min(self.shape))
        self.dtype = _checks.float_dtype(operator.dtype)
        self._double = np.result_type(self.dtype, np.float64)
        self._random = np.random.default_rng(seed)

    def forward(self, columns: Array) -> Array:
        return self._checked(self._forward(columns.astype(self._double)))

    def backward(self, columns: Array) -> Array:
        return self._checked(self._backward(columns))

    def probe(self, count: int) -> Array:
        return self.forward(self._random.standard_normal((self.shape[1], count)))

    def range(self, size: int) -> Array:
        """Orthonormal columns that nearly span the ``size`` leading left singular vectors."""
        span = np.linalg.qr(self.probe(size))[0]
        for _ in range(_POWER_STEPS):
            span = np.linalg.qr(self.forward(np.linalg.qr(self.backward(span))[0]))[0]
        return span

    def _checked(self, product: Array) -> Array:
        product = _checks.finite("the product with operator", product)
        if product.dtype.kind == "c" and self.dtype.kind != "c":
            raise TypeError(f"operator declares {self.dtype}, but its products are complex")
        return product.astype(self._double, copy=False)


def _range_for(products: _Products, tol: float) -> tuple[Array, float]:
    """Double the range until it misses well under ``tol``; also return the missed energy."""
    probes = products.probe(_PROBES) / np.sqrt(_PROBES)
    size = _PROBES
    while size < products.full_rank:
        span = products.range(size)
        missed = _MARGIN * energy(probes - span @ (adjoint(span) @ probes))
        if missed <= tol**2 * energy(probes) / 4:
            return span, missed
        size *= 2
    return products.range(products.full_rank), 0.0
