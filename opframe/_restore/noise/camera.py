"""Gain, offset and read noise, from how the finest detail grows with the local mean."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.optimize
from numpy.lib.stride_tricks import sliding_window_view

from opframe._restore.fourier import cosine_frequencies
from opframe._restore.noise.model import Noise, NoiseModel
from opframe._restore.observe.holes import fill
from opframe._restore.observe.observation import Pixels
from opframe._restore.observe.sample import quantum, usable_levels
from opframe._types import Array, Shape

_BLOCK = {1: 32, 2: 8, 3: 4}
_MOST_BLOCKS = 6000
# Below this share of the image's deviation, the solver's own rounding outweighs the noise.
_LEAST_NOISE = 2e-4
# A block with this many times the expected energy holds a flaw or a sharp feature.
_OUTLIER = 5.0
# The most of a block's coarser detail that is taken to leak into its finest.
_MOST_LEAK = 0.02
_ROUNDS = 12
# Under noise, the lower quartile of the blocks' energies is above this share of the upper one.
_EVEN = 0.15
_FEW_HOLES = 0.5
# A trend with the level counts if it is this many standard errors, and this large over the range.
_SIGNIFICANCE, _LEAST_TREND = 3.0, 1.3


@dataclass(frozen=True)
class _Blocks:
    """Small blocks of the data. Energies are means per coefficient, for a weight of 1.

    Attributes:
        level: The mean.
        fine: The energy in the top quarter of the frequencies, which a blur has emptied.
        coarse: That in the others.
        count: How many independent coefficients are behind each ``fine``.
    """

    level: Array
    fine: Array
    coarse: Array
    count: float


def fit_camera(planes: Sequence[Pixels], given: NoiseModel, photons: bool) -> Noise:
    """The variance at each level, as far as the caller has not given it.

    Args:
        planes: Windows of one channel of one frame.
        given: The parts that the caller has fixed.
        photons: Whether the caller says that there is photon noise, with no offset as a rule.
    """
    levels = usable_levels(list(planes))
    blocks = _measure(planes)
    darkest = float(np.quantile(blocks.level, 0.002) if len(blocks.level) else levels.min())
    if given.gain == 0 and given.read_noise:
        return Noise(darkest if given.offset is None else given.offset, 0.0, given.read_noise)
    least = least_noise(planes, 0.0)

    if given.offset is not None and given.read_noise is not None:
        gain = given.gain
        if gain is None:
            gain = _regress(blocks, given.offset, given.read_noise**2, None)[0][1]
        return Noise(given.offset, gain, given.read_noise if gain else given.read_noise or least)
    (dark, gain), errors = _regress(blocks, darkest, None, given.gain)
    if given.gain is None and not photons:
        brightest = dark + gain * (blocks.level.max(initial=darkest) - darkest)
        if gain < _SIGNIFICANCE * errors[1] or brightest < _LEAST_TREND * dark:
            (dark, gain), errors = _regress(blocks, darkest, None, 0.0)
    if photons and given.offset is None and given.read_noise is None:
        # Detail can only add variance, so a surplus proves no offset unless counts are negative.
        surplus = dark - gain * darkest
        negative = levels.min() < -1e-5 * levels.max()
        if not negative and (surplus > -_SIGNIFICANCE * errors[0] or darkest <= 0):
            gain = given.gain or _regress(blocks, 0.0, 0.0, None)[0][1]
            return Noise(0.0, gain or least**2 / max(levels.mean(), least), 0.0)
    dark = max(dark, least_noise(planes, gain) ** 2)
    if not gain and len(blocks.fine):  # Among few blocks, the leak could explain everything.
        dark = max(dark, float(np.quantile(blocks.fine, 0.1)) / 2)
    if given.read_noise is not None:
        offset = darkest - (dark - given.read_noise**2) / gain if gain else darkest
        return Noise(offset, gain, given.read_noise if gain else given.read_noise or least)
    offset = darkest if given.offset is None else given.offset
    return Noise(offset, gain, float(np.sqrt(max(dark + gain * (offset - darkest), 0))))


def least_noise(planes: Sequence[Pixels], gain: float) -> float:
    """The read noise that rounding alone amounts to. Counts of photons are exact."""
    levels = usable_levels(list(planes))
    step = quantum(levels)
    least = step / np.sqrt(12) if gain < step / 2 else 0.0
    if not gain:
        least = max(least, _LEAST_NOISE * (levels.std() or np.abs(levels).max() or 1.0))
    return float(least * np.median(planes[0].weights[planes[0].usable]) ** 0.5)


def shows_noise(planes: Sequence[Pixels], noise: Noise) -> bool:
    """Whether the finest detail is spread evenly, as noise is and a noiseless scene's is not."""
    blocks = _measure(planes)
    ratios = blocks.fine / noise.variance(blocks.level)
    return bool(
        len(ratios) and np.quantile(ratios, 0.25) > _EVEN * max(np.quantile(ratios, 0.75), 1)
    )


