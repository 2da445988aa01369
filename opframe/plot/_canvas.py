"""What the pictures share: the figure, the colours, and a way to draw one to three axes."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from opframe._extras import require
from opframe._types import Array, Shape

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#777777"

_SHOWN_ENERGY = 0.98


def canvas(figure: "Figure | None", width: float, height: float) -> "Figure":
    """The caller's figure, or a new one from pyplot, at this size in inches."""
    if figure is None:
        figure = require("matplotlib.pyplot", "plot").figure()
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    return figure


def detached_figure() -> "Figure":
    """A figure that pyplot does not know: it opens no window and needs no closing."""
    return require("matplotlib.figure", "plot").Figure()


def draw(axes: "Axes", values: Array, **style: Any) -> None:
    """Draw a curve, a picture, or the middle plane of a volume, without ticks."""
    if values.ndim == 1:
        axes.plot(values, color=BLUE)
    else:
        plane = values[len(values) // 2] if values.ndim == 3 else values
        axes.imshow(plane, interpolation="nearest", **style)
    axes.set(xticks=[], yticks=[])


def lit_part(stamps: Array, origin: Shape) -> Array:
    """Crop stamps (first axis) evenly about the origin, to where their energy is."""
    offsets = np.indices(stamps.shape[1:]).reshape(len(origin), -1).T - origin
    energy = (np.abs(stamps) ** 2).sum(axis=0).ravel()
    within = np.cumsum(np.bincount(np.abs(offsets).max(axis=1), energy))
    reach = math.ceil(1.4 * np.searchsorted(within, _SHOWN_ENERGY * within[-1])) + 1
    return stamps[:, *(slice(max(middle - reach, 0), middle + reach + 1) for middle in origin)]


def field_points(dims: Shape, count: int) -> Array:
    """A grid of positions (*grid, axes) over the frame; for a volume, over its middle plane."""
    lines = [np.linspace(0, length - 1, count) for length in dims[-2:]]
    grid = np.meshgrid(*lines, indexing="ij")
    depth = [np.full_like(grid[0], length // 2) for length in dims[:-2]]
    return np.stack([*depth, *grid], axis=-1)
