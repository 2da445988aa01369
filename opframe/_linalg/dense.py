"""Dense building blocks: Gram matrices and orthonormal columns."""

import numpy as np

from opframe._parallel import thread_map
from opframe._types import Array

_GRAM_BLOCK = 2**21


def adjoint(matrix: Array) -> Array:
    """The conjugate transpose; a view for real input, so that BLAS sees ``X.T @ X``."""
    return matrix.conj().T if matrix.dtype.kind == "c" else matrix.T


def energy(array: Array) -> float:
    """The squared Frobenius norm."""
    flat = array.ravel(order="K")
    return float(np.vdot(flat, flat).real)


def gram(matrix: Array) -> Array:
    """``matrixᴴ matrix``, in blocks of rows on the worker threads."""
    step = max(_GRAM_BLOCK // max(matrix.shape[1], 1), matrix.shape[1])
    blocks = [matrix[start : start + step] for start in range(0, max(len(matrix), 1), step)]
    products = thread_map(lambda block: adjoint(block) @ block, blocks)
    total = next(products)
    for product in products:
        total += product
    return total


def times(batch: Array, matrix: Array) -> Array:
    """``batch @ matrix``, as a single product."""
    count, rows, size = batch.shape
    return (batch.reshape(count * rows, size) @ matrix).reshape(count, rows, matrix.shape[1])


def triangle(matrix: Array) -> Array:
    """A matrix with no more rows than columns and the same Gram matrix (batches too)."""
    if matrix.shape[-2] <= matrix.shape[-1]:
        return matrix
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def orthonormalize(columns: Array) -> tuple[Array, Array]:
    """A QR factorisation that is cheap when the columns are nearly orthonormal already."""
    products = gram(columns)
    identity = np.eye(len(products), dtype=columns.dtype)
    defect = np.linalg.norm(products - identity)
    if defect < 1e-13:
        return columns, identity
    if defect < 0.5:
        upper = adjoint(np.linalg.cholesky(products))
        return columns @ np.linalg.inv(upper), upper
    orthonormal, upper = np.linalg.qr(columns)
    return orthonormal, upper


def complete(columns: Array, count: int) -> Array:
    """Extend orthonormal columns to ``count`` of them, in a repeatable way."""
    rows, present = columns.shape
    if present >= count:
        return columns
    filler = np.random.default_rng(0).standard_normal((rows, count - present))
    extra = np.linalg.qr(np.hstack([columns, filler]))[0][:, present:]
    return np.hstack([columns, extra])


def column_space(matrix: Array) -> Array:
    """An orthonormal basis of the span of the columns, without directions at rounding level."""
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return vectors[:, values > 1e-14 * values.max(initial=0)]


def rank_for(values: Array, allowed: float) -> int:
    """How many of the descending singular ``values`` leave at most ``allowed`` energy behind."""
    return int(np.count_nonzero(np.cumsum(values[::-1] ** 2) > allowed))
