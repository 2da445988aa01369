"""Matching an array that a user gave for a whole side to the rows of a view."""

from opframe._constraints.view import View
from opframe._types import Array


def on_rows(name: str, array: Array, view: View, columns: bool = False) -> Array:
    """The entries of ``array`` for the view's rows, flat; ``columns`` keeps the last axis.

    A block-structured side sees the array once per cluster, at the cluster's own indices.
    """
    domain = view.domain
    shape = array.shape[:-1] if columns else array.shape
    flat = array.reshape(-1, array.shape[-1]) if columns else array.ravel()
    if domain.index is None:
        if shape in (domain.dims, (domain.size,)):
            return flat
        expected = f"shape {domain.dims}"
    else:
        if shape == (domain.whole,):
            return flat[domain.index]
        expected = f"one entry per point ({domain.whole})"
    raise ValueError(f"{name} has shape {array.shape}, but a vector on its side has {expected}")
