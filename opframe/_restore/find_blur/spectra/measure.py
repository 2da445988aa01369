"""From cutouts to the periodograms that a search fits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from opframe._restore.find_blur.contract import Cutout
from opframe._restore.find_blur.psf_table import PsfTable
from opframe._restore.find_blur.spectra.features import Features
from opframe._restore.find_blur.spectra.gaps import without_gaps
from opframe._restore.find_blur.spectra.kinds import traits
from opframe._restore.find_blur.spectra.periodograms import PatchGrid, Periodograms, periodograms
from opframe._restore.find_blur.spectra.whittle import Spectra
from opframe._types import Array

# By dimension: the least and greatest side of a patch, and the most PSF positions along an axis.
_SIZES = {1: (64, 512, 9), 2: (32, 128, 4), 3: (16, 32, 2)}
# A patch is this many times as wide as the wider samples, in steps of so many pixels.
_WIDTHS_PER_PATCH, _STEP = 8.5, 16
_FEWEST_PIXELS, _MOST_FREQUENCIES = 12, 150_000
# A patch with less than this share of the noise's power is saturated or padded.
_LEAST_POWER = 0.1
# Detail under this share of a patch's mean power says more of the family's errors than of the blur.
_DROWNED = 0.003
# Patches overlap and scenes are not Gaussian, so that a periodogram holds only this share of the
# evidence that it would seem to, by dimension.
_TEMPER = {1: 0.5, 2: 0.5, 3: 0.2}


@dataclass(frozen=True)
class Measurement:
    """The frequencies, the periodograms, the positions of their PSFs, and the scene's traits."""

    grid: PatchGrid
    spectra: Spectra
    nodes: Array
    traits: Array


def measure(cutouts: Sequence[Cutout], table: PsfTable) -> Measurement | None:
    """None if the data are too small or too flat to have a spectrum."""
    cutouts, strides = without_gaps(cutouts)
    shape = cutouts[0].image.shape
    least, greatest, places = _SIZES[len(shape)]
    wanted = _WIDTHS_PER_PATCH * np.linalg.norm(table.wide / strides)
    side = min(_STEP * round(wanted / _STEP), greatest, max(shape) // 2)
    side = scipy.fft.next_fast_len(max(side, least // min(strides)), real=True)
    patch = tuple(min(side, size - 1) for size in shape)
    if math.prod(patch) < _FEWEST_PIXELS:
        return None
    grid = PatchGrid(patch, strides)
    data = periodograms(grid, cutouts, max(_MOST_FREQUENCIES // len(grid.white), 1))
    colour = grid.noise(cutouts[0].correlation)
    data = data[data.power.sum(axis=1) > _LEAST_POWER * data.variance * colour.sum()]
    if not len(data.power):
        return None

    places = min(places, max(round(len(data.power) ** (1 / len(shape)) / 2), 2))
    nodes, groups = table.grouped(data.centres, places)
    spectra = as_spectra(data, grid, colour, groups, _TEMPER[len(shape)])
    return Measurement(grid, spectra, nodes, traits([cutout.image for cutout in cutouts]))


def as_spectra(
    data: Periodograms, grid: PatchGrid, colour: Array, groups: Array, temper: float
) -> Spectra:
    """In units of the noise, with the faintest frequencies drowned."""
    unit, features = np.median(data.variance), Features.at(grid.frequencies).values
    power, variance = data.power / unit, data.variance / unit
    faintest = variance * np.min(colour / grid.white)
    drowned = np.maximum(_DROWNED * np.mean(power / grid.white, axis=1) - faintest, 0)
    power = power + np.outer(drowned, grid.white)
    return Spectra(power, variance, colour, grid.white, features, groups, temper, drowned)
