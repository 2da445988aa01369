"""A bounded part of the data, on which everything is measured and chosen."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from opframe._restore.fourier import box
from opframe._restore.observe.observation import Observation, Pixels
from opframe._types import Array, Region, Shape

# By dimension: the side of a window, and the most windows along an axis.
_SAMPLING = {1: (2**14, 8), 2: (256, 4), 3: (64, 2)}
_PARTS, _PART_SIDE = 16, 128
_MOST_VALUES_SORTED = 2**17
_SINGLE_PRECISION_LEVELS = 2**16


@dataclass(frozen=True)
class Sample:
    """Windows of equal shape, spread over the data; for a small image, the whole of it."""

    regions: list[Region]
    windows: list[Pixels]

    @property
    def planes(self) -> Shape:
        """The numbers of frames and of channels."""
        return self.windows[0].values.shape[:2]

    def plane(self, frame: int, channel: int) -> list[Pixels]:
        """Those windows of one channel of one frame that hold any data."""
        parts = (window[frame, channel] for window in self.windows)
        return [part for part in parts if part.weights.any()]

    @property
    def precision(self) -> Any:
        """The floating type to solve in. Single precision holds a 16-bit camera's data exactly."""
        own = np.finfo(self.windows[0].values.dtype).dtype
        levels = usable_levels([window[:, :] for window in self.windows])
        coarse = np.abs(levels).max() < _SINGLE_PRECISION_LEVELS * quantum(levels)
        return np.dtype(np.float32) if coarse and 1e-30 < quantum(levels) < 1e30 else own


def take_sample(observation: Observation, divisible: bool) -> Sample:
    """Read a bounded part of the data, or all of them if their operator cannot be cut."""
    shape = observation.shape
    side, most = _SAMPLING[len(shape)]
    regions = [box((0,) * len(shape), shape)]
    if divisible and math.prod(shape) > math.prod(np.minimum(shape, side * most).tolist()):
        regions = _spread_out(shape, side, most)
    windows = [observation.cut(region).read() for region in regions]
    planes = tuple(range(2, 2 + len(shape)))
    usable = np.any([window.weights.any(axis=planes) for window in windows], axis=0)
    if not usable.all():
        frame, channel = np.argwhere(~usable)[0]
        where = f" in frame {frame}, channel {channel}" if usable.size > 1 else ""
        sampled = " among the windows sampled from it" if len(regions) > 1 else ""
        raise ValueError(f"y has no usable pixel{where}{sampled}: all are NaN or masked")
    return Sample(regions, windows)


def thinned(planes: Sequence[Pixels]) -> Sequence[Pixels]:
    """Small parts, evenly spread, of large pictures: as much as a noise model can use."""
    if not _too_large(planes):
        return planes
    usable = np.any([plane.usable for plane in planes], axis=0)
    if not usable.any():
        return planes
    lines = (np.flatnonzero(usable.any(axis=axis)) for axis in (1, 0))
    bounds = tuple(slice(line[0], line[-1] + 1) for line in lines)
    planes = [plane[bounds] for plane in planes]
    if not _too_large(planes):
        return planes
    shape = planes[0].values.shape
    regions = _spread_out(shape, _PART_SIDE, math.ceil((_PARTS / len(planes)) ** 0.5))
    parts = [plane[region] for plane in planes for region in regions]
    parts = [part for part in parts if part.usable.mean() > 0.5]
    return parts if 2 * len(parts) > _PARTS else planes


def _too_large(planes: Sequence[Pixels]) -> bool:
    values = planes[0].values
    return values.ndim == 2 and len(planes) * values.size > 2 * _PARTS * _PART_SIDE**2


def _spread_out(shape: Shape, side: int, most: int) -> list[Region]:
    """Boxes that do not overlap, up to ``most`` along each axis."""
    sides = np.minimum(shape, side)
    counts = np.minimum(shape // sides, most)
    starts = [
        ((np.arange(count) + 0.5) * size / count - width / 2).astype(int).tolist()
        for size, width, count in zip(shape, sides, counts, strict=True)
    ]
    return [box(corner, sides.tolist()) for corner in itertools.product(*starts)]


def usable_levels(planes: list[Pixels]) -> Array:
    """A bounded number of the recorded values, evenly spread."""
    levels = np.concatenate([plane.levels[plane.usable] for plane in planes])
    return levels[:: len(levels) // _MOST_VALUES_SORTED | 1].astype(np.float64)


def quantum(levels: Array) -> float:
    """The step in which the values come: 1 for integers, and next to 0 for floats."""
    steps = np.diff(np.unique(levels))
    return float(steps.min()) if len(steps) > 1 else 0.0
