"""Deconvolution with an unknown operator that lies in a hull."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pylops import LinearOperator

from opframe import _checks
from opframe._model import Model
from opframe._operators.product_convolution import ProductConvolution
from opframe._parallel import single_threaded_blas
from opframe._registry import resolve
from opframe._restore.blur import Layout, lay_out
from opframe._restore.contract import BlindProblem, BlurEstimate, Cutout, checked_estimate
from opframe._restore.family import generic_member
from opframe._restore.known import Options, Restoration, restore
from opframe._restore.noise import fill
from opframe._restore.observation import observe
from opframe._restore.progress import Callback, part_of, reporting
from opframe._restore.survey import Sample, Settings, take_sample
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
    """

    estimator: str
    determined: bool
    explained: bool
    trust: float
    message: str


@dataclass(frozen=True, eq=False)
class BlindRestoration(Restoration):
    """The result of ``blind_deconvolve``: a `Restoration`, and the blur behind it.

    Attributes:
        operator: The estimated blur, on the frame of the image. With ``shared="scene"``, a tuple
            of one per frame.
        weights: Its weights on the (widened) samples, on the simplex. With ``shared="scene"``,
            a row per frame.
        diagnostics: How far the estimate can be relied on.
    """

    operator: Any
    weights: Array
    diagnostics: Diagnostics


def blind_deconvolve(
    y: Any,
    model: Model,
    *,
    estimator: Any = "marginal",
    widen: float = 1.0,
    prior: Any = "auto",
    strength: float | None = None,
    noise: float | None = None,
    likelihood: str = "gaussian",
    background: Any = None,
    weights: Any = None,
    mask: Any = None,
    offset: Sequence[int] | None = None,
    channel_axis: int | None = None,
    frame_axis: int | None = None,
    shared: str = "blur",
    extend: bool = True,
    tile: int | Sequence[int] | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
) -> BlindRestoration:
    """Find the member of the model's hull that blurred ``y``, and undo it.

    The arguments that are not described here are those of `deconvolve`.

    Args:
        y: The data.
        model: A family of blurs, from `fit`.
        estimator: The name of a blind estimator, or an estimator object.
        widen: Move the samples this many times as far from their mean, to reach a blur that lies
            just outside their hull.
        shared: What the frames along ``frame_axis`` have in common: their ``"blur"``, or their
            ``"scene"``, in which case they must be aligned and give one image.
        callback: Called as ``callback(stage, fraction_done)``, for ``"blur"`` and then ``"image"``.
    """
    if not isinstance(model, Model):
        raise TypeError(
            f"model must come from opframe.fit, not be a {type(model).__name__}; for a known "
            "operator, call deconvolve"
        )
    observation = observe(
        y,
        weights=weights,
        mask=mask,
        background=background,
        likelihood=likelihood,
        frame_axis=frame_axis,
        channel_axis=channel_axis,
    )
    options = Options.checked(
        observation,
        prior,
        strength,
        noise,
        offset,
        tile,
        subtracted=background is not None,
        blind=True,
    )
    one_scene = _checks.one_of("shared", shared, ("blur", "scene")) == "scene"
    if one_scene and frame_axis is None:
        raise ValueError("shared='scene' needs several frames, along the axis frame_axis")
    plugin = resolve("blind_estimator", estimator)
    hull = model.hull if _checks.positive("widen", widen) == 1 else model.hull.widen(widen)
    layout = lay_out([generic_member(hull)], observation.shape, options.offset, extend)
    options.check_tiling(observation, layout)
    sample = take_sample(observation, layout.extend)

    frames = range(len(observation.y))
    groups = [[frame] for frame in frames] if one_scene else [list(frames)]
    estimates: list[BlurEstimate] = []
    with reporting("blur", progress, callback) as report, single_threaded_blas():
        for done, group in enumerate(groups):
            cutouts = [_cutouts(sample, frame, layout, options.settings) for frame in group]
            share = part_of(report, done, len(groups))
            problem = BlindProblem(hull, tuple(itertools.chain(*cutouts)), share)
            estimates.append(checked_estimate(plugin, problem))

    diagnostics = _diagnose(plugin.name, estimates)
    layout = replace(layout, operators=tuple(hull.operator(found.weights) for found in estimates))
    restored = restore(
        observation, sample, layout, options, one_scene, progress, callback, diagnostics.trust
    )
    operators = tuple(_on_frame(operator, layout) for operator in layout.operators)
    return BlindRestoration(
        restored.image,
        restored.noise,
        restored.prior,
        operators if one_scene else operators[0],
        np.array([found.weights for found in estimates]) if one_scene else estimates[0].weights,
        diagnostics,
    )


def _cutouts(sample: Sample, frame: int, layout: Layout, settings: Settings) -> list[Cutout]:
    """One frame's windows, each as the mean of its channels, which all have the same blur."""
    windows = [window[frame] for window in sample.windows]
    channels = range(len(windows[0].values))
    levels = [settings.noise_level([window[c] for window in windows]) for c in channels]
    cutouts = []
    for region, window in zip(sample.regions, windows, strict=True):
        usable = np.all(window.weights > 0, axis=0)
        if not usable.any():
            continue
        relative = [settings.precision(window[c], 1.0)[usable].astype(np.float64) for c in channels]
        precision = np.zeros(usable.shape)
        precision[usable] = len(levels) ** 2 / sum(levels[c] ** 2 / relative[c] for c in channels)
        image = fill(window.values.mean(axis=0, dtype=np.float64), usable)
        image.flags.writeable = precision.flags.writeable = False
        cutouts.append(Cutout(image, precision, layout.cut(region).offset))
    if not cutouts:
        raise ValueError("y has no pixel that is usable in all of its channels")
    return cutouts


def _diagnose(estimator: str, estimates: Sequence[BlurEstimate]) -> Diagnostics:
    determined = all(found.determined for found in estimates)
    explained = all(found.explained for found in estimates)
    trust = float(min(found.trust for found in estimates))
    if not explained:
        message = "no member of the hull explains the data; check the model, or widen its hull"
    elif not determined:
        message = "the data do not determine the blur: they have too little detail above the noise"
    else:
        message = "the estimator found no fault with the blur"
    if trust < 0.995:
        message += f"; the image is sharpened only {trust:.0%} of the way"
    return Diagnostics(estimator, determined, explained, trust, message)


def _on_frame(operator: LinearOperator, layout: Layout) -> LinearOperator:
    if isinstance(operator, ProductConvolution) and layout.shape != operator.dimsd:
        return operator.window(layout.image_shape, layout.offset)
    return operator
