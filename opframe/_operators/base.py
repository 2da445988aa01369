"""What all of opframe's operators share: precision, batches and flat results."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from pylops import LinearOperator

from opframe import _checks
from opframe._types import Array, Shape


class Operator(LinearOperator):
    """A PyLops operator defined by its action on the columns of a matrix.

    The result has the wider of the operator's and the input's type. Subclasses get their input
    in that precision, and a real operator only ever gets real input.
    """

    def __init__(self, dtype: Any, dims: Shape, dimsd: Shape, name: str) -> None:
        # PyLops would reshape a flat vector to the other side's N-d shape, which breaks solvers.
        forceflat = True if (len(dims) == 1) != (len(dimsd) == 1) else None
        super().__init__(dtype=dtype, dims=dims, dimsd=dimsd, forceflat=forceflat, name=name)

    @abstractmethod
    def _forward(self, columns: Array) -> Array: ...

    @abstractmethod
    def _backward(self, columns: Array) -> Array: ...

    def _matvec(self, x: Array) -> Array:
        return self._apply(self._forward, x.reshape(-1, 1)).ravel()

    def _rmatvec(self, x: Array) -> Array:
        return self._apply(self._backward, x.reshape(-1, 1)).ravel()

    def _matmat(self, X: Any, pool: Any = None) -> Array:
        return self._apply(self._forward, X)

    def _rmatmat(self, X: Any, pool: Any = None) -> Array:
        return self._apply(self._backward, X)

    def _apply(self, action: Callable[[Array], Array], columns: Any) -> Array:
        columns = columns.toarray() if scipy.sparse.issparse(columns) else np.asarray(columns)
        dtype = _checks.float_dtype(np.result_type(self.dtype, columns.dtype))
        columns = columns.astype(dtype, copy=False)
        if dtype.kind == "c" and self.dtype.kind != "c":
            return action(columns.real) + 1j * action(columns.imag)
        return action(columns)


def by_column(action: Callable[[Array], Array], columns: Array, dims: Shape) -> Array:
    """Apply a map between N-d arrays to each column of a matrix."""
    results = [action(column.reshape(dims)).reshape(-1, 1) for column in columns.T]
    return results[0] if len(results) == 1 else np.hstack(results)