def _regress(
    blocks: _Blocks, origin: float, dark: float | None, gain: float | None
) -> tuple[tuple[float, float], Array]:
    """Fit ``fine = dark + gain · (level − origin) + leak · coarse``, where None is free.

    The energies are chi-squared, so the fit is weighted by what it predicts.

    Returns:
        The variance at ``origin`` and the gain, and their standard errors.
    """
    if not blocks.fine.any():
        return (dark or 0.0, gain or 0.0), np.full(2, np.inf)
    features = np.c_[np.ones_like(blocks.level), (blocks.level - origin).clip(0), blocks.coarse]
    values = np.array([dark or 0.0, gain or 0.0, 0.0])
    free = np.array([dark is None, gain is None, True]) & features.any(axis=0)
    target = blocks.fine - features @ values
    typical = np.median(blocks.fine[blocks.fine > 0])
    expected = np.full(len(target), typical)
    for _ in range(_ROUNDS):
        weights = 1 / expected / np.sqrt(1 + (blocks.fine / expected / _OUTLIER) ** 6)
        design = features[:, free] * weights[:, None]
        norms = np.linalg.norm(design, axis=0)
        orthonormal, triangle = np.linalg.qr(design / norms)
        upper = np.array([np.inf, np.inf, _MOST_LEAK])[free] * norms
        if free.any():
            right = orthonormal.T @ (target * weights)
            values[free] = scipy.optimize.lsq_linear(triangle, right, (0, upper), "bvls").x / norms
        expected = np.maximum(features @ values, 1e-2 * typical)
    errors = np.zeros(3)
    variances = np.diag(np.linalg.pinv(triangle.T @ triangle, hermitian=True))
    errors[free] = np.sqrt(2 / blocks.count * variances) / norms
    return (float(values[0]), float(values[1])), errors[:2]


def _measure(planes: Sequence[Pixels]) -> _Blocks:
    shape = tuple(min(_BLOCK[planes[0].values.ndim], size) for size in planes[0].values.shape)
    order, split = _by_frequency(shape)
    # Blocks overlap by half while they are few.
    overlap = sum(plane.values.size for plane in planes) < _MOST_BLOCKS * len(order) / 2 ** len(
        shape
    )
    starts = tuple(slice(None, None, max(size // (1 + overlap), 1)) for size in shape)

    def cut(array: Array) -> Array:
        blocks = sliding_window_view(array, shape)[starts]
        grid = blocks.shape[: len(shape)]
        count = math.prod(grid)
        chosen = np.unravel_index(
            np.arange(0, count, count * len(planes) // _MOST_BLOCKS + 1), grid
        )
        return blocks[chosen].reshape(-1, len(order)).astype(np.float64)

    # The top frequencies draw least on a block's outer pixels.
    cosines = np.ones((1, 1))
    for size in shape:
        cosines = np.asarray(np.kron(cosines, _cosines(size)))
    share = np.mean(cosines[order[split:]] ** 2, axis=0)

    def power_of(image: Array, usable: Array) -> Array:
        blocks = cut(fill(image, usable))
        return ((blocks - blocks[:, :1]) @ cosines.T) ** 2

    rows = []
    for plane in planes:
        usable = plane.usable
        variance = np.divide(1, plane.weights, np.zeros(usable.shape), where=usable)
        coverage, level, expected = (
            cut(array) @ share for array in (usable, plane.levels * usable, variance)
        )
        if np.mean(coverage < 0.999) > _FEW_HOLES:
            # Filling smooths: known noise with the same holes shows by how much.
            white = np.random.default_rng(0).standard_normal(usable.shape) * np.sqrt(variance)
            left = power_of(white, usable)[:, order[split:]].mean(axis=1)
            expected *= left.sum() / expected.sum()
        power = power_of(plane.values.real, usable) / np.where(expected, expected, np.inf)[:, None]
        coarse = power[:, order[1:split]].sum(axis=1) / max(split - 1, 1)
        fine = power[:, order[split:]].mean(axis=1)
        rows.append([level / np.maximum(coverage, 1e-9), fine, coarse, coverage])
    level, fine, coarse, coverage = np.concatenate(rows, axis=1)
    # Constant blocks are saturated or padded, or hold no photon: none shows any noise.
    kept = (coverage >= 0.9 * np.quantile(coverage, 0.8)) & (fine + coarse > 0)
    count = (len(order) - split) / (2 ** len(shape) if overlap else 1)
    return _Blocks(level[kept], fine[kept], coarse[kept], count)


def fine_share(correlation: float, ndim: int) -> float:
    """How much of the variance of correlated noise `fit_camera` sees."""
    side = _BLOCK[ndim]
    order, split = _by_frequency((side,) * ndim)
    lags = np.subtract.outer(np.arange(side), np.arange(side))
    line = np.diag(_cosines(side) @ correlation ** (lags**2.0) @ _cosines(side).T)
    shares = functools.reduce(np.multiply.outer, [line] * ndim)
    return float(shares.ravel()[order[split:]].mean())


def _by_frequency(shape: Shape) -> tuple[Array, int]:
    """A block's coefficients from coarse to fine, and where the top quarter starts."""
    order = np.argsort(functools.reduce(np.add, cosine_frequencies(shape)), None, kind="stable")
    return order, len(order) - max(len(order) // 4, 1)


@functools.cache
def _cosines(side: int) -> Array:
    return scipy.fft.dct(np.eye(side), norm="ortho", axis=0)
