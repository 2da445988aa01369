"""Cut out the steepest flanks of a picture, each turned to face one way, and describe them.

The side of an edge, of a line and of a spot are all flanks.
"""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.special

from opframe._restore.find_blur.contract import Cutout
from opframe._restore.fourier import cosine_frequencies
from opframe._types import Array, Shape

DIRECTIONS = 8
# In pixels: the smoothing of the slopes, and the side of the blocks that offer one flank each.
_SMOOTHING, _BLOCK = 1.5, 8
# Of the blocks, the steepest are taken: this share, if their slope is this many times its noise.
_STEEPEST, _CLEAR = 0.25, 4.0
# A flank is seen close up and from afar: the samples along and across it, and their spacing.
_VIEWS = ((9, 17, 1.0), (11, 13, 3.0))
# A flank with more than this share of missing pixels is left out.
_MOST_MISSING = 0.03
# Up to this factor, the stated noise is believed.
_UNDERSTATED = 1.2
# In cycles per pixel: where a blur's transfer is read, and the rims of the spectrum's rings.
_FREQUENCIES = np.array([0.02, 0.035, 0.05, 0.07, 0.09, 0.115, 0.14, 0.17, 0.21, 0.25, 0.3, 0.38])
_RIMS = 0.01 + 0.39 * np.linspace(0, 1, 19) ** 1.3
# The last traits are those of the whole picture: the noise's correlation, and the spectrum.
SHARED = 1 + len(_RIMS)


@dataclass(frozen=True)
class Flanks:
    """N flanks: their places in a cutout, the nearest of the `DIRECTIONS`, and their traits.

    They show ``understatement`` times the stated deviation of the noise, which is at least 1.
    """

    positions: Array
    directions: Array
    traits: Array
    understatement: float


def find_flanks(cutout: Cutout, most: int) -> Flanks:
    """An even sample of the steepest. The traits do not depend on the units of the image."""
    usable, image = cutout.precision > 0, cutout.image
    smooth = scipy.ndimage.gaussian_filter(image, _SMOOTHING)
    noise = np.where(usable, cutout.precision, np.inf) ** -0.5
    positions, normals = _steepest(smooth, noise, most)
    views = [
        _sampled(each, positions, normals, *view)
        for each, view in zip((image, smooth), _VIEWS, strict=True)
    ]
    nearby = _sampled(noise, positions, normals, *_VIEWS[0], order=0)
    whole = np.mean(nearby == 0, axis=(1, 2)) <= _MOST_MISSING
    floor, top = np.quantile(smooth[::2, ::2], [0.01, 0.999])
    understatement = _understatement(image, noise, positions[whole])
    deviations = understatement * np.sqrt(np.mean(nearby[whole] ** 2, axis=(1, 2)))
    traits = _traits([view[whole] - floor for view in views], deviations, top - floor)
    shared = np.r_[cutout.correlation, _spectrum(image, noise)]
    traits = np.c_[traits, np.tile(shared, (len(traits), 1))].astype(np.float32)
    directions = np.round(np.angle(normals) / np.pi * DIRECTIONS).astype(int) % DIRECTIONS
    return Flanks(positions[whole], directions[whole], traits, understatement)


