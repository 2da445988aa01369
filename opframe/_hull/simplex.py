"""The probability simplex."""

import numpy as np

from opframe._types import Array


def project_simplex(vector: Array) -> Array:
    """The nearest point with non-negative entries that sum to 1, exact at any scale."""
    # Only entries within 1 of the largest can stay positive, and shifting keeps their digits.
    shifted = np.maximum(vector - vector.max(), -1.0, dtype=np.float64)
    descending = np.sort(shifted)[::-1]
    threshold = ((descending.cumsum() - 1) / np.arange(1, len(vector) + 1)).max()
    weights = np.maximum(shifted - threshold, 0)
    return weights / weights.sum()
