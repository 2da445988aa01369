"""A basis that is given, not learnt."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from opframe import _checks
from opframe._constraints.rows import on_rows
from opframe._constraints.view import View
from opframe._types import Array, Shape


class Fixed:
    """The first vectors of a given basis, or the lowest frequencies of the DCT.

    Args:
        basis: ``"dct"``, or independent columns (m, p), which need not be orthonormal.
    """

    def __init__(self, basis: ArrayLike | str = "dct") -> None:
        self._given = None
        if isinstance(basis, str):
            _checks.one_of("basis", basis, ["dct"])
        else:
            self._given = _checks.finite("basis", basis)
            if self._given.ndim < 2 or not self._given.size:
                raise ValueError(f"basis must have shape (m, p), not {self._given.shape}")

    def ranks(self, view: View) -> range:
        return range((view.shape[0] if self._given is None else self._columns(view).shape[1]) + 1)

    def basis(self, view: View, rank: int) -> Array:
        return (
            _dct(view.domain.dims, rank) if self._given is None else self._columns(view)[:, :rank]
        )

    def _columns(self, view: View) -> Array:
        assert self._given is not None
        columns = on_rows("basis", self._given, view, columns=True)
        return columns if view.domain.index is None else _independent(columns)


def _independent(columns: Array) -> Array:
    """The columns that still add a clearly new direction after restriction to a cluster."""
    kept: list[int] = []
    for position in np.flatnonzero(columns.any(axis=0)).tolist():
        trial = columns[:, [*kept, position]]
        if len(kept) < len(columns) and np.linalg.cond(trial / np.linalg.norm(trial, axis=0)) < 1e6:
            kept.append(position)
    return columns[:, kept]


def _dct(dims: Shape, rank: int) -> Array:
    """The orthonormal DCT-II functions with the fewest oscillations over the domain."""
    orders = np.indices([min(size, rank) for size in dims]).reshape(len(dims), -1)
    orders = orders[:, np.argsort((orders**2).sum(axis=0), kind="stable")[:rank]]
    waves = [
        np.cos(np.pi * np.outer(np.arange(size) + 0.5, order) / size)
        * np.sqrt((2 - (order == 0)) / size)
        for size, order in zip(dims, orders, strict=True)
    ]
    return functools.reduce(lambda outer, inner: (outer[:, None] * inner).reshape(-1, rank), waves)