def readings(psfs: Array, step: int = 1) -> Array:
    """What some PSFs pass across and along a flank of each direction: (..., DIRECTIONS, R).

    The flanks are from an image whose pixels are ``step`` times as wide as the PSFs'.
    """
    angles = np.pi * np.arange(DIRECTIONS) / DIRECTIONS
    depths = np.c_[np.sin(angles), np.cos(angles)] @ np.indices(psfs.shape[-2:]).reshape(2, -1)
    waves = np.exp(2j * np.pi * _FREQUENCIES[:, None] / step * depths[:, None])
    flat = psfs.reshape(*psfs.shape[:-2], -1)
    passed = np.abs(np.tensordot(flat / flat.sum(axis=-1, keepdims=True), waves, (-1, -1)))
    across = np.concatenate([3 * passed - 1, np.log(passed + 0.02) / 1.5 + 1], axis=-1)
    return np.concatenate([across, np.roll(across, DIRECTIONS // 2, -2)], axis=-1)


@functools.cache
def mirror_signs() -> Array:
    """The factors on a flank's traits when it is mirrored about its normal."""
    signs = [np.repeat((-1) ** np.arange(along), across) for along, across, _ in _VIEWS]
    return np.concatenate([*signs, np.ones(4 + SHARED)]).astype(np.float32)


def _understatement(image: Array, noise: Array, positions: Array) -> float:
    """How much more noise the flanks show than was stated. The network would take it for detail."""
    finest = np.abs(np.diff(np.diff(image, 2, 0), 2, 1)) / 6
    ratios = np.divide(
        finest, noise[1:-1, 1:-1], np.zeros_like(finest), where=noise[1:-1, 1:-1] > 0
    )
    around = _sampled(ratios, positions - 1, np.ones(len(positions)), 7, 7, 1.0, order=0)
    factor = float(np.median(around)) / scipy.special.ndtri(0.75) if around.size else 1.0
    return factor if factor > _UNDERSTATED else 1.0


def _steepest(smooth: Array, noise: Array, most: int) -> tuple[Array, Array]:
    """Positions on the crests of the slope, (N, 2), and the unit slopes there as x + iy."""
    down, across = np.gradient(smooth)
    slopes, counts = np.hypot(down, across), np.array(smooth.shape) // _BLOCK - 1
    first = (smooth.shape - counts * _BLOCK) // 2
    inner = slopes[first[0] :, first[1] :][: counts[0] * _BLOCK, : counts[1] * _BLOCK]
    blocks = inner.reshape(counts[0], _BLOCK, counts[1], _BLOCK).swapaxes(1, 2)
    within = np.divmod(blocks.reshape(-1, _BLOCK**2).argmax(axis=1), _BLOCK)
    pixels = first[:, None] + _BLOCK * np.indices(counts).reshape(2, -1) + within
    # The deviation that white noise gives a smoothed slope.
    jitter = noise[*pixels] / (np.sqrt(8 * np.pi) * _SMOOTHING**2)
    order = np.argsort(-slopes[*pixels], kind="stable")[: round(_STEEPEST * counts.prod())]
    order = order[slopes[*pixels[:, order]] > _CLEAR * jitter[order]]
    pixels = pixels[:, order[np.linspace(0, len(order) - 1, min(most, len(order))).astype(int)]]
    normals = np.exp(1j * np.arctan2(down[*pixels], across[*pixels]))
    profiles = _sampled(slopes, pixels.T, normals, 1, 9, 1.0)[:, 0]
    crests = 1 + profiles[:, 1:-1].argmax(axis=1)
    before, peak, after = np.take_along_axis(profiles, crests[:, None] + [-1, 0, 1], 1).T
    shifts = np.clip((after - before) / (2 * np.abs(2 * peak - before - after) + 1e-300), -1, 1)
    moves = (crests - 4 + shifts) * normals
    return pixels.T + np.c_[moves.imag, moves.real], normals


def _sampled(
    image: Array,
    positions: Array,
    normals: Array,
    along: int,
    across: int,
    spacing: float,
    order: int = 1,
) -> Array:
    """On a grid around each position, whose rows follow the normal: (N, along, across)."""
    grid = np.arange(across) - across // 2 + 1j * (np.arange(along) - along // 2)[:, None]
    offsets = spacing * normals[:, None, None] * grid
    points = positions.T[..., None, None] + np.array([offsets.imag, offsets.real])
    return scipy.ndimage.map_coordinates(image, points, order=order, mode="mirror")


def _spectrum(image: Array, noise: Array) -> Array:
    """In rings, over the noise: the logarithm of the first, and the steps from each to the next."""
    rings, sizes = _rings(image.shape)
    power = scipy.fft.dctn(image, norm="ortho").ravel() ** 2 / (np.mean(noise**2) or 1.0)
    logs = np.log(0.5 + np.bincount(rings, power)[1:] / sizes[1:])
    return np.r_[logs[0] / 2 - 4, 1.5 * np.diff(logs) + 0.7]


@functools.lru_cache(maxsize=1)
def _rings(shape: Shape) -> tuple[Array, Array]:
    """The ring of each cosine, and the number in each ring."""
    rings = np.searchsorted(_RIMS, np.hypot(*cosine_frequencies(shape)).ravel())
    return rings, np.bincount(rings)


def _traits(views: list[Array], deviations: Array, span: float) -> Array:
    """Cosine coefficients, each in units of its usual size at that contrast and noise."""
    contrasts = np.hypot(views[0].std(axis=(1, 2)), deviations)
    noises, columns = deviations / contrasts, []
    for view, (along, across, spacing) in zip(views, _VIEWS, strict=True):
        cosines = scipy.fft.dctn(view, axes=(1, 2), norm="ortho") / contrasts[:, None, None]
        cosines[:, 0, 0] = 0
        squares = np.add.outer((np.arange(along) / along) ** 2, (np.arange(across) / across) ** 2)
        usual = 6 * (1 + squares / 0.15**2) ** -1.3 * spacing**0.7
        usual[1:] *= 0.5
        scaled = cosines / np.hypot(usual, 1.5 * noises[:, None, None] / spacing**1.5)
        columns.append(np.arcsinh(scaled).reshape(len(view), along * across))
    levels = np.arcsinh(views[0].mean(axis=(1, 2)) / contrasts) - 1.5
    darkest = np.arcsinh(5 * views[1].min(axis=(1, 2)) / contrasts) - 1
    faintness = np.log(1 + span / contrasts) - 2
    return np.column_stack([*columns, np.log(noises + 0.003) + 2.5, levels, darkest, faintness])
