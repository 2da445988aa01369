"""A constraint that keeps every basis vector symmetric. Copy this package to start your own."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opframe.plugins import Plugin, View, hookimpl

OPFRAME_API = 1


class Symmetric:
    """Vectors that do not change when they are flipped about their centre.

    Args:
        axes: The axes to flip together. All of them, the default, is a half-turn in 2-D.
    """

    def __init__(self, axes: Sequence[int] | None = None) -> None:
        self.axes = None if axes is None else tuple(axes)

    def ranks(self, view: View) -> range:
        """Optional: there is one free entry per mirror pair, so no more vectors than that."""
        return range(len(self._pairs(view)[0]) + 1)

    def basis(self, view: View, rank: int) -> NDArray[Any]:
        """Fold each mirror pair into one coordinate, solve there, and unfold."""
        first, second = self._pairs(view)
        scale = np.where(first == second, 1, np.sqrt(2))[:, None]
        folded = view.map(lambda columns: (columns[first] + columns[second]) * scale / 2)
        basis = np.empty((view.shape[0], rank), view.dtype)
        basis[first] = basis[second] = folded.leading(rank)[0] / scale
        return basis

    def _pairs(self, view: View) -> tuple[NDArray[Any], NDArray[Any]]:
        index = np.arange(view.shape[0])
        mirror = np.flip(index.reshape(view.domain.dims), self.axes).ravel()
        return index[index <= mirror], mirror[index <= mirror]


@hookimpl
def opframe_constraints() -> Iterator[Plugin]:
    yield Plugin("symmetric", Symmetric)
