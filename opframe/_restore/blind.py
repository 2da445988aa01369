"""Deconvolution with an unknown operator of a known family."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike
from pylops import LinearOperator

from opframe._errors import OpframeWarning
from opframe._model import Model
from opframe._registry.choice import Choice
from opframe._restore.blur_search import FoundBlur, search_blur, shares_scene, suited_estimator
from opframe._restore.find_blur.contract import BlindEstimator
from opframe._restore.find_blur.finder import BlurFinder, Diagnostics
from opframe._restore.find_blur.spectra.scenes import SceneStatistics
from opframe._restore.known import PriorLike
from opframe._restore.noise.model import NoiseModel
from opframe._restore.observe.observation import observe
from opframe._restore.pipeline import Restoration, locate, restore
from opframe._restore.progress import Callback, reporting
from opframe._restore.request import check_request
from opframe._restore.survey import Screens
from opframe._types import Array

# A normal error stays within this many deviations nine times in ten.
_BOUND_OVER_TYPICAL = 1.645
# Taken for noise, a larger error would only blur the image further.
_LARGEST_ERROR = 0.45
# At this trust or less, the image is taken to have no blur of the family.
_DOUBTED = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class BlindRestoration(Restoration):
    """The result of `blind_deconvolve`: a `Restoration`, and the blur behind it.

    Attributes:
        image: The restored image, in the units of ``y`` divided by the PSF's sum.
        noise: The noise level σ.
        prior: The name of the prior.
        residual: The data less the blurred scene and the background.
        bad_pixels: True at the pixels that were found bad and left out.
        noise_model: The noise in full.
        operator: The estimated blur, as in `FoundBlur`.
        weights: Its weights on the samples, as in `FoundBlur`.
        diagnostics: How far the estimate can be relied on.

    Example:
        >>> import numpy as np, opframe
        >>> blur = opframe.ProductConvolution.from_psf([0.25, 0.5, 0.25], 400)
        >>> rng = np.random.default_rng(0)
        >>> y = blur @ np.repeat(rng.random(20), 20) + rng.normal(0, 0.01, 400)
        >>> result = opframe.blind_deconvolve(y, opframe.fit([blur], tol=1e-6))
        >>> result.image.shape, result.weights
        ((400,), array([1.]))
    """

    operator: LinearOperator | tuple[LinearOperator, ...]
    weights: Array
    diagnostics: Diagnostics

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, blur error {self.diagnostics.blur_error:.2g}>"


def estimate_blur(
    y: ArrayLike,
    model: Model,
    *,
    then: LinearOperator | None = None,
    estimator: str | Choice | BlindEstimator = "auto",
    within: str = "hull",
    widen: float = 1.0,
    scenes: SceneStatistics | Sequence[ArrayLike] | str | os.PathLike[str] | None = None,
    noise: float | NoiseModel | None = None,
    likelihood: str = "auto",
    background: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    inverse_variance: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    find_bad_pixels: bool = True,
    offset: Sequence[int] | None = None,
    channel_axis: int | None = None,
    frame_axis: int | None = None,
    shared: str = "blur",
    progress: bool | None = None,
    callback: Callback | None = None,
) -> FoundBlur:
    """Find the member of a family that blurred ``y``, without restoring the image.

    An estimate that cannot be relied on gives an `OpframeWarning`.

    Args:
        y: The data, as for `deconvolve`.
        model: A family of blurs, from `fit`.
        then: A known operator that acts after the blur.
        estimator: The name of a blind estimator, or an estimator object.
        within: ``"hull"`` for an average of the samples, or ``"subspace"`` for any operator that
            they span, under a Gaussian prior with their spread.
        widen: Move the samples this many times as far from their mean, to reach a blur that lies
            just outside their hull.
        scenes: Sharp images of this kind of specimen, what `learn_scenes` made of some, or the
            path of that.
        noise: A `NoiseModel` with the parts that are known, or the σ of white noise.
        likelihood: ``"auto"``, ``"gaussian"`` or ``"poisson"``.
        background: A known level, a number or an array.
        weights: The same as ``inverse_variance``.
        inverse_variance: Each pixel's, up to a common factor; 0 marks a missing pixel.
        mask: True at the usable pixels.
        find_bad_pixels: Whether to find bad pixels and leave them out.
        offset: For a cutout, the position of its first pixel in the model's field.
        channel_axis: The axis of colour channels, which share the blur.
        frame_axis: The axis along which frames are stacked.
        shared: What those frames have in common: their ``"blur"``, or their ``"scene"``, in which
            case each gets its own blur.
        progress: Whether to show a bar; by default, for a long run on a terminal.
        callback: Called as ``callback("blur", fraction_done)``.

    Returns:
        The operator, its weights on the samples, and how far it can be relied on.

    Example:
        >>> import numpy as np, opframe
        >>> bells = [np.exp(-((np.arange(-9, 10) / w) ** 2)) for w in (1.5, 2, 2.5, 3, 3.5)]
        >>> blurs = [opframe.ProductConvolution.from_psf(b / b.sum(), 3000) for b in bells]
        >>> rng = np.random.default_rng(0)
        >>> y = blurs[1] @ np.repeat(rng.random(150), 20) + rng.normal(0, 0.002, 3000)
        >>> found = opframe.estimate_blur(y, opframe.fit(blurs, tol=1e-4))
        >>> bool(abs(found.operator.psf_at(0) - blurs[1].psf_at(0)).max() < 0.05)
        True
    """
    observation = observe(
        y,
        weights=weights,
        inverse_variance=inverse_variance,
        mask=mask,
        background=background,
        frame_axis=frame_axis,
        channel_axis=channel_axis,
    )
    request = check_request(
        len(observation.shape),
        noise=noise,
        likelihood=likelihood,
        weighted=weights is not None or inverse_variance is not None,
        subtracted=background is not None,
        find_bad_pixels=find_bad_pixels,
    )
    finder = BlurFinder(
        model, suited_estimator(estimator, observation, then), widen, within, scenes
    )
    one_scene = shares_scene(shared, observation)
    observation, placement = locate(observation, [finder.typical], offset, True, then)
    with reporting("blur", progress, callback) as report:
        search = search_blur(observation, placement, model, finder, request, one_scene, report)
    if search.bad_count:
        warnings.warn(
            f"{search.bad_count} bad pixels (hot, dead, saturated, padding or cosmic rays) were "
            "left out of the estimate; pass find_bad_pixels=False to keep them",
            OpframeWarning,
            stacklevel=2,
        )
    return search.found


def blind_deconvolve(
    y: ArrayLike,
    model: Model,
    *,
    then: LinearOperator | None = None,
    estimator: str | Choice | BlindEstimator = "auto",
    within: str = "hull",
    widen: float = 1.0,
    scenes: SceneStatistics | Sequence[ArrayLike] | str | os.PathLike[str] | None = None,
    prior: PriorLike = "auto",
    strength: float | None = None,
    resolution: float | None = None,
    noise: float | NoiseModel | None = None,
    likelihood: str = "auto",
    background: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    inverse_variance: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    find_bad_pixels: bool = True,
    fall_back: bool = True,
    offset: Sequence[int] | None = None,
    channel_axis: int | None = None,
    frame_axis: int | None = None,
    shared: str = "blur",
    extend: bool = True,
    tile: int | Sequence[int] | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
) -> BlindRestoration:
    """Find the member of a family that blurred ``y``, and undo it.

    This is `estimate_blur` and then `deconvolve`, which takes the estimate's error into account.

    Args:
        y: The data, in one to three dimensions: a NumPy, Dask or Zarr array.
        model: A family of blurs, from `fit`.
        then: A known operator that acts after the blur, such as a subsampling.
        estimator: The name of a blind estimator, or an estimator object.
        within: Search the ``"hull"``, or the whole ``"subspace"``.
        widen: Move the samples this many times as far from their mean.
        scenes: Sharp images of this kind of specimen, what `learn_scenes` made of some, or the
            path of that.
        prior: ``"auto"``, the name of a prior, a PyProximal operator or a denoiser.
        strength: A factor on the automatic strength of the prior; above 1 is smoother.
        resolution: Restore to a Gaussian PSF of this FWHM in pixels.
        noise: A `NoiseModel` with the parts that are known, or the σ of white noise.
        likelihood: ``"auto"``, ``"gaussian"`` or ``"poisson"``.
        background: A known level, a number or an array, which is left out of the image.
        weights: The same as ``inverse_variance``; no relation of the result's ``weights``.
        inverse_variance: Each pixel's, up to a common factor; 0 marks a missing pixel.
        mask: True at the usable pixels.
        find_bad_pixels: Whether to find bad pixels and leave them out.
        fall_back: Whether to replace a result that fails its check by a safer one.
        offset: For a cutout, the position of its first pixel in the model's field.
        channel_axis: The axis of colour channels, which share the blur.
        frame_axis: The axis along which frames are stacked.
        shared: What those frames have in common: their ``"blur"``, or their ``"scene"``, in which
            case they must be aligned and give one image.
        extend: Whether the scene may continue past the frame.
        tile: The largest side of the tiles in which a large image is restored.
        progress: Whether to show a bar; by default, for a long run on a terminal.
        callback: Called as ``callback(stage, fraction_done)``, for ``"blur"`` and then ``"image"``.

    Returns:
        All that `deconvolve` gives, with the operator, its weights and their diagnostics.

    Example:
        >>> import numpy as np, opframe
        >>> bells = [np.exp(-((np.arange(-9, 10) / w) ** 2)) for w in (1.5, 2, 2.5, 3, 3.5)]
        >>> blurs = [opframe.ProductConvolution.from_psf(b / b.sum(), 3000) for b in bells]
        >>> rng = np.random.default_rng(0)
        >>> scene = np.repeat(rng.random(150), 20)
        >>> y = blurs[1] @ scene + rng.normal(0, 0.002, 3000)
        >>> result = opframe.blind_deconvolve(y, opframe.fit(blurs, tol=1e-4))
        >>> bool(np.std(result.image - scene) < np.std(y - scene))
        True
    """
    observation = observe(
        y,
        weights=weights,
        inverse_variance=inverse_variance,
        mask=mask,
        background=background,
        frame_axis=frame_axis,
        channel_axis=channel_axis,
    )
    request = check_request(
        len(observation.shape),
        noise=noise,
        likelihood=likelihood,
        weighted=weights is not None or inverse_variance is not None,
        subtracted=background is not None,
        find_bad_pixels=find_bad_pixels,
        prior=prior,
        strength=strength,
        resolution=resolution,
        fall_back=fall_back,
        tile=tile,
    )
    finder = BlurFinder(
        model, suited_estimator(estimator, observation, then), widen, within, scenes
    )
    one_scene = shares_scene(shared, observation)
    observation, placement = locate(observation, [finder.typical], offset, extend, then)
    request.check_tiling(observation, placement)
    with reporting("blur", progress, callback) as report:
        search = search_blur(observation, placement, model, finder, request, one_scene, report)
    found = search.found
    if request.noise.blur_error is None:
        error = min(found.diagnostics.blur_error / _BOUND_OVER_TYPICAL, _LARGEST_ERROR)
        request = replace(request, noise=replace(request.noise, blur_error=error))
    # Pixels are bad by what the blur allows, which says nothing if there is no such blur.
    screens = search.screens if found.diagnostics.trust > _DOUBTED else Screens({})
    restored = restore(
        observation,
        search.sample,
        search.placement,
        request,
        one_scene,
        progress,
        callback,
        screens,
        found.diagnostics.trust,
    )
    return BlindRestoration(**restored, **vars(found))
