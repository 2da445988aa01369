"""The hull and the simplex as PyProximal operators."""

import numpy as np

from opframe import _checks
from opframe._hull.contract import Polytope
from opframe._hull.simplex import project_simplex
from opframe._registry import resolve
from opframe._subspace.proximal import Indicator
from opframe._types import Array


class HullIndicator(Indicator):
    """The convex hull of flat cores."""

    def __init__(self, cores: Array) -> None:
        super().__init__(cores.shape[1], "a core's (for weights, use hull.simplex)", cores.dtype)
        self._cores, self._polytope = cores, Polytope(cores)

    def _project(self, point: Array) -> Array:
        return self._polytope.nearest(point, resolve("hull_solver", "fista")).weights @ self._cores


class SimplexIndicator(Indicator):
    """Non-negative weights that sum to 1."""

    def __init__(self, count: int) -> None:
        super().__init__(count, "one weight per sample", np.float64)

    def _project(self, point: Array) -> Array:
        return project_simplex(_checks.real("x", point))
