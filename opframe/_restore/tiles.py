"""Restore a large image in overlapping tiles, at once or as a Dask graph."""

import itertools
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from opframe._errors import OpframeWarning
from opframe._extras import require
from opframe._parallel import thread_map
from opframe._restore.fourier import trailing
from opframe._restore.observe.observation import Observation
from opframe._restore.observe.placement import Placement
from opframe._restore.progress import Report, silent
from opframe._restore.restorer import Restored, Restorer
from opframe._types import Array, Region, Shape

# By dimension: the most pixels that a tile keeps.
_PIXELS = {1: 2**20, 2: 2**20, 3: 2**23}
# By dimension: how far a tile reads past the reach of the kernel, for the prior's sake.
_SLACK = {1: 64, 2: 16, 3: 4}


@dataclass(frozen=True)
class ImageTile:
    """``restore(y[read])`` gives ``target`` of the image, and ``owned`` of the residual."""

    read: Region
    target: Region
    owned: Region

    def within_read(self, region: Region) -> Any:
        spans = zip(region, self.read, strict=True)
        return trailing(slice(s.start - read.start, s.stop - read.start) for s, read in spans)


def plan_tiles(placement: Placement, side: Shape | None) -> Array:
    """A grid of tiles of nearly equal size, none keeping more than ``side`` pixels per axis."""
    ndim = len(placement.shape)
    reach = np.max([operator.kernels.shape[1:] for operator in placement.operators], axis=0)
    side, lines = side or _roomiest(placement.shape), []
    for axis, size in enumerate(placement.shape):
        count = math.ceil(size / side[axis])
        overlap = int(reach[axis]) + _SLACK[ndim]
        edges = [size * index // count for index in range(count + 1)]
        # With boundary="valid" the image is larger than the data; the end tiles keep the excess.
        excess = placement.image_shape[axis] - size
        lead = excess and excess - placement.operators[0].origin[axis]
        targets = [0, *(edge + lead for edge in edges[1:-1]), size + excess]
        spans = zip(itertools.pairwise(edges), itertools.pairwise(targets), strict=True)
        lines.append(
            [
                (
                    slice(max(first - overlap, 0), min(last + overlap, size)),
                    slice(*to),
                    slice(first, last),
                )
                for (first, last), to in spans
            ]
        )
    tiles = [ImageTile(*zip(*spans, strict=True)) for spans in itertools.product(*lines)]
    return np.array(tiles).reshape([len(line) for line in lines])


def _roomiest(shape: Shape) -> Shape:
    """The side of a cube, which grows where the image is thinner than that along some axis."""
    room, sides = float(_PIXELS[len(shape)]), sorted(shape)
    while len(sides) > 1 and sides[0] ** len(sides) < room:
        room /= sides.pop(0)
    return (round(room ** (1 / len(sides))),) * len(shape)


def restore_tiles(
    observation: Observation, placement: Placement, restorer: Restorer, tiles: Array, report: Report
) -> Restored:
    """Restore a tile on each thread, so that the solver's memory is that of a few."""

    def restore(tile: ImageTile) -> Restored:
        # The caller's callback runs on the caller's thread only.
        alone = tiles.size == 1
        return _restore_tile(
            observation.cut(tile.read), placement, restorer, tile, report if alone else silent
        )

    if tiles.size == 1:
        return restore(tiles.flat[0])
    whole = Restored(
        np.empty((*restorer.planes, *placement.image_shape), observation.dtype),
        np.empty(observation.y.shape, observation.dtype),
        np.empty(observation.y.shape, bool),
        [],
    )
    parts = zip(tiles.flat, thread_map(restore, tiles.flat), strict=True)
    for done, (tile, part) in enumerate(parts, 1):
        whole.image[trailing(tile.target)] = part.image
        whole.residual[trailing(tile.owned)] = part.residual
        whole.bad_pixels[trailing(tile.owned)] = part.bad_pixels
        whole.faults.extend(f"in {_describe(tile)}, {fault}" for fault in part.faults)
        report(done / tiles.size)
    return whole


def defer_tiles(
    observation: Observation, placement: Placement, restorer: Restorer, tiles: Array
) -> Restored:
    """The same as Dask arrays, with one chunk per tile. Each tile warns when it is computed."""
    dask, dask_array = require("dask", "dask"), require("dask.array", "dask")
    # Wrapped once, these are one node of the graph and not a copy in every task.
    shared = [dask.delayed(value, traverse=False) for value in (placement, restorer)]
    blocks = np.empty((3, *tiles.shape), object)
    for index, tile in np.ndenumerate(tiles):
        task = dask.delayed(_restore_and_warn, nout=3)(observation.cut(tile.read), *shared, tile)
        target, owned = ([s.stop - s.start for s in region] for region in (tile.target, tile.owned))
        shapes = [(*restorer.planes, *target), *[(*observation.y.shape[:2], *owned)] * 2]
        dtypes = (observation.dtype, observation.dtype, bool)
        for grid, part, shape, dtype in zip(blocks, task, shapes, dtypes, strict=True):
            grid[index] = dask_array.from_delayed(part, shape, dtype)
    image, residual, bad_pixels = (dask_array.block(grid.tolist()) for grid in blocks)
    return Restored(image, residual, bad_pixels, [])


def _restore_tile(
    part: Observation, placement: Placement, restorer: Restorer, tile: ImageTile, report: Report
) -> Restored:
    found = restorer.restore(part.read(restorer.precision), placement.cut(tile.read), report)
    owned = tile.within_read(tile.owned)
    return Restored(
        found.image[tile.within_read(tile.target)].astype(part.dtype, copy=False),
        found.residual[owned].astype(part.dtype, copy=False),
        found.bad_pixels[owned],
        found.faults,
    )


def _restore_and_warn(
    part: Observation, placement: Placement, restorer: Restorer, tile: ImageTile
) -> tuple[Array, Array, Array]:
    found = _restore_tile(part, placement, restorer, tile, silent)
    for message in found.warnings():
        warnings.warn(f"in {_describe(tile)}, {message}", OpframeWarning, stacklevel=2)
    return found.image, found.residual, found.bad_pixels


def _describe(tile: ImageTile) -> str:
    return f"the tile [{', '.join(f'{span.start}:{span.stop}' for span in tile.owned)}]"
