"""Frequency grids and finite differences, in any number of dimensions."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.fft

from opframe._types import Array, Region, Shape


def frequencies(shape: Shape) -> list[Array]:
    """Cycles per pixel along each axis of a real transform, shaped to broadcast."""
    axes = [np.fft.fftfreq(size) for size in shape[:-1]] + [np.fft.rfftfreq(shape[-1])]
    return list(np.meshgrid(*axes, indexing="ij", sparse=True))


def cosine_frequencies(shape: Shape) -> list[Array]:
    """Cycles per pixel along each axis of a cosine transform, shaped to broadcast."""
    axes = [np.arange(size) / (2 * size) for size in shape]
    return list(np.meshgrid(*axes, indexing="ij", sparse=True))


def roughness(axes: Sequence[Array]) -> Array:
    """The eigenvalues of ∇ᵀ∇ at the given frequencies."""
    return np.asarray(sum(4 * np.sin(np.pi * axis) ** 2 for axis in axes))


def spectra(kernels: Array, origin: Shape, shape: Shape) -> Array:
    """Exact samples, on the grid of a real transform, of the last axes' Fourier series.

    Kernels wider than the grid wrap around it, and are not cut.
    """
    axes = tuple(range(-len(shape), 0))
    wrapped = np.zeros((*kernels.shape[: -len(shape)], *shape), kernels.dtype)
    starts = [range(0, kernels.shape[axis], shape[axis]) for axis in axes]
    for corner in itertools.product(*starts):
        piece = kernels[trailing(box(corner, shape))]
        wrapped[trailing(map(slice, piece.shape[-len(shape) :]))] += piece
    return scipy.fft.rfftn(np.roll(wrapped, [-index for index in origin], axes), axes=axes)


def box(corner: Sequence[int], shape: Sequence[int]) -> Region:
    """The region of the given shape whose first pixel is ``corner``."""
    return tuple(slice(first, first + size) for first, size in zip(corner, shape, strict=True))


def trailing(region: Iterable[slice]) -> Any:
    """The index of a region of the last axes."""
    return (..., *region)


def gradient(image: Array) -> Array:
    """Forward differences along each axis, stacked; zero at the far border."""
    slopes = np.zeros((image.ndim, *image.shape), image.dtype)
    for axis, slope in enumerate(slopes):
        slope.swapaxes(0, axis)[:-1] = np.diff(image, axis=axis).swapaxes(0, axis)
    return slopes


def gradient_adjoint(slopes: Array) -> Array:
    """The adjoint of ``gradient``."""
    image = np.zeros(slopes.shape[1:], slopes.dtype)
    for axis, slope in enumerate(slopes):
        inner, lines = slope.swapaxes(0, axis)[:-1], image.swapaxes(0, axis)
        lines[:-1] -= inner
        lines[1:] += inner
    return image


def inner(first: Array, second: Array) -> float:
    """The inner product, summed in double precision and in an order that threads cannot change."""
    return float(np.sum(first * second, dtype=np.float64))
