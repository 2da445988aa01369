"""The noise level, read from the frequencies that a blur has emptied."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from opframe._restore.fourier import cosine_frequencies, gradient, gradient_adjoint, inner
from opframe._restore.observation import Pixels
from opframe._types import Array

_BLOCK = {1: 32, 2: 8, 3: 4}
# Below this share of the image's contrast, rounding and the model's own error outweigh noise.
_LEAST_NOISE = 2e-4


def estimate_noise(planes: Sequence[Pixels], poisson: bool) -> float:
    """The σ for which a pixel's variance is σ² / weight, or σ² · mean for Poisson data."""
    known = np.concatenate([plane.values[plane.weights > 0] for plane in planes]).astype(float)
    weights = [relative_precision(plane, poisson) for plane in planes]
    typical = np.sqrt(np.median(np.concatenate([w[w > 0] for w in weights])))
    blocks = [_block_energies(*pair) for pair in zip(planes, weights, strict=True)]
    texture, top, coverage = np.concatenate(blocks, axis=1)
    kept = coverage >= max(np.quantile(coverage, 0.8), 0.1)
    if not poisson and np.any(kept & (texture > 0)):
        # Constant blocks are saturated or padded. Of the others, the flatter hold least signal.
        kept &= texture > 0
        kept &= texture <= np.median(texture[kept])
    variance = _robust_mean(top[kept]) if kept.any() else 0.0
    steps = np.diff(np.unique(known))
    rounding = steps.min() / np.sqrt(12) if steps.size and not poisson else 0.0
    least = max(rounding, _LEAST_NOISE * (known.std() or np.abs(known).max() or 1.0))
    return float(max(np.sqrt(variance), least * typical))


def relative_precision(plane: Pixels, poisson: bool) -> Array:
    """Each pixel's inverse variance at σ = 1. For Poisson data it is that of the local mean."""
    if not poisson:
        return plane.weights
    usable = (plane.weights > 0).astype(plane.values.dtype)
    counts = np.maximum(plane.values + plane.background, 0)
    total, share = (scipy.ndimage.gaussian_filter(array, 2.0) for array in (counts, usable))
    darkest = 0.05 * counts.sum() / max(usable.sum(), 1) or 1.0
    return usable / np.maximum(total / np.maximum(share, 1e-3), darkest)


def fill(values: Array, usable: Array) -> Array:
    """Replace missing pixels by a smooth continuation of their neighbours."""
    if usable.all() or not usable.any():
        return values
    nearest = scipy.ndimage.distance_transform_edt(
        ~usable, return_distances=False, return_indices=True
    )
    filled = values[tuple(nearest)].astype(np.float64)

    def bending(image: Array) -> Array:
        return ~usable * gradient_adjoint(gradient(gradient_adjoint(gradient(image))))

    # Conjugate gradients on a thin plate. Small holes settle; large ones need only be smooth.
    residual = direction = -bending(filled)
    size = inner(residual, residual)
    settled = 1e-12 * size
    for _ in range(30):
        if size <= settled:
            break
        bent = bending(direction)
        step = size / inner(direction, bent)
        filled += step * direction
        residual = residual - step * bent
        size, before = inner(residual, residual), size
        direction = residual + size / before * direction
    return filled.astype(values.dtype)


def _block_energies(plane: Pixels, precision: Array) -> Array:
    """Per block: the mean square of its lower and of its top frequencies, and its usable share."""
    usable = precision > 0
    shape = tuple(min(_BLOCK[usable.ndim], size) for size in usable.shape)
    starts = tuple(slice(None, None, max(size // 2, 1)) for size in shape)
    axes = tuple(range(1, len(shape) + 1))

    def blocks(array: Array) -> Array:
        return sliding_window_view(array, shape)[starts].reshape(-1, *shape)

    values = blocks(fill(plane.values, usable)).astype(np.float64)
    values -= values[(slice(None), *[slice(1)] * len(shape))].copy()
    power = scipy.fft.dctn(values, axes=axes, norm="ortho").reshape(len(values), -1) ** 2
    order = np.argsort(functools.reduce(np.add, cosine_frequencies(shape)), None, kind="stable")
    split = len(order) - max(len(order) // 4, 1)
    variance = blocks(np.divide(1, precision, np.zeros(usable.shape), where=usable)).mean(axes)
    variance[variance == 0] = np.inf
    lower, top = power[:, order[1:split]].sum(axis=1), power[:, order[split:]].mean(axis=1)
    return np.array([lower / variance, top / variance, blocks(usable).mean(axes)])


def _robust_mean(energies: Array) -> float:
    """The mean of chi-squared values, without the few that sharp features have inflated."""
    level = np.quantile(energies, 0.75)
    for _ in range(4):
        level = energies[energies <= 4 * level].mean()
    return float(level)
