"""The exact best vectors for groups of rows that do not overlap."""

from collections.abc import Sequence

import numpy as np

from opframe._constraints.view import View
from opframe._linalg.dense import column_space
from opframe._types import Array


def best_on(view: View, index: Array, most: int, earlier: Array | None) -> tuple[Array, Array]:
    """Up to ``most`` vectors on the rows ``index``, orthogonal to ``earlier``, with values."""
    others = None if earlier is None else column_space(earlier[index])
    room = len(index) - (0 if others is None else others.shape[1])
    return view.rows(index).leading(min(most, room), others)


def share_out(
    view: View, groups: Sequence[Array], rank: int, earlier: Array | None = None
) -> Array:
    """The ``rank`` strongest vectors that each live on one group; fewer if there is no room."""
    found = [best_on(view, index, rank, earlier) for index in groups]
    owners = np.repeat(np.arange(len(groups)), [len(values) for _, values in found])
    strongest = np.argsort(-np.concatenate([values for _, values in found]), kind="stable")[:rank]
    counts = np.bincount(owners[strongest], minlength=len(groups))
    parts = [vectors[:, :count] for (vectors, _), count in zip(found, counts, strict=True)]
    return embed(view, groups, parts)


def embed(view: View, groups: Sequence[Array], parts: Sequence[Array]) -> Array:
    """Full-length vectors that hold each part on its group's rows, and exact zeros elsewhere."""
    basis = np.zeros((view.shape[0], sum(part.shape[1] for part in parts)), view.dtype)
    start = 0
    for index, part in zip(groups, parts, strict=True):
        basis[index, start : start + part.shape[1]] = part
        start += part.shape[1]
    return basis
