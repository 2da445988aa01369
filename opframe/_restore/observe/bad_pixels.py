"""Pixels that no scene explains, because they are sharper than the blur or flatter than noise."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from opframe._restore.boxes import box_extreme
from opframe._restore.observe.holes import copy_nearest
from opframe._restore.observe.observation import Pixels
from opframe._types import Array

# How many deviations of noise a flaw must stand out by; one that touches another, fewer.
_SIGNIFICANCE, _SIGNIFICANCE_BESIDE = 5.0, 3.0
_GROWTH = 16
# With a neighbour on one side only, a pixel may lie on the flank of a source that is not seen.
_ONE_SIDED = 4.0
# The true PSF's curvature may be this many times that of the given one.
_SHARPER = 1.5
# A PSF's sharpness is read where it is above this share of its peak, clear of its own noise.
_CORE = 0.3
# The radius over which the scene's contrast is measured.
_REACH = 3
# A camera's ceiling is uneven by up to this share of the range, after a flat field.
_CEILING = 0.1
# A region is no part of the scene if this share of its rim is a cliff.
_CLIFF_SHARE = 0.3
# Clipping leaves at least this many pixels at the top, and this many times those just below it.
_PILE = 3
# Minus the logarithm of the chance below which a constant region is no accident.
_SURPRISE = 15.0


@dataclass(frozen=True)
class Sharpness:
    """The most that a blur lets a pixel differ from its neighbours.

    Attributes:
        shifts: Steps to a neighbour, (S, ndim).
        peaks: For each step s, the k for which ``h[i] ≤ k (h[i − s] + h[i + s])``. Any sum of PSFs
            obeys the same bound, which is why an undersampled star is no hot pixel.
        cliffs: For each axis, the largest step between neighbours, over the contrast around them.
    """

    shifts: Array
    peaks: Array
    cliffs: Array

    @classmethod
    def of(cls, psfs: Array) -> "Sharpness":
        axes = np.eye(psfs.ndim - 1, dtype=int)
        diagonals = [axes[-2] + sign * axes[-1] for sign in (1, -1)] if len(axes) > 1 else []
        shifts = np.array([*axes, *diagonals, *2 * axes])
        peaks, cliffs = np.full(len(shifts), 0.5), np.zeros(len(axes))
        for psf in psfs:
            light = np.pad(psf / (np.abs(psf).max() or 1.0), 2)
            core = np.argwhere(np.abs(light) > _CORE)
            if not len(core):
                continue
            middle = light[tuple(core.T)]
            for index, shift in enumerate(shifts):
                beside = light[tuple((core - shift).T)] + light[tuple((core + shift).T)]
                peaks[index] = max(peaks[index], 1 / max((beside / middle).min(), 1e-3))
            steps = [np.abs(np.diff(light, axis=axis)).max() for axis in range(len(axes))]
            cliffs = np.maximum(cliffs, steps)
        return cls(shifts, (2 * peaks) ** _SHARPER / 2, _SHARPER * cliffs)


@dataclass(frozen=True)
class Screen:
    """Finds the bad pixels of one channel of one frame.

    Attributes:
        sharpness: What the blur allows.
        variance: That of the noise at a given level, for a weight of 1.
        roughness: A factor on its deviation, between neighbours, for noise that is not white.
        step: The least change that a pixel can show: one count, or one photon.
        noisy: Whether the data have noise at all. Without any, a flat region is no flaw.
    """

    sharpness: Sharpness
    variance: Callable[[Array], Array]
    roughness: float
    step: float
    noisy: bool

    def __call__(self, plane: Pixels) -> Array:
        """A mask that is True at the bad pixels."""
        usable = plane.usable
        if not usable.any():
            return usable
        levels = copy_nearest(plane.levels, usable)
        weights = copy_nearest(plane.weights, usable)
        flat = self._plateaus(levels, weights, usable)
        if np.array_equal(flat, usable):
            return np.zeros_like(usable)
        sound = usable & ~flat
        return flat | self._spikes(copy_nearest(levels, sound), weights, sound)

    def _deviation(self, levels: Array, weights: Array) -> Array:
        return self.roughness * np.sqrt(self.variance(levels) / weights)

    def _spikes(self, levels: Array, weights: Array, usable: Array) -> Array:
        """Hot and dead pixels, bad columns and cosmic rays, up to two pixels wide."""
        # An opening and then a closing, whose two dilations are one.
        base = box_extreme(box_extreme(box_extreme(levels, np.minimum), np.maximum, 5), np.minimum)
        deviation = self._deviation((levels + base) / 2, weights) + self.step / _SIGNIFICANCE
        standing = np.where(usable, levels - base, 0) / deviation
        pixels = np.transpose(
            np.unravel_index(np.flatnonzero(np.abs(standing) > _SIGNIFICANCE), usable.shape)
        )
        bad = np.zeros_like(usable)
        if not len(pixels):
            return bad
        at = tuple(pixels.T)
        sign, contrast = np.sign(standing[at]), _contrast(base)
        height = np.abs(levels[at] - base[at])
        for shift, peak in zip(self.sharpness.shifts, self.sharpness.peaks, strict=True):
            places = [pixels + way * shift for way in (1, -1)]
            inside = np.array([((p >= 0) & (p < levels.shape)).all(axis=1) for p in places])
            beside = [tuple(place.clip(0, np.subtract(levels.shape, 1)).T) for place in places]
            known = inside & [usable[index] for index in beside]
            sides = known * sign * (np.array([levels[index] for index in beside]) - base[at])
            slope = np.where(known.all(axis=0), peak, _ONE_SIDED * peak)
            judged = known.any(axis=0) if self.sharpness.cliffs.max() < 1 else known.all(axis=0)
            allowed = slope * sides.sum(axis=0).clip(0) + (2 * slope - 1) * contrast[at]
            allowed += _SIGNIFICANCE * np.sqrt(1 + 2 * slope**2) * deviation[at]
            bad[at] |= judged & (height > np.maximum(allowed, sides.max(axis=0)))
        if not bad.any():
            return bad
        # A track's fainter pixels, and the inner ones of a clump, show only beside the rest.
        least = _SIGNIFICANCE_BESIDE + (2 * self.sharpness.peaks.min() - 1) * contrast / deviation
        around = np.ones((3,) * bad.ndim)
        for way in (1, -1):
            seeds, faint = bad & (way * standing > 0), way * standing > least
            bad |= scipy.ndimage.binary_dilation(seeds, around, _GROWTH, faint)
        return bad

    def _plateaus(self, levels: Array, weights: Array, usable: Array) -> Array:
        """Saturation with its bleed, padding and blocks of a placeholder."""
        bad = np.zeros_like(usable)
        low, high = box_extreme(levels, np.minimum), box_extreme(levels, np.maximum)
        cores = (low == high) & box_extreme(usable, np.minimum)
        if cores.any():
            flat = box_extreme(cores, np.maximum)
            if self.noisy:
                bad |= self._too_flat(flat, levels, weights)
            bad |= self._behind_cliffs(flat & ~bad, levels, weights, usable)
        rest = usable & ~bad
        if not rest.any():
            return bad
        # A few hot pixels may lie above the ceiling, but not all of a pixel's neighbours.
        middle, top = np.median(levels[rest]), low[rest].max()
        ceiling = top - _CEILING * (top - middle) if top > middle else np.inf
        wide = box_extreme(low > ceiling, np.maximum)
        bleed = self._behind_cliffs(rest & wide, levels, weights, rest)
        # The pixels that touch a bleed are partly filled.
        bad |= usable & (box_extreme(bleed, np.maximum) if bleed.any() else bleed)
        return bad | (usable & self.noisy & self._piled_up(levels, usable))

    def _too_flat(self, flat: Array, levels: Array, weights: Array) -> Array:
        """Those of the constant regions that noise would not have left so."""
        labels = scipy.ndimage.label(flat)[0]
        steps = np.sqrt(self.variance(levels[flat]) / weights[flat]) / (1.5 * self.step or 1e-30)
        # Each pixel has a chance of about one in so many steps to repeat its neighbour.
        surprise = np.bincount(labels[flat], np.log(np.maximum(steps, 1)))
        return (surprise > _SURPRISE)[labels]

    def _piled_up(self, levels: Array, usable: Array) -> Array:
        """The pixels at the very top, if clipping has put more there than noise would."""
        top = levels.max()
        at_top = usable & (levels == top)
        deviation, count = float(np.sqrt(self.variance(top))), np.count_nonzero(at_top)
        just_below = np.count_nonzero(usable & (levels > top - max(deviation / 2, 1.5 * self.step)))
        if count < _PILE or count < _PILE * (just_below - count) or levels.min() == top:
            return np.zeros_like(usable)
        # Where noise is below a step, a flat top is natural, and the data leave it step by step.
        drop = top - np.median(
            levels[box_extreme(at_top, np.maximum) & ~at_top & (levels < top)].tolist() or top
        )
        return at_top & (deviation > self.step / 2 or drop > _PILE * self.step)

    def _behind_cliffs(self, regions: Array, levels: Array, weights: Array, usable: Array) -> Array:
        """Those of the connected regions whose rim is steeper than the blur allows."""
        if not regions.any():
            return regions
        labels, count = scipy.ndimage.label(regions)
        rims, cliffs = np.zeros((2, count + 1))
        contrast = _contrast(levels)
        for (axis, limit), way in itertools.product(enumerate(self.sharpness.cliffs), (1, -1)):
            inner, outer = (
                (*[slice(None)] * axis, span) for span in (slice(1, None), slice(-1))[::way]
            )
            rim = regions[inner] & ~regions[outer] & usable[outer]
            inside, outside = levels[inner][rim], levels[outer][rim]
            noise = self._deviation(np.maximum(inside, outside), weights[outer][rim]) + self.step
            steep = np.abs(inside - outside) > _SIGNIFICANCE * noise + limit * contrast[inner][rim]
            rims += np.bincount(labels[inner][rim], minlength=count + 1)
            cliffs += np.bincount(labels[inner][rim], steep, count + 1)
        return (cliffs > _CLIFF_SHARE * rims)[labels]


def _contrast(image: Array) -> Array:
    high, low = (
        box_extreme(image, extreme, 2 * _REACH + 1) for extreme in (np.maximum, np.minimum)
    )
    return high - low
