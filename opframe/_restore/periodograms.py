"""Local power spectra of an image, and what a blur and white noise contribute to them."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from opframe._restore.fourier import box, frequencies, trailing
from opframe._types import Array, Shape


class PatchGrid:
    """The frequencies of a tapered patch, less the lowest and those that symmetry repeats.

    Patches are differenced first, which flattens a photograph's spectrum so that little power
    leaks through the taper. What does leak is modelled.
    """

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.fine_shape = tuple(2 * size for size in shape)
        tapers = [np.sin(np.pi * (np.arange(size) + 0.5) / size) for size in shape]
        tapers = [taper / np.linalg.norm(taper) for taper in tapers]
        lags = [scipy.fft.irfft(np.abs(scipy.fft.rfft(t, 2 * len(t))) ** 2) for t in tapers]
        self.taper = functools.reduce(np.multiply.outer, tapers)
        self._lag_window = functools.reduce(np.multiply.outer, lags).astype(np.float32)

        axes = np.array(np.broadcast_arrays(*frequencies(shape)))
        cycles = np.linalg.norm(axes.T * shape, axis=-1).T
        repeated = (axes[-1] % 0.5 == 0) & (axes[0] < 0)
        self._kept = (cycles > 1.2) & ~repeated
        self.frequencies = axes[:, self._kept]
        neighbours = np.array([lag[1] for lag in lags])[:, None]
        self.noise = (2 - 2 * neighbours * np.cos(2 * np.pi * self.frequencies)).sum(axis=0)

    def periodogram(self, patches: Array) -> Array:
        """Of patches that are one pixel larger than ``shape`` along each of the last axes."""
        axes = tuple(range(-len(self.shape), 0))
        inside = trailing(map(slice, self.shape))
        slopes = (np.diff(patches, axis=axis)[inside] * self.taper for axis in axes)
        power = sum(np.abs(scipy.fft.rfftn(slope, axes=axes)) ** 2 for slope in slopes)
        return np.asarray(power)[..., self._kept]

    def expected(self, power: Array) -> Array:
        """The mean periodogram of slopes whose spectrum, on ``fine_shape``, is ``power``."""
        axes = tuple(range(-len(self.shape), 0))
        lags = scipy.fft.irfftn(power, self.fine_shape, axes) * self._lag_window
        for axis in axes:
            lags = np.add(*np.split(lags, 2, axis))
        return scipy.fft.rfftn(lags, axes=axes).real[..., self._kept]


@dataclass(frozen=True)
class Periodograms:
    """The spectra of N patches.

    Attributes:
        power: Shape (N, frequencies).
        variance: The mean noise variance of each patch.
        centres: Shape (N, d), in pixels.
    """

    power: Array
    variance: Array
    centres: Array

    @classmethod
    def join(cls, parts: Sequence["Periodograms"]) -> "Periodograms":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __getitem__(self, patches: Array) -> "Periodograms":
        return Periodograms(*(values[patches] for values in vars(self).values()))


def patch_grid(image_shape: Shape, side: int) -> PatchGrid | None:
    """The grid for patches of about ``side`` pixels; None if the image is too small for any."""
    shape = tuple(min(side, size - 1) for size in image_shape)
    return PatchGrid(shape) if min(shape) >= 1 and math.prod(shape) >= 12 else None


def periodograms(
    grid: PatchGrid, image: Array, precision: Array, offset: Shape, most: int
) -> Periodograms:
    """Up to about ``most`` overlapping patches, evenly spread, less those with large holes."""
    span = tuple(size + 1 for size in grid.shape)
    room = np.subtract(image.shape, span)
    counts = np.ceil(room / (0.75 * np.array(grid.shape))) + 1
    while counts.prod() > most:
        counts[counts.argmax()] -= 1
    starts = [
        np.linspace(0, last, int(n)).astype(int) for last, n in zip(room, counts, strict=True)
    ]
    corners = np.array(list(itertools.product(*starts)))
    precisions = np.array([precision[box(corner, grid.shape)] for corner in corners])
    usable = precisions > 0
    variance = np.divide(1, precisions, np.zeros(usable.shape), where=usable)
    coverage, variances = (np.tensordot(a, grid.taper**2, len(span)) for a in (usable, variance))
    patches = np.array([image[box(corner, span)] for corner in corners], np.float64)
    kept = (coverage > 0) & (coverage >= 0.8 * coverage.max())
    centres = corners[kept] + np.array(grid.shape) / 2 + offset
    return Periodograms(grid.periodogram(patches[kept]), variances[kept], centres)
