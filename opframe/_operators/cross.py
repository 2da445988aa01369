"""Adaptive cross approximation of many blocks at once, from a few of their rows and columns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from opframe._types import Array

Entries = Callable[[Array, Array], Array]
Allowance = Callable[[Array], Array]

# The stopping rule only estimates the error, so it aims at this share of the allowed energy.
_CROSS_SHARE = 0.01
_TRUNCATION_SHARE = 0.8


def cross_factors(
    entries: Entries, rows: Array, columns: Array, allowance: Allowance, dtype: Any
) -> tuple[Array, Array]:
    """Factors (B, s, K) of the blocks ``entries(rows[b], columns[b])``.

    Args:
        entries: The matrix at index arrays that broadcast.
        rows: Shape (B, s).
        columns: Shape (B, s).
        allowance: Maps the energy of each block to the squared error allowed in it.
        dtype: The type in which to compute.
    """
    count, size = rows.shape
    every = np.arange(count)
    # Random probes catch the parts of a block that the pivots' path never comes near.
    probe_rows, probe_columns = np.random.default_rng(0).integers(size, size=(2, 2 * size))
    probes = entries(rows[:, probe_rows], columns[:, probe_columns])
    left, right = np.zeros((2, count, 8, size), dtype)
    unused, energies = np.ones((count, size), bool), np.zeros(count)
    pivot, going = probe_rows[np.abs(probes).argmax(axis=1)], np.ones(count, bool)
    for step in range(size):
        if step == left.shape[1]:
            left, right = (np.concatenate([f, np.zeros_like(f)], axis=1) for f in (left, right))
        row = entries(rows[every, pivot, None], columns)
        row -= (left[every, None, :step, pivot] @ right[:, :step])[:, 0]
        peak = np.abs(row).argmax(axis=1)
        column = entries(rows, columns[every, peak, None])
        column -= (right[every, None, :step, peak] @ left[:, :step])[:, 0]
        height = row[every, peak, None]
        row = np.divide(row, height, out=np.zeros_like(row), where=going[:, None] & (height != 0))
        overlaps = (left[:, :step] @ column.conj()[..., None]) * (
            right[:, :step] @ row.conj()[..., None]
        )
        added = _energies(column) * _energies(row)
        energies += added + 2 * overlaps.real.sum(axis=(1, 2))
        left[:, step], right[:, step] = column * going[:, None], row
        probes -= column[:, probe_rows] * row[:, probe_columns]
        unused[every, pivot] = False

        limit = np.maximum(_CROSS_SHARE * allowance(energies), 1e-29 * energies)
        going &= (added > limit) | (_energies(probes) * size / 2 > limit)
        if not going.any():
            break
        along_column = np.where(unused, np.abs(column), -1).argmax(axis=1)
        worst_probe = probe_rows[np.where(unused[:, probe_rows], np.abs(probes), -1).argmax(axis=1)]
        pivot = np.where(added > limit, along_column, worst_probe)
    left_span, left_upper = np.linalg.qr(left[:, : step + 1].mT)
    right_span, right_upper = np.linalg.qr(right[:, : step + 1].mT)
    short_left, short_right = truncated(left_upper @ right_upper.mT, allowance)
    return left_span @ short_left, right_span @ short_right


def truncated(blocks: Array, allowance: Allowance) -> tuple[Array, Array]:
    """Factors of dense blocks by SVD, with the one rank that suffices for all of them."""
    vectors, values, rows = np.linalg.svd(blocks)
    tails = np.cumsum(values[:, ::-1] ** 2, axis=1)
    allowed = _TRUNCATION_SHARE * allowance(tails[:, -1])
    rank = int((tails > allowed[:, None]).sum(axis=1).max())
    return vectors[..., :rank] * values[:, None, :rank], rows[:, :rank].mT


def _energies(vectors: Array) -> Array:
    return np.vecdot(vectors, vectors).real
