"""The data term of a blind problem, in the form that PyProximal's PALM solvers take."""

import math

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator
from pyproximal.utils.bilinear import BilinearOperator

from opframe import _checks
from opframe._operators.norm import squared_norm
from opframe._subspace.parameters import ParameterOperator, Parametrised
from opframe._types import Array


class BilinearMisfit(BilinearOperator):
    """``½‖H(y) x − data‖²`` for a flat image x and flat coefficients y.

    PALM never passes its starting point to ``updatex`` or ``updatey``, but it asks for a step size
    before each gradient. So ``lx`` and ``ly`` also record their argument.
    """

    def __init__(self, space: Parametrised, start: Array, data: ArrayLike) -> None:
        super().__init__()
        self._space = space
        self._data = _checks.signal("data", data, space.dimsd)
        self.sizex, self.sizey = math.prod(space.dims), len(start)
        self.x, self.y = np.zeros(self.sizex, self._data.dtype), start
        self._real_coefficients = start.dtype.kind != "c"
        self._cached: tuple[Array, LinearOperator] | None = None

    def __call__(self, x: Array, y: Array | None = None) -> float:
        if y is None:
            x, y = x[: self.sizex], x[self.sizex :]
        return float(np.linalg.norm(self._residual(x, y)) ** 2 / 2)

    def gradx(self, x: Array) -> Array:
        return self._operator(self.y).rmatvec(self._residual(x, self.y)).reshape(x.shape)

    def grady(self, y: Array) -> Array:
        return self._coefficient_gradient(self.x, self._residual(self.x, y)).reshape(y.shape)

    def grad(self, x_or_y: Array) -> Array:
        x, y = x_or_y[: self.sizex], x_or_y[self.sizex :]
        residual = self._residual(x, y)
        return np.hstack(
            [self._operator(y).rmatvec(residual), self._coefficient_gradient(x, residual)]
        )

    def lx(self, x: Array) -> float:
        """The Lipschitz constant of the step in the coefficients, for the image ``x``."""
        self.updatex(x)
        return squared_norm(self._parameters(x)) or 1.0

    def ly(self, y: Array) -> float:
        """The Lipschitz constant of the step in the image, for the coefficients ``y``."""
        self.updatey(y)
        return squared_norm(self._operator(y)) or 1.0

    def _operator(self, y: Array) -> LinearOperator:
        y = _checks.signal("y", np.ravel(y), (self.sizey,))
        if self._cached is None or not np.array_equal(self._cached[0], y):
            self._cached = y.copy(), self._space._operator(y)
        return self._cached[1]

    def _parameters(self, x: Array) -> LinearOperator:
        return ParameterOperator(self._space, self.sizey, x)

    def _residual(self, x: Array, y: Array) -> Array:
        return self._operator(y).matvec(x.ravel()) - self._data

    def _coefficient_gradient(self, x: Array, residual: Array) -> Array:
        gradient = self._parameters(x).rmatvec(residual)
        return gradient.real if self._real_coefficients else gradient
