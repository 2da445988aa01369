"""What the shapes of edges, lines and spots say of their blur.

A spectrum cannot tell large things from small ones that are blurred. Their flanks can.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.signal

from opframe._restore.find_blur.belief import Belief, Quadratic
from opframe._restore.find_blur.contract import Cutout
from opframe._restore.find_blur.psf_table import PsfTable
from opframe._restore.find_blur.shapes import network
from opframe._restore.find_blur.shapes.flanks import find_flanks, readings
from opframe._types import Array

_LEAST_SIDE, _FEWEST_FLANKS, _MOST_FLANKS, _PLACES = 40, 8, 1024, 3
# The network knows blurs up to this deviation, in pixels. For wider ones the image is binned.
_WIDEST = 3.0


@dataclass(frozen=True)
class ShapeFinding:
    """The outcome.

    Attributes:
        terms: Those of a likelihood of the blur's weights.
        wider: Whether a far wider blur is likelier.
        understatement: The factor on the noise's stated deviation that the flanks show.
    """

    terms: Sequence[Quadratic]
    wider: bool
    understatement: float

    def joined(self, other: Quadratic) -> "ShapeFinding":
        return replace(self, terms=[term + other for term in self.terms])

    def update(self, belief: Belief, share: float = 1.0) -> Belief:
        """Bayes's rule, with a ``share`` of the evidence."""
        return Belief.either([belief.given(term * share) for term in self.terms])


def search_shapes(cutouts: Sequence[Cutout], table: PsfTable, guess: Array) -> ShapeFinding | None:
    """None unless the data are 2-D, with enough whole flanks. ``guess`` is near the blur."""
    shares, shape = guess.clip(0) / guess.clip(0).sum(), cutouts[0].image.shape
    step = max(math.ceil(shares @ table.widths.mean(axis=1) / _WIDEST), 1)
    if len(shape) != 2 or min(shape) < step * _LEAST_SIDE:
        return None
    found = [find_flanks(_binned(c, step), -(-_MOST_FLANKS // len(cutouts))) for c in cutouts]
    traits = np.concatenate([flanks.traits for flanks in found])
    if len(traits) < _FEWEST_FLANKS:
        return None
    positions = [step * f.positions + c.offset for f, c in zip(found, cutouts, strict=True)]
    places, groups = table.grouped(np.concatenate(positions), _PLACES)
    directions = np.concatenate([flanks.directions for flanks in found])
    samples = np.eye(len(table))
    psfs = table.psfs(samples, places)
    # The rival, which comes last, is the widest sample applied twice.
    widest = psfs[table.norms(samples).argmin()]
    twice = scipy.signal.fftconvolve(widest, widest, axes=(1, 2))
    coordinates = network.embedded(
        np.concatenate([readings(psfs, step), readings(twice[None], step)])
    )
    terms = network.likelihoods(traits, coordinates[:, groups, directions])
    each = np.logaddexp.reduce([-t.cost - t.slope - t.curvature.diagonal() / 2 for t in terms])
    return ShapeFinding(
        [term[np.arange(len(table))] for term in terms],
        bool(each[-1] > each[:-1].max()),
        float(np.median([flanks.understatement for flanks in found])),
    )


def _binned(cutout: Cutout, step: int) -> Cutout:
    if step == 1:
        return cutout
    rows, columns = (size // step for size in cutout.image.shape)
    image, precision = (
        array[: rows * step, : columns * step].reshape(rows, step, columns, step)
        for array in (cutout.image, cutout.precision)
    )
    # The variance of a bin's mean, over that of independent pixels, along one axis.
    shared = np.sum(cutout.correlation ** np.subtract.outer(*[np.arange(step)] * 2) ** 2) / step
    precision = precision.sum(axis=(1, 3)) / shared**2 * (np.mean(precision > 0, axis=(1, 3)) > 0.5)
    return Cutout(image.mean(axis=(1, 3)), precision, cutout.offset)
