"""Find the spots that may be point sources, and cut a stamp around each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from opframe._restore.boxes import box_mean
from opframe._restore.find_blur.contract import Cutout
from opframe._restore.find_blur.psf_table import PsfTable
from opframe._restore.fourier import box
from opframe._types import Array

# A spot must stand this many deviations above the noise, and as many times above its surroundings.
_LEAST_SIGNIFICANCE, _LEAST_CONTRAST = 8.0, 4.0
# A stamp reaches this many widths of the wider samples from its middle, within these limits.
_REACH, _LEAST_REACH, _MOST_REACH = 3.5, 4, {1: 64, 2: 24, 3: 8}
# A spot is saturated if its core has less than this share of the usable pixels that its stamp has.
_LEAST_CORE = 0.6
# Spots are sought at the scale of the narrower samples, but of no fewer pixels than this.
_LEAST_WIDTH = 0.7
# Along each axis, the lesser drop from a spot's top is at least this share of the greater.
_EVEN_DROP = 0.1
_MOST_PEAKS, _MOST_SPOTS, _MOST_PIXELS = 400, 64, 60_000


@dataclass(frozen=True)
class Stamps:
    """N spots, each in the middle pixel of its stamp.

    Attributes:
        images: Shape (N, *stamp).
        precisions: The same.
        positions: Of the middle pixels in the blur's field, (N, d).
        brightness: How much each stands out, in the data's units.
    """

    images: Array
    precisions: Array
    positions: Array
    brightness: Array

    def __len__(self) -> int:
        return len(self.images)

    def __getitem__(self, spots: Array) -> "Stamps":
        return Stamps(*(values[spots] for values in vars(self).values()))


def find_spots(cutouts: Sequence[Cutout], table: PsfTable) -> Stamps | None:
    """Those that stand out most from their noise and their neighbours; None if there is none."""
    ndim = len(table.origin)
    widths = np.maximum(table.narrow, _LEAST_WIDTH)
    reach = np.clip(np.ceil(_REACH * table.wide), _LEAST_REACH, _MOST_REACH[ndim]).astype(int)
    rows = [row for cutout in cutouts for row in _spots_of(cutout, widths, reach)]
    rows.sort(key=lambda row: -row[0])
    rows = rows[: min(_MOST_SPOTS, _MOST_PIXELS // int(np.prod(2 * reach + 1)))]
    return Stamps(*map(np.array, list(zip(*rows, strict=True))[1:])) if rows else None


def _spots_of(cutout: Cutout, widths: Array, reach: Array) -> list[tuple[Array, ...]]:
    """For each: a merit, and its entries in `Stamps`."""

    def band(image: Array) -> Array:
        fine = scipy.ndimage.gaussian_filter(image, widths, truncate=3)
        return fine - scipy.ndimage.gaussian_filter(fine, 2 * widths, truncate=3)

    impulse = np.pad(np.ones((1,) * len(reach)), [(2 * r, 2 * r) for r in reach])
    gain, heights = np.linalg.norm(band(impulse)), band(cutout.image)
    tops = heights == scipy.ndimage.maximum_filter(heights, 2 * np.ceil(widths).astype(int) + 1)
    pixels = np.argwhere(tops & (heights > 0))
    pixels = pixels[np.all((pixels >= 2 * widths) & (pixels < tops.shape - 2 * widths - 1), axis=1)]
    pixels = pixels[_fall_away(cutout.image, pixels, widths)]
    pixels = pixels[np.argsort(-heights[tuple(pixels.T)], kind="stable")[:_MOST_PEAKS]]

    margins, shape = [(r, r) for r in reach], tuple(2 * reach + 1)
    image, clutter = (np.pad(each, margins, "edge") for each in (cutout.image, heights))
    precision = np.pad(cutout.precision, margins)
    radii = np.linalg.norm((np.indices(shape).T - reach) / widths, axis=-1).T
    core, rim = np.exp(-(radii**2)), radii >= np.median(radii)
    spots: list[tuple[Array, ...]] = []
    for pixel in pixels:
        region, height = box(pixel.tolist(), shape), heights[tuple(pixel)]
        usable = precision[region] > 0
        if np.average(usable, weights=core) <= _LEAST_CORE * usable.mean():
            continue
        noise = gain / np.sqrt(np.average(precision[region], weights=core))
        if height < _LEAST_SIGNIFICANCE * noise:
            continue
        around = np.sqrt(np.mean(np.maximum(clutter[region][rim], 0) ** 2))
        if height > _LEAST_CONTRAST * around:
            merit = height / np.hypot(noise, around)
            spots.append((merit, image[region], precision[region], pixel + cutout.offset, height))
    return spots


def _fall_away(image: Array, pixels: Array, widths: Array) -> Array:
    """Whether the image drops on both sides of each pixel, as it does not on a step's shoulder."""
    smooth = box_mean(image)
    steps = np.diag(np.floor(2 * widths).astype(int))
    drops = np.array([smooth[*pixels.T] - smooth[*(pixels + s).T] for s in (*steps, *-steps)])
    sides = drops.reshape(2, len(steps), -1)
    return np.all(sides.min(axis=0) > _EVEN_DROP * sides.max(axis=0), axis=0)
