"""What a trial restoration says of how its blur was wrong."""

import functools
import itertools
import math
import operator
from collections.abc import Sequence

import numpy as np

from opframe._restore.find_blur.belief import Quadratic
from opframe._restore.find_blur.contract import Cutout
from opframe._restore.find_blur.psf_table import PsfTable
from opframe._restore.find_blur.trial import network, views
from opframe._restore.fourier import box
from opframe._types import Array

_LEAST_SIDE, _MOST_TILES, _FEWEST_SHOWN = 32, 12, 8
# A tile with more than this share of missing pixels is left out.
_MOST_MISSING = 0.03


def search_trial(
    cutouts: Sequence[Cutout], table: PsfTable, guess: Array, understatement: float = 1.0
) -> Quadratic | None:
    """The likelihood of the blur's weights; None without a round guess and a whole 2-D tile.

    The noise is taken to have ``understatement`` times its stated deviation.
    """
    shares, shape = guess.clip(0) / guess.clip(0).sum(), cutouts[0].image.shape
    if len(shape) != 2:
        return None
    step = views.step_for(table.psfs(shares, table.centre[None])[0])
    side = min(views.SIDE, int(min(shape) / step))
    size = round(side * step)
    if side < _LEAST_SIDE or not (tiles := _richest_tiles(cutouts, size)):
        return None
    places = np.array([tile.offset for tile in tiles]) + size / 2
    psfs = table.psfs(np.eye(len(table)), places[:1] if table.stationary else places)
    passed = views.transfers(psfs.swapaxes(0, 1), size / side)
    if not views.is_round(np.tensordot(shares, passed, (0, 1))):
        return None
    passed = np.broadcast_to(passed, (len(tiles), *passed.shape[1:]))
    guesses = shares @ passed.mean(axis=2)
    images = np.array([tile.image for tile in tiles])
    variances = understatement**2 * np.array([_variance(tile.precision) for tile in tiles])
    maps, summaries = views.views(images, variances, cutouts[0].correlation, guesses, side)
    read = views.readings(passed, guesses[:, None])
    # The network's answer varies with how a tile lies, so few tiles are each shown in several ways.
    shown = np.repeat(np.arange(len(tiles)), -(-_FEWEST_SHOWN // len(tiles)))
    turned = [views.mirrored(maps[tile], read[tile], way) for way, tile in enumerate(shown)]
    maps, read = map(np.array, zip(*turned, strict=True))
    terms = network.likelihoods(maps, summaries[shown], read)
    # Tiles overlap, and share the scene's own softness, so they count as fewer.
    apart = min(len(tiles), len(cutouts) * np.prod(shape) / size**2)
    return functools.reduce(operator.add, terms) * (apart**0.5 / len(terms))


def _richest_tiles(cutouts: Sequence[Cutout], size: int) -> list[Cutout]:
    """Of whole squares that cover the cutouts, those with the most contrast over their noise."""
    starts = [_starts(length, size) for length in cutouts[0].image.shape]
    tiles = []
    for cutout, corner in itertools.product(cutouts, itertools.product(*starts)):
        region = box(corner, (size, size))
        if np.mean(cutout.precision[region] == 0) <= _MOST_MISSING:
            offset = tuple(np.add(cutout.offset, corner))
            tiles.append(Cutout(cutout.image[region], cutout.precision[region], offset))
    tiles.sort(key=lambda tile: -tile.image.var() * tile.precision.mean())
    return tiles[:_MOST_TILES]


def _starts(length: int, size: int) -> list[int]:
    """Of tiles that cover a line, or all but a tenth of a tile."""
    count = math.ceil(length / size - 0.1)
    shares = np.linspace(0, 1, count) if count > 1 else [0.5]
    return [int(share * (length - size)) for share in shares]


def _variance(precision: Array) -> Array:
    return 1 / np.where(precision > 0, precision, precision.mean())
