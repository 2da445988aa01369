"""Closed convex sets as PyProximal operators."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pyproximal import ProxOperator

from opframe import _checks
from opframe._linalg.dense import adjoint
from opframe._subspace.basis import Basis
from opframe._types import Array


class Indicator(ProxOperator, ABC):
    """The indicator of a set, whose proximal map is the Euclidean projection for any step.

    Args:
        forms: The numbers of entries that a point may have, and what it then is.
        dtype: The precision in which the set is known.
    """

    def __init__(self, forms: Mapping[int, str], dtype: Any) -> None:
        super().__init__(None, False)
        self._forms, self._eps = forms, np.finfo(dtype).eps

    @abstractmethod
    def _project(self, point: Array) -> Array: ...

    def __call__(self, x: Array) -> bool:
        """Whether ``x`` lies in the set, as with PyProximal's own indicators."""
        nearest = self.prox(x, 1.0)
        slack = np.sqrt(max(self._eps, np.finfo(nearest.dtype).eps))
        return bool(np.linalg.norm(nearest - x) <= slack * np.linalg.norm(x))

    def prox(self, x: Array, tau: Any, **kwargs: Any) -> Array:
        if np.any(np.asarray(tau) <= 0):
            raise ValueError("tau must be positive")
        point = _checks.finite("x", x)
        if point.size not in self._forms:
            forms = " or ".join(f"{form} ({size} entries)" for size, form in self._forms.items())
            raise ValueError(f"x must be {forms}, but it has {point.size} entries")
        nearest = self._project(point).reshape(point.shape)
        complex_result = nearest.dtype.kind == "c"
        return nearest.astype(
            np.result_type(point, np.complex64) if complex_result else point.dtype
        )


class SubspaceIndicator(Indicator):
    """The matrices ``E @ core @ F.T``. Every core is in the subspace already."""

    def __init__(
        self, left: Sequence[Basis], right: Sequence[Basis], pairs: Sequence[tuple[int, int]]
    ) -> None:
        self._left, self._right, self._pairs = left, right, pairs
        self._rows, self._columns = _spans(left), _spans(right)
        self._shape = self._rows[-1].stop, self._columns[-1].stop
        self._core_size = sum(left[row].rank * right[column].rank for row, column in pairs)
        forms = {self._core_size: "a core", self._shape[0] * self._shape[1]: "a dense T(H)"}
        super().__init__(forms, left[0].vectors.dtype)

    def _project(self, point: Array) -> Array:
        if point.size == self._core_size:
            return point
        matrix = point.reshape(self._shape)
        nearest = np.zeros(self._shape, np.result_type(point, self._left[0].vectors.dtype))
        for row, column in self._pairs:
            left, right = (
                np.asarray(b.vectors) @ b.inverse for b in (self._left[row], self._right[column])
            )
            block = self._rows[row], self._columns[column]
            nearest[block] = left @ (adjoint(left) @ matrix[block] @ right.conj()) @ right.T
        return nearest


def _spans(bases: Sequence[Basis]) -> list[slice]:
    edges = itertools.accumulate((basis.vectors.shape[0] for basis in bases), initial=0)
    return list(itertools.starmap(slice, itertools.pairwise(edges)))
