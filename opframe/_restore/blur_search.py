"""The first three steps for an unknown blur, which both blind functions share."""

from dataclasses import dataclass, replace

import numpy as np
from pylops import LinearOperator

from opframe import _checks
from opframe._model import Model
from opframe._operators.product_convolution import ProductConvolution
from opframe._parallel import single_threaded_blas
from opframe._registry.choice import Choice
from opframe._restore.cutouts import cut_out, only_selects
from opframe._restore.find_blur.contract import BlindEstimator
from opframe._restore.find_blur.finder import BlurFinder, Diagnostics
from opframe._restore.observe.observation import Observation
from opframe._restore.observe.placement import Placement
from opframe._restore.observe.response import Response
from opframe._restore.observe.sample import Sample, take_sample
from opframe._restore.pipeline import sampled_blurs
from opframe._restore.progress import Report
from opframe._restore.request import Request, as_operator
from opframe._restore.survey import Screens, measure_noise, screen_sample
from opframe._types import Array

# Until the blur is found, this many samples of the model stand in for it.
_STAND_INS = 8


@dataclass(frozen=True, eq=False, repr=False)
class FoundBlur:
    """The result of `estimate_blur`.

    Attributes:
        operator: The estimated blur, on the frame of the image. With ``shared="scene"``, a tuple
            of one per frame.
        weights: Its weights on the (widened) samples, on the simplex; with ``within="subspace"``,
            those of the nearest member of the hull. With ``shared="scene"``, a row per frame.
        diagnostics: How far the estimate can be relied on.

    Example:
        >>> import numpy as np, opframe
        >>> blur = opframe.ProductConvolution.from_psf([0.25, 0.5, 0.25], 400)
        >>> rng = np.random.default_rng(0)
        >>> y = blur @ np.repeat(rng.random(20), 20) + rng.normal(0, 0.01, 400)
        >>> opframe.estimate_blur(y, opframe.fit([blur], tol=1e-6)).weights
        array([1.])
    """

    operator: LinearOperator | tuple[LinearOperator, ...]
    weights: Array
    diagnostics: Diagnostics

    def __repr__(self) -> str:
        return f"<FoundBlur, error {self.diagnostics.blur_error:.2g}: {self.diagnostics.message}>"


@dataclass(frozen=True)
class BlurSearch:
    """The blur, and the work on the data that the restoration can reuse."""

    found: FoundBlur
    placement: Placement
    sample: Sample
    screens: Screens
    bad_count: int


def search_blur(
    observation: Observation,
    placement: Placement,
    model: Model,
    finder: BlurFinder,
    request: Request,
    one_scene: bool,
    report: Report,
) -> BlurSearch:
    raw = take_sample(observation, placement.divisible)
    with single_threaded_blas():
        family = _family_response(model, raw, placement)
        sample, screens = screen_sample(raw, [family], request)
        noises = measure_noise(sample, [family], request)
        given = request.noise.read_noise is not None
        cutouts = [cut_out(sample, k, each, placement, given) for k, each in enumerate(noises)]
        groups = cutouts if one_scene else [[cutout for frame in cutouts for cutout in frame]]
        blurs = finder.find(groups, report)
    placement = replace(placement, operators=blurs.operators)
    operators = tuple(_on_frame(operator, placement) for operator in blurs.operators)
    found = FoundBlur(
        operators if one_scene else operators[0],
        np.array(blurs.weights) if one_scene else blurs.weights[0],
        blurs.diagnostics,
    )
    pairs = zip(raw.windows, sample.windows, strict=True)
    bad_count = sum(int(np.sum(before.usable & ~after.usable)) for before, after in pairs)
    return BlurSearch(found, placement, sample, screens, bad_count)


def _family_response(model: Model, sample: Sample, placement: Placement) -> Response:
    """That of samples from the sharpest to the widest, so that none of them looks like a flaw."""
    hull = model.hull
    order = np.argsort(-np.linalg.norm(np.reshape(hull.cores, (len(hull), -1)), axis=1))
    chosen = order[np.linspace(0, len(hull) - 1, min(len(hull), _STAND_INS)).astype(int)]
    members = tuple(hull.operator(1.0 * (np.arange(len(hull)) == index)) for index in chosen)
    blurs = sampled_blurs(sample, replace(placement, operators=members))
    return Response.pooled([blur.response for blur in blurs])


def suited_estimator(
    estimator: str | Choice | BlindEstimator, observation: Observation, then: LinearOperator | None
) -> str | Choice | BlindEstimator:
    """Spectra and points can be read only off a real picture."""
    direct = then is None or only_selects(as_operator("then", then))
    if (direct and observation.dtype.kind != "c") or not isinstance(estimator, str):
        return estimator
    if estimator in ("marginal", "points"):
        raise ValueError(
            f"estimator={estimator!r} needs real data, and a then that only picks or scales "
            "pixels; try estimator='alternating'"
        )
    return "alternating" if estimator == "auto" else estimator


def shares_scene(shared: str, observation: Observation) -> bool:
    one_scene = _checks.one_of("shared", shared, ("blur", "scene")) == "scene"
    if one_scene and observation.frame_axis is None:
        raise ValueError("shared='scene' needs several frames, along the axis frame_axis")
    return one_scene


def _on_frame(operator: LinearOperator, placement: Placement) -> LinearOperator:
    if isinstance(operator, ProductConvolution) and placement.shape != operator.dimsd:
        return operator.window(placement.image_shape, placement.offset)
    return operator
