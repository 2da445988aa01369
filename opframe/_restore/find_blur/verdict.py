"""From a belief about a blur to one blur, and a true statement of how well it is known."""

from dataclasses import dataclass

import numpy as np
import scipy.spatial

from opframe._hull.contract import Polytope
from opframe._hull.hull import Hull
from opframe._registry import resolve
from opframe._restore.find_blur.belief import Belief
from opframe._restore.find_blur.contract import BlurEstimate
from opframe._restore.find_blur.psf_table import PsfTable
from opframe._types import Array

_DRAWS, _COVERAGE = 500, 0.9
# Too wide a blur spoils an image far more than too narrow a one: a blur's chance is weighted by
# this power of its norm.
_LEAN = 2.5
# A blur is undetermined if it is still this share as uncertain as it was before the data, or if it
# may be this far off for whatever reason, however wide its family.
_UNDETERMINED, _VAGUE = 0.85, 0.7
# An error below this is not worth a word.
_SLIGHT = 0.05


@dataclass(frozen=True)
class Doubts:
    """What a belief leaves out.

    Attributes:
        flaw: The relative error that even the best blur has.
        caution: How many times as wide as the belief's the true spread is.
        explained: Whether a blur accounts for the data.
        trust: How far to sharpen the image.
        margin: How many times its own spread a blur must lie from the hull to be outside it.
    """

    flaw: float = 0.0
    caution: float = 1.0
    explained: bool = True
    trust: float = 1.0
    margin: float = 1.0


def verdict(table: PsfTable, belief: Belief, within: str, doubts: Doubts) -> BlurEstimate:
    """The blur to restore with, in the hull or in the subspace."""
    draws, before = belief.draws(_DRAWS), Belief.near_samples(table).draws(_DRAWS)
    spread = _error(table, draws, belief.mean)
    narrowed = spread < max(_UNDETERMINED * _error(table, before, before.mean(axis=0)), _SLIGHT)
    free = belief.times(_LEAN * np.log(table.norms(belief.means))).mean
    member = _nearest_member(table, free)
    outside = table.norms(free - member) / table.norms(free) > max(_SLIGHT, doubts.margin * spread)

    chosen, draws = free if within == "subspace" else member, free + doubts.caution * (draws - free)
    nearest = table.gaps(draws).min(axis=1)
    # A new blur leaves the samples' span as they leave each other's, per step from the nearest.
    share = np.median(table.beyond_span / table.distances.min(axis=1))
    beyond = np.hypot(share * nearest / table.norms(draws), doubts.flaw)
    error = _error(table, draws, chosen, beyond)
    return BlurEstimate(
        member,
        narrowed and error < _VAGUE,
        doubts.explained,
        doubts.trust,
        blur_error=error,
        outside_hull=bool(outside),
        combination=free if within == "subspace" else None,
    )


def assumed_error(hull: Hull, found: BlurEstimate) -> float:
    """The error of a blur whose estimator states none, from how far the samples lie apart."""
    cores = hull.cores.reshape(len(hull), -1)
    cores = np.hstack([cores.real, cores.imag])
    norms = np.linalg.norm(cores, axis=1) + 1e-300
    if not (found.determined and found.explained):
        distances = np.linalg.norm(cores - found.weights @ cores, axis=1) / norms
        return max(float(np.quantile(distances, _COVERAGE)), _SLIGHT)
    apart = scipy.spatial.distance.cdist(cores, cores) + np.diag(np.full(len(hull), np.inf))
    halfway = np.median(apart.min(axis=1) / norms) / 2 if len(hull) > 1 else 0.0
    return float(min(halfway, 2 * _SLIGHT))


def _nearest_member(table: PsfTable, weights: Array) -> Array:
    if weights.min() >= 0 or not table.coordinates.size:
        return weights.clip(0) / weights.clip(0).sum()
    hull = Polytope(table.coordinates)
    return hull.nearest(weights @ table.coordinates, resolve("hull_solver", "fista")).weights


def _error(table: PsfTable, draws: Array, chosen: Array, beyond: Array | float = 0.0) -> float:
    errors = np.hypot(table.norms(draws - chosen) / table.norms(draws), beyond)
    return float(np.quantile(errors, _COVERAGE))
