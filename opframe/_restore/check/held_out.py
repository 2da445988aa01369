"""Choose a prior by how well it predicts pixels that were hidden from it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from opframe._parallel import thread_map
from opframe._registry import Resolved, resolve
from opframe._registry.choice import choose
from opframe._restore.boxes import box_mean
from opframe._restore.check.verdict import undershoot
from opframe._restore.fourier import bending, box, trailing
from opframe._restore.observe.holes import copy_nearest
from opframe._restore.observe.observation import Pixels
from opframe._restore.observe.placement import Placement
from opframe._restore.observe.response import Response
from opframe._restore.observe.sample import Sample
from opframe._restore.solve.component import Component
from opframe._restore.solve.contract import checked_picture
from opframe._types import Array

_HIDDEN_SHARE = 0.15
# By dimension: the side of a crop. As many are tried as hold about this many pixels in all.
_SIDE, _PIXELS, _MOST_CROPS = {1: 1024, 2: 80, 3: 28}, 3 * 80**2, 16
# A miss of more than this many deviations counts as its logarithm, so that no one pixel decides.
_GROSS = 4.0
# No PSF is right to better than this share of the light, so smaller misses say nothing of a prior.
_TOLERANCE = 0.02
# Another prior must beat the usual one by this many standard errors, or clearly.
_SIGNIFICANCE = 3.0
# Between other priors, a lead of less than this share is a tie.
_TIE = 0.01
# Noise alone gives a loss of 1. Above the first, bright points may be to blame. Above the second,
# there is room for a prior that assumes next to nothing.
_DOUBTFUL_FIT, _POOR_FIT = 1.15, 3.0
# Richardson-Lucy takes the blur at its word, so it is not tried if that may be further off.
_TRUSTED_BLUR = 0.15
# A result rings if this share of its light is paid for by pixels darker than the ground. Rings
# predict well and are still not there, so a result without them wins at up to this times the loss.
_RINGING, _HANDICAP = 0.08, 1.25


@dataclass(frozen=True)
class _Terms:
    """Those on which a prior competes.

    Attributes:
        clear: A lead of this share of the loss needs no significance, which one that a single
            bright star decides never has.
        least: The share without which no lead counts.
        options: The prior's, during the trial.
    """

    clear: float = 0.08
    least: float = 0.0
    options: dict[str, int] = field(default_factory=dict)


_TERMS = {
    # It risks less, being the usual prior but for a few points.
    "highlights": _Terms(clear=0.05),
    # It pays for its close fit with speckle.
    "richardson-lucy": _Terms(least=0.4, options={"iterations": 50}),
}


@dataclass(frozen=True)
class _Crop:
    component: Component
    planes: list[Pixels]
    placement: Placement


def choose_prior(
    sample: Sample,
    components: Sequence[Component],
    placement: Placement,
    response: Response,
    blur_error: float,
) -> Resolved:
    """``"patches"``, unless another prior does significantly better.

    Hidden pixels say nothing of the detail that a blur removes entirely, so a tie goes to the
    prior that invents least of it.
    """
    crops = _crops(sample, components, placement)
    is_complex = sample.windows[0].values.dtype.kind == "c"

    def trial(name: str) -> _Trial:
        prior = resolve("prior", choose("prior", name, **_TERMS.get(name, _Terms()).options))
        found = list(thread_map(lambda crop: _predict(prior, crop, sample.precision), crops))
        losses, undershoots = zip(*found, strict=True)
        return _Trial(name, list(losses), float(np.mean(undershoots)) > _RINGING)

    # Under a wavelet, "patches" would make up the lowest frequencies.
    best = trial(
        "spectral" if response.psfs is not None and not response.keeps_level else "patches"
    )
    losses = {best.name: best.typical}
    while names := _challengers(best.name, losses, None if is_complex else response, blur_error):
        other = trial(names[0])
        losses[other.name] = other.typical
        if other.beats(best):
            best = other
    return resolve("prior", best.name)


@dataclass(frozen=True)
class _Trial:
    """A prior's losses in each crop, and whether it rang below the ground."""

    name: str
    losses: list[Array]
    rings: bool

    @property
    def typical(self) -> float:
        """A median, since one crop on a saturated cluster says little of the whole."""
        means = [crop.mean() for crop in self.losses if len(crop) > 1]
        return float(np.median(means)) if means else math.nan

    def beats(self, other: "_Trial") -> bool:
        own, held = np.concatenate(self.losses), np.concatenate(other.losses)
        calm, ringing = (own, held) if other.rings else (held, own)
        if self.rings != other.rings and calm.mean() < _HANDICAP * max(ringing.mean(), 1):
            return other.rings
        # A crop that neither fits counts no more than the others.
        pairs = [np.r_[pair] for pair in zip(self.losses, other.losses, strict=True)]
        scales = [np.full(len(both) // 2, max(both.mean(), 1)) for both in pairs if len(both)]
        own, held = own / np.concatenate(scales), held / np.concatenate(scales)
        lead, needed, terms = held - own, _TIE * held.mean(), _TERMS.get(self.name, _Terms())
        if other.name == "patches":
            needed = min(_SIGNIFICANCE * lead.std() / np.sqrt(len(lead)), terms.clear * held.mean())
        return bool(lead.mean() > max(needed, terms.least * held.mean()))


def _challengers(
    best: str, losses: dict[str, float], response: Response | None, blur_error: float
) -> list[str]:
    """The priors that are still worth a trial, in order, given the losses of those tried."""
    if math.isnan(losses[best]):
        return []
    if response is None or response.psfs is None:
        worthwhile = {"spectral": True}
    elif not response.keeps_level:
        worthwhile = {"sparse": True}
    else:
        # Points may be there if "sources" does as well as "patches", or if that does not fit.
        doubtful = best == "sources" or losses["patches"] > min(
            losses.get("sources", math.inf), _DOUBTFUL_FIT
        )
        worthwhile = {
            "sources": True,
            "richardson-lucy": losses[best] > _POOR_FIT and blur_error <= _TRUSTED_BLUR,
            "highlights": doubtful and best != "richardson-lucy" and response.ndim < 3,
        }
    return [name for name in worthwhile if worthwhile[name] and name not in losses]


def _predict(prior: Resolved, crop: _Crop, precision: np.dtype[np.floating]) -> tuple[Array, float]:
    """How badly the prior misses each hidden pixel of a crop, and its `undershoot`."""
    rng, blurs = np.random.default_rng(0), crop.placement.blurs(precision)
    planes = [plane.astype(precision) for plane in crop.planes]
    # Correlated noise could be predicted from next door, so it is hidden in small blocks.
    side = 2 if max(noise.correlation for noise in crop.component.noises) > 0.2 else 1
    hidden = [_scatter(rng, plane.usable, side) for plane in planes]
    rest = [plane.without(out) for plane, out in zip(planes, hidden, strict=True)]
    problem = crop.component.problem(rest, blurs, 1.0)
    picture = checked_picture(prior, problem)
    scene = picture.scene
    losses = []
    for exposure, out in zip(
        crop.component.problem(planes, blurs, 1.0).exposures, hidden, strict=True
    ):
        level = exposure.smoothed()
        error = _TOLERANCE * (level - np.median(level))
        weights = exposure.precision(level, error**2 * (level.ndim > 1))
        squares = (weights * np.abs(exposure.data - exposure.blur.forward(scene)) ** 2)[out]
        losses.append(_GROSS**2 * np.log1p(squares / _GROSS**2))
    # The residual's noise goes below the ground too, and is no ringing.
    return np.concatenate(losses), 0.0 if picture.noisy else undershoot(problem, picture.image)


def _scatter(rng: np.random.Generator, usable: Array, side: int) -> Array:
    blocks = rng.random([-(-size // side) for size in usable.shape]) < _HIDDEN_SHARE
    hidden = usable & blocks[np.ix_(*(np.arange(size) // side for size in usable.shape))]
    return hidden if (usable & ~hidden).any() else np.zeros_like(usable)


def _crops(sample: Sample, components: Sequence[Component], placement: Placement) -> list[_Crop]:
    """The parts of the sample with most detail, since priors differ only where there is some."""
    shape = sample.windows[0].values.shape[2:]
    sides = np.array(shape)
    if placement.divisible:  # In a crop smaller than the PSF, the margin could explain anything.
        widths = np.max([operator.kernels.shape[1:] for operator in placement.operators], axis=0)
        sides = np.minimum(shape, np.maximum(_SIDE[len(shape)], widths))
    pixels = min(_PIXELS, math.prod(shape) * len(sample.windows) * len(components))
    count = int(np.clip(pixels // math.prod(sides.tolist()), 1, _MOST_CROPS))
    spread = components[:: -(-len(components) // _MOST_CROPS)]
    corners = [
        np.linspace(0, n - s, -(-n // s)).astype(int) for n, s in zip(shape, sides, strict=True)
    ]
    ranked = []
    for component, (region, window) in itertools.product(
        spread, zip(sample.regions, sample.windows, strict=True)
    ):
        planes = component.planes(window)
        smooth = box_mean(copy_nearest(planes[0].values.real, planes[0].usable))
        detail = np.abs(bending(smooth)) * planes[0].usable / component.statistics.unit
        for corner in itertools.product(*corners):
            part = box(corner, sides.tolist())
            if all(plane.weights[part].any() for plane in planes):
                place = placement.cut(region).cut(part)
                crop = _Crop(component, [plane[trailing(part)] for plane in planes], place)
                ranked.append((float(np.mean(detail[part].astype(float) ** 2)), crop))
    ranked.sort(key=lambda pair: -pair[0])
    # From the richest down to the quiet ones, where a prior may turn noise into detail.
    step = max(len(ranked) // count, 1)
    return [crop for _, crop in ranked[::step][:count]]
