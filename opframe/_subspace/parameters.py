"""The linear map from an operator's coefficients to its product with a fixed input."""

from typing import Protocol

import numpy as np
from pylops import LinearOperator

from opframe import _checks
from opframe._operators.base import Operator
from opframe._types import Array, Shape


class Parametrised(Protocol):
    """A subspace or a hull: operators that depend linearly on a flat vector of coefficients."""

    dtype: np.dtype[np.generic]

    @property
    def dims(self) -> Shape: ...

    @property
    def dimsd(self) -> Shape: ...

    def _operator(self, coefficients: Array) -> LinearOperator: ...

    def _gradient(self, u: Array, v: Array) -> Array: ...


class ParameterOperator(Operator):
    """``c ↦ H(c) u``, for the ``size`` coefficients c of a subspace or a hull."""

    def __init__(self, space: Parametrised, size: int, u: Array) -> None:
        self._space = space
        self._u = _checks.signal("u", u, space.dims).copy()
        dtype = np.result_type(space.dtype, self._u.dtype)
        super().__init__(dtype, (size,), space.dimsd, "Parameters")

    def _forward(self, columns: Array) -> Array:
        return np.stack([self._space._operator(c).matvec(self._u) for c in columns.T], axis=1)

    def _backward(self, columns: Array) -> Array:
        u = self._u.astype(columns.dtype, copy=False)
        gradients = [self._space._gradient(u, v) for v in columns.T]
        return np.stack(gradients, axis=1).astype(columns.dtype, copy=False)
