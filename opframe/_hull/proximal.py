"""The hull as a PyProximal operator, on cores or on weights."""

import warnings

import numpy as np

from opframe import _checks
from opframe._errors import OpframeWarning
from opframe._hull.contract import Polytope
from opframe._hull.simplex import project_simplex
from opframe._registry import resolve
from opframe._subspace.proximal import Indicator
from opframe._types import Array


class SimplexIndicator(Indicator):
    """Non-negative weights that sum to 1."""

    def __init__(self, count: int) -> None:
        super().__init__({count: "one weight per sample"}, np.float64)

    def _project(self, point: Array) -> Array:
        return project_simplex(_checks.real("x", point.ravel()))


class HullIndicator(Indicator):
    """The convex hull of flat cores; for a point with one entry per sample, the simplex."""

    def __init__(self, cores: Array) -> None:
        super().__init__({len(cores): "weights", cores.shape[1]: "a core"}, cores.dtype)
        self._cores, self._polytope = cores, Polytope(cores)

    def _project(self, point: Array) -> Array:
        count, size = self._cores.shape
        if point.size != size:
            return project_simplex(_checks.real("x", point.ravel()))
        if count == size and point.ndim == 1:
            warnings.warn(
                f"a core and the weights both have {size} entries here, and hull.prox takes x for "
                "a core; for weights, use hull.simplex",
                OpframeWarning,
                stacklevel=3,
            )
        nearest = self._polytope.nearest(point.ravel(), resolve("hull_solver", "fista"))
        return nearest.weights @ self._cores
