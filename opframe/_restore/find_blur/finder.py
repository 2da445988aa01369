"""From cutouts of blurred data to operators, and how far to rely on them."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pylops import LinearOperator

from opframe import _checks
from opframe._errors import OpframeWarning
from opframe._model import Model
from opframe._registry import resolve
from opframe._restore.find_blur.contract import BlindProblem, BlurEstimate, Cutout, checked_estimate
from opframe._restore.find_blur.psf_table import generic_member
from opframe._restore.find_blur.spectra.learn import learn_scenes
from opframe._restore.find_blur.spectra.scenes import SceneStatistics
from opframe._restore.find_blur.verdict import assumed_error
from opframe._restore.progress import Report, part_of
from opframe._types import Array


@dataclass(frozen=True)
class Diagnostics:
    """How far a blind estimate can be relied on. Over several blurs, the worst is reported.

    Attributes:
        estimator: The name of the estimator.
        determined: Whether the data single the blur out among the members of the hull.
        explained: Whether that blur accounts for the data.
        trust: How much of the way from the data to their restoration the image goes, from 0 to 1.
        message: The same in a sentence.
        blur_error: A relative L2 error of the PSF that is not exceeded nine times in ten.
        outside_hull: Whether the data pull the blur outside the hull.

    Example:
        >>> import opframe
        >>> opframe.Diagnostics("auto", True, False, 1.0, "no member explains the data").trusted
        False
    """

    estimator: str
    determined: bool
    explained: bool
    trust: float
    message: str
    blur_error: float = 0.0
    outside_hull: bool = False

    @property
    def trusted(self) -> bool:
        """Whether the blur is determined, explains the data, and is applied in full."""
        return self.determined and self.explained and self.trust == 1


@dataclass(frozen=True)
class FoundBlurs:
    """An operator, on the model's whole field, and its weights for each group of cutouts."""

    operators: tuple[LinearOperator, ...]
    weights: tuple[Array, ...]
    diagnostics: Diagnostics


class BlurFinder:
    """The caller's arguments on how to find a blur, checked before any data are read."""

    def __init__(
        self, model: Model, estimator: Any, widen: float, within: str = "hull", scenes: Any = None
    ) -> None:
        if not isinstance(model, Model):
            raise TypeError(
                f"model must come from opframe.fit, not be a {type(model).__name__}; for a known "
                "operator, call deconvolve"
            )
        self._plugin = resolve("blind_estimator", estimator)
        self._hull = (
            model.hull.widen(widen) if _checks.positive("widen", widen) != 1 else model.hull
        )
        self._within = _checks.one_of("within", within, ("hull", "subspace"))
        self._scenes = None if scenes is None else _statistics(scenes)
        self._model_error = model.error

    @property
    def typical(self) -> LinearOperator:
        """A member that stands for the unknown blur while the data and their noise are read."""
        return generic_member(self._hull)

    def find(self, groups: Sequence[Sequence[Cutout]], report: Report) -> FoundBlurs:
        """One blur for each group of cutouts, with a warning if any cannot be relied on."""
        ndim = groups[0][0].image.ndim
        if self._scenes and self._scenes.ndim != ndim:
            raise ValueError(f"scenes has {self._scenes.ndim} axes, but the blurs have {ndim}")
        estimates = []
        for done, cutouts in enumerate(groups):
            part = part_of(report, done, len(groups))
            problem = BlindProblem(self._hull, tuple(cutouts), part, self._within, self._scenes)
            estimates.append(checked_estimate(self._plugin, problem))
        diagnostics = self._diagnose(estimates)
        if not diagnostics.trusted or (diagnostics.outside_hull and self._within == "hull"):
            warnings.warn(diagnostics.message, OpframeWarning, stacklevel=4)
        blurs = [e.weights if e.combination is None else e.combination for e in estimates]
        return FoundBlurs(
            tuple(map(self._hull.operator, blurs)),
            tuple(found.weights for found in estimates),
            diagnostics,
        )

    def _diagnose(self, estimates: Sequence[BlurEstimate]) -> Diagnostics:
        determined = all(found.determined for found in estimates)
        explained = all(found.explained for found in estimates)
        outside = any(found.outside_hull for found in estimates)
        trust = float(min(found.trust for found in estimates))
        errors = [
            assumed_error(self._hull, found) if found.blur_error is None else found.blur_error
            for found in estimates
        ]
        error = math.hypot(np.max(errors), self._model_error)
        if not explained:
            message = "no member of the hull explains the data; check the model, or widen its hull"
        elif not determined:
            message = (
                f"the data do not determine the blur, which may be {error:.0%} off: they have too "
                "little detail above the noise, or a softness that may be the scene's own, or the "
                "model has no sample near enough"
            )
        else:
            message = f"the blur is within {error:.0%} of the true one, nine times in ten"
        if outside and explained:
            message += "; the data pull it outside the hull"
            message += ", where within='subspace' can follow" if self._within == "hull" else ""
        if trust < 1:
            message += f"; the image is sharpened only {trust:.0%} of the way"
        name = self._plugin.name
        return Diagnostics(name, determined, explained, trust, message, error, outside)


def _statistics(scenes: Any) -> SceneStatistics:
    if isinstance(scenes, SceneStatistics):
        return scenes
    if isinstance(scenes, str | os.PathLike):
        return SceneStatistics.load(scenes)
    if isinstance(scenes, list | tuple):
        return learn_scenes(scenes)
    raise TypeError(
        "scenes must be a list of sharp images, what learn_scenes made of one, or the path of "
        f"that, not a {type(scenes).__name__}"
    )
