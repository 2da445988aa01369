"""Means and extremes over the box around each pixel, several times faster than SciPy's filters."""

import math

import numpy as np

from opframe._types import Array, Shape


def box_mean(image: Array, side: int = 3) -> Array:
    """For an odd ``side``, with the image mirrored at its border."""
    flat, steps, inside = _flattened(image, side)
    for step in steps:
        length = len(flat) - (side - 1) * step
        total = flat[:length].copy()
        for shift in range(step, side * step, step):
            total += flat[shift : shift + length]
        flat = total
    return np.lib.stride_tricks.as_strided(flat, *inside) / side**image.ndim


def box_extreme(image: Array, extreme: np.ufunc, side: int = 3) -> Array:
    """The least or the greatest, for an odd ``side``."""
    flat, steps, inside = _flattened(image, side)
    for step in steps:
        covered = 1
        while more := min(covered, side - covered):
            flat, covered = extreme(flat[: -more * step], flat[more * step :]), covered + more
    return np.lib.stride_tricks.as_strided(flat, *inside)


def _flattened(image: Array, side: int) -> tuple[Array, list[int], tuple[Shape, Shape]]:
    """The padded image as one line, the step of each axis, and the boxes' shape and strides."""
    padded = np.ascontiguousarray(np.pad(image, side // 2, "symmetric"))
    steps = [math.prod(padded.shape[axis + 1 :]) for axis in range(image.ndim)]
    return padded.ravel(), steps, (image.shape, tuple(step * image.itemsize for step in steps))
