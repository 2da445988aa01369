"""A constraint that keeps every entry of a basis non-negative."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opframe.plugins import Plugin, View, hookimpl

OPFRAME_API = 1

_WORST_CONDITION = 1e3


class NonNegative:
    """Vectors with no negative entry, by semi-non-negative matrix factorisation.

    Args:
        steps: The rounds of block descent in each ALS step.
    """

    def __init__(self, steps: int = 30) -> None:
        if not isinstance(steps, int) or steps < 1:
            raise ValueError(f"steps must be a positive integer, not {steps!r}")
        self.steps = steps

    def basis(self, view: View, rank: int) -> NDArray[Any]:
        if view.dtype.kind == "c":
            raise TypeError("a non-negative basis needs a real family")
        basis = _start(view, rank) if view.previous is None else view.previous
        for _ in range(self.steps):
            better = _descend(view, basis)
            if np.linalg.cond(better) > _WORST_CONDITION:
                break
            basis = better
        return basis


def _start(view: View, rank: int) -> NDArray[Any]:
    """The leading vectors, lifted by the first, which is one-signed for most real families."""
    vectors = view.leading(rank)[0]
    vectors = vectors * np.where(vectors.sum(axis=0) < 0, -1, 1)
    for lift in (np.abs(vectors[:, :1]), 0):
        basis = np.maximum(vectors + lift, 0)
        if np.linalg.cond(basis) < _WORST_CONDITION:
            return basis / np.linalg.norm(basis, axis=0)
    return np.eye(len(vectors), rank)


def _descend(view: View, basis: NDArray[Any]) -> NDArray[Any]:
    """Lower ‖M − B C‖: the best C of any sign, then each column of B ≥ 0 in turn."""
    weights = np.linalg.solve(basis.T @ basis, view.rmatmat(basis).T)
    targets, products = view.matmat(weights.T), weights @ weights.T
    basis = np.array(basis, order="F")
    for k in np.flatnonzero(products.diagonal() > 1e-20 * products.trace()):
        column = np.maximum(
            basis[:, k] + (targets[:, k] - basis @ products[:, k]) / products[k, k], 0
        )
        if column.any():
            basis[:, k] = column
    return basis / np.linalg.norm(basis, axis=0)


@hookimpl
def opframe_constraints() -> Iterator[Plugin]:
    yield Plugin("nonnegative", NonNegative)
