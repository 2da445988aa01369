"""Restore square tiles with a guess of their blur, and describe the outcome for the network.

Too narrow a guess leaves halos. Too wide a one digs rims, and goes darker than the ground.
All lengths are in steps of a grid that has the guess at one standard width.
"""

import functools
import math

import numpy as np
import scipy.fft

from opframe._types import Array

# The side of a tile's grid, and the most pixels in a step that the network has met.
SIDE, LARGEST_STEP = 64, 3.3
# A step is this many deviations of a Gaussian as sharp as the guess.
_STEP = 1.2
# In cycles per step: where transfers are taken, which of those are read, and the spectrum's rings.
_FREQUENCIES = np.linspace(0, 0.55, 23)
_READ = np.array([2, 3, 4, 6, 8, 10, 13, 16, 19])
_RIMS = 0.02 + 0.68 * np.linspace(0, 1, 19) ** 1.3
_ANGLES = np.pi * np.arange(8) / 8
# Transfers below this are not inverted, nor told apart.
_FAINT = 0.03
# The least that a round blur passes in one direction, as a share of the most.
_ROUNDNESS = 0.55
# The guess is also tried wider and narrower, by this logarithm of its transfer of fine detail.
_BRACKET = 0.45
# The widths between which the restored tile is split into bands.
_BANDS = (0.0, 0.55, 1.0, 1.8, 4.0)
MAPS, RINGS, READINGS = 11, len(_RIMS) - 1, len(_READ)
# A summary holds the rings, the step, the noise's correlation and the guess's transfer.
SUMMARY = RINGS + 2 + READINGS


def step_for(psf: Array) -> float:
    """In pixels."""
    return max(_STEP * abs(psf.sum()) / math.sqrt(4 * math.pi * np.sum(psf**2)), 1.0)


def transfers(psfs: Array, step: float) -> Array:
    """What some PSFs pass: (..., angles, frequencies)."""
    down, across = (
        np.exp(2j * np.pi * np.outer(np.arange(size), np.outer(part, _FREQUENCIES / step)))
        for size, part in zip(psfs.shape[-2:], (np.sin(_ANGLES), np.cos(_ANGLES)), strict=True)
    )
    passed = np.abs(np.sum(psfs @ across * down, axis=-2))
    passed = passed.reshape(*psfs.shape[:-2], len(_ANGLES), -1)
    return passed / passed[..., :1]


def is_round(passed: Array) -> bool:
    """Whether a blur, given by its `transfers`, is as round as those that the network has met."""
    middle = passed[..., np.searchsorted(_FREQUENCIES, 0.2)]
    return bool(np.all(middle.min(axis=-1) > _ROUNDNESS * middle.max(axis=-1)))


def readings(passed: Array, guess: Array) -> Array:
    """How `transfers` differ from a round guess: overall, and by two ellipticities (..., 3, R)."""
    logs = np.log((passed[..., _READ] + _FAINT) / (guess[..., None, _READ] + _FAINT))
    harmonics = np.array([_ANGLES**0 / 2, np.cos(2 * _ANGLES), np.sin(2 * _ANGLES)])
    return 0.8 * harmonics @ logs


def views(
    tiles: Array, variances: Array, correlation: float, guesses: Array, side: int
) -> tuple[Array, Array]:
    """Of N tiles, whatever their units: maps (N, side, side, MAPS) and summaries (N, SUMMARY).

    ``guesses`` are the means of `transfers` over the angles, and ``correlation`` is the noise's.
    """
    step, units = tiles.shape[-1] / side, np.sqrt(variances.mean(axis=(1, 2), keepdims=True))
    tiles = ((tiles - tiles.mean(axis=(1, 2), keepdims=True)) / units).astype(np.float32)
    fine, coarse = _cosines(tiles.shape[-1])[: math.ceil(2 * _RIMS[-1] * side) + 1], _cosines(side)
    spectra, filters = fine @ tiles @ fine.T, _filters(guesses, side)
    restored = coarse.T @ (filters * (spectra[:, None, :side, :side] / step)) @ coarse

    waves = np.arange(side, dtype=np.float32) / (2 * side)
    shrink = coarse.T * _gaussian(waves, 2.0) @ fine[:side] / math.sqrt(step)
    noise = (shrink @ (variances / units**2).astype(np.float32) @ shrink.T).clip(1e-3)[:, None]
    lags = np.arange(-4, 5)
    colour = np.cos(2 * np.pi * np.outer(waves / step, lags)) @ correlation ** (lags**2)
    colour = (colour / tiles.shape[-1]).astype(np.float32)
    jitter = noise * (filters[:, :-1] ** 2 @ colour @ colour)[..., None, None]

    maps = _maps(restored, jitter, noise / step**2, coarse.T * _gaussian(waves, 2.5) @ coarse)
    rings = np.log(0.5 + (spectra**2).reshape(len(tiles), -1) @ _rings(len(fine), side))
    setting = [math.log(min(step, LARGEST_STEP)) * 2 - 1, 2 * correlation]
    summaries = [rings[:, :1] / 2 - 4, 1.5 * np.diff(rings) + 0.7, np.tile(setting, (len(maps), 1))]
    return maps, np.hstack([*summaries, np.log(guesses[:, _READ] + _FAINT) + 1], dtype=np.float32)


