"""A layer of 3×3 correlations, with half the products: Winograd's F(4, 3) down the rows."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from opframe._types import Array

# Polynomials are evaluated at these points and at infinity, where a product is one multiplication.
_POINTS = np.array([0, 1, -1, 2, -0.5])
_OUTPUTS, _INPUTS = 4, 6
# So many columns in all keep a run's arrays in the cache.
_RUN = 400


def correlate(planes: Array, taps: Array, spacing: int) -> Array:
    """The "valid" part.

    Args:
        planes: Shape (rows, inputs, columns).
        taps: Shape (3, 3 × inputs, outputs): by row, and then by column and input.
        spacing: That of the taps.
    """
    rows, columns = len(planes) - 2 * spacing, planes.shape[2] - 2 * spacing
    bands, outputs = -(-rows // (_OUTPUTS * spacing)), taps.shape[2]
    if lacking := bands * _OUTPUTS * spacing - rows:
        planes = np.pad(planes, [(0, lacking), (0, 0), (0, 0)])
    spread = np.linalg.inv(_values(_INPUTS)).T.astype(planes.dtype)
    gather = _values(_OUTPUTS).T.astype(planes.dtype)
    factors = np.einsum("pr,rio->poi", _values(3), taps).astype(planes.dtype)[:, None]
    lines = planes.reshape(len(planes) // spacing, -1)
    windows = sliding_window_view(lines, _INPUTS, 0)[::_OUTPUTS].mT
    result = np.empty((bands, _OUTPUTS, spacing * outputs * columns), planes.dtype)
    count = -(-_RUN // (spacing * columns))
    for run in (slice(first, first + count) for first in range(0, bands, count)):
        values = (spread @ windows[run]).reshape(-1, _INPUTS, spacing, *planes.shape[1:])
        beside = sliding_window_view(values, columns, -1)[..., ::spacing, :].swapaxes(3, 4)
        products = factors @ beside.reshape(*values.shape[:3], -1, columns)
        np.matmul(gather, products.reshape(len(values), _INPUTS, -1), out=result[run])
    return result.reshape(-1, outputs, columns)[:rows]


def _values(count: int) -> Array:
    """The matrix that takes so many coefficients of a polynomial to its values."""
    return np.vstack([np.vander(_POINTS, count, increasing=True), np.eye(count)[-1]])
