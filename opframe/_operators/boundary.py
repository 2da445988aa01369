"""How a boundary rule places the input, the weights and the output along each axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from opframe._types import Array

_PAD_MODES: dict[str, Any] = {"periodic": "wrap", "reflect": "symmetric", "edge": "edge"}
BOUNDARIES = ("zero", *_PAD_MODES, "valid")


@dataclass(frozen=True)
class Extent:
    """One axis of a convolution, as a window on the full convolution of the extended input.

    Attributes:
        size: Length of the input.
        source: The input pixel behind each pixel of the extended input.
        lead: How many of those pixels come before the input.
        start: Index in the full convolution of the first output pixel.
        centres: The input pixel on which each output pixel lies.
    """

    size: int
    source: Array
    lead: int
    start: int
    centres: Array

    @classmethod
    def of(cls, boundary: str, size: int, width: int, origin: int) -> "Extent":
        pixels = np.arange(size)
        before, after = width - 1 - origin, origin
        if boundary == "zero":
            return cls(size, pixels, 0, origin, pixels)
        if boundary == "valid":
            return cls(size, pixels, 0, width - 1, pixels[before : size - after])
        source = np.pad(pixels, (before, after), _PAD_MODES[boundary])
        return cls(size, source, before, width - 1, pixels)


def extend(image: Array, extents: Sequence[Extent]) -> Array:
    """Continue an image past its border."""
    for axis, extent in enumerate(extents):
        if len(extent.source) > extent.size:
            image = image.take(extent.source, axis=axis)
    return image


def fold(extended: Array, extents: Sequence[Extent]) -> Array:
    """The adjoint of ``extend``: add each outside pixel to the pixel that it copies."""
    for axis, extent in enumerate(extents):
        if len(extent.source) > extent.size:
            lines = np.moveaxis(extended, axis, 0)
            first = extent.lead
            image = lines[first : first + extent.size].copy(order="K")
            for outside in (*range(first), *range(first + extent.size, len(lines))):
                image[extent.source[outside]] += lines[outside]
            extended = np.moveaxis(image, 0, axis)
    return extended