def mirrored(maps: Array, read: Array, way: int) -> tuple[Array, Array]:
    """A tile's maps and its `readings`, in one of the eight ways that a square can lie."""
    if way & 1:
        maps, read = maps.swapaxes(0, 1), read * [[1], [-1], [1]]
    for axis in (0, 1):
        if way & (2 << axis):
            maps, read = np.flip(maps, axis), read * [[1], [1], [-1]]
    return maps, read


def _maps(restored: Array, jitter: Array, noise: Array, smoothing: Array) -> Array:
    """From the tiles under each of the `_filters`, and the variances that noise gives those."""
    trials, bands, smooth = np.split(restored, [4, 8], axis=1)
    energy = (smoothing @ np.sum(bands[:, 1:3] ** 2, axis=1, keepdims=True) @ smoothing).clip(0)
    energy += 0.04 * noise
    ground = np.quantile(smooth[..., ::2, ::2], 0.02, axis=(2, 3), keepdims=True)
    heights, contrast, deviations = trials - ground, np.sqrt(energy), np.sqrt(jitter[:, :3])
    depths = heights[:, :3] / (deviations + 0.03 * contrast)
    heights = _arcsinh(heights / (contrast / 2 + deviations[:, 1:2]))
    depths = _arcsinh(np.minimum(depths, 4) / 2)
    bands = bands / np.sqrt(energy + jitter[:, 4:])
    # The trials are much alike, so all but the guess's own are given as changes.
    maps = [
        heights[:, 1:2] / 1.4 - 1.5,
        3 * (heights[:, 2:3] - heights[:, :1]),
        2 * (heights[:, 3:] - heights[:, 1:2]),
        1.4 * (depths[:, 1:2] - 1),
        4 * (depths[:, ::2] - depths[:, 1:2]),
        1.5 * bands[:, :3],
        0.8 * bands[:, 3:],
        np.log(energy / (4 * noise)) / 3 - 0.5,
    ]
    return np.moveaxis(np.concatenate(maps, axis=1, dtype=np.float32), 1, -1)


def _arcsinh(values: Array) -> Array:
    """Several times as fast as NumPy's."""
    return np.copysign(np.log(np.abs(values) + np.sqrt(values**2 + 1)), values)


def _filters(guesses: Array, side: int) -> Array:
    """Three trials and a sharper one, four bands, and a smoothing: (N, 9, side, side)."""
    bracket = np.exp(np.outer([1, 0, -1], _BRACKET * (1 - _gaussian(_FREQUENCIES, 1.1))))
    tried = guesses[:, None] * bracket
    inverses = tried / (tried**2 + _FAINT**2)
    bands = -np.diff([_gaussian(_FREQUENCIES, width) for width in _BANDS], axis=0)
    profiles = [
        inverses * _gaussian(_FREQUENCIES, 0.95),
        inverses[:, 1:2] * np.vstack([_gaussian(_FREQUENCIES, 0.6), bands]),
        np.tile(_gaussian(_FREQUENCIES, 1.5), (len(guesses), 1, 1)),
    ]
    flat = np.concatenate(profiles, axis=1, dtype=np.float32).reshape(-1, len(_FREQUENCIES))
    return (flat @ _turned(side)).reshape(len(guesses), -1, side, side)


def _gaussian(frequencies: Array, width: float) -> Array:
    return np.exp(-2 * (math.pi * width * frequencies) ** 2)


def _radii(size: int, side: int) -> Array:
    """The frequency of each of size² cosines."""
    return np.hypot(*np.indices((size, size))).ravel() / (2 * side)


@functools.lru_cache(maxsize=2)
def _cosines(size: int) -> Array:
    return scipy.fft.dct(np.eye(size, dtype=np.float32), axis=0, norm="ortho")


@functools.lru_cache(maxsize=1)
def _turned(side: int) -> Array:
    """Turns a profile about the origin, and fades it out where the grid ends."""
    radii = _radii(side, side)
    hats = (1 - np.abs(radii - _FREQUENCIES[:, None]) / _FREQUENCIES[1]).clip(0)
    return (hats * (1 + np.cos(np.pi * ((radii - 0.4) / 0.14).clip(0, 1))) / 2).astype(np.float32)


@functools.lru_cache(maxsize=1)
def _rings(size: int, side: int) -> Array:
    """Takes the mean in each."""
    inside = np.searchsorted(_RIMS, _radii(size, side))[:, None] == np.arange(1, len(_RIMS))
    return (inside / inside.sum(axis=0).clip(1)).astype(np.float32)
