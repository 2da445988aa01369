"""The priors, each with the solver that suits it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage

from opframe._errors import ConvergenceWarning
from opframe._restore import fourier
from opframe._restore.fourier import gradient, gradient_adjoint, inner
from opframe._restore.misfit import Misfit
from opframe._restore.shrinkage import shrink
from opframe._restore.spectrum import PowerLaw
from opframe._types import Array, Shape

Report = Callable[[float], None]

_MOST_ITERATIONS = 1000
TUNE = dict(
    ws=[1],
    wt=0,
    fl=1e-9,
    dg=0,
    sc=0,
    k=1.0,
    r=0.625,
    t0=4.5,
    n=8,
    cg=3,
    w=8,
    mom=0.3,
    eg=-0.14,
    tvk=1.0,
    tvr=1.0,
    sk=2.0,
    sr=1.0,
    tol=3e-3,
    acg=2,
)


@dataclass(frozen=True)
class Tuning:
    """What a prior needs to know about the whole scene, in units of the noise.

    Attributes:
        spectrum: The scene's power spectrum.
        error: The mean squared error of the Wiener filter.
        resolution: The variance that noise would have in the scene, were there no blur.
        floor: The flat level under point sources.
        strength: The caller's factor on the automatic strength.
    """

    spectrum: PowerLaw
    error: float
    resolution: float
    floor: float
    strength: float


def spectral(misfit: Misfit, tuning: Tuning, anchor: Shape, report: Report) -> Array:
    """The Wiener filter: the posterior mean under a Gaussian prior with the scene's spectrum."""
    _start(misfit, tuning)
    for _ in range(0 if misfit.photons is None else 3):
        misfit.reweight(misfit.scene)
        _wiener(misfit, tuning.spectrum, tuning.strength, 10)
    if not _wiener(misfit, tuning.spectrum, tuning.strength, _MOST_ITERATIONS, 1e-6):
        _warn_unconverged("spectral")
    return misfit.scene


def patches(misfit: Misfit, tuning: Tuning, anchor: Shape, report: Report) -> Array:
    """Sparsity in the cosine transforms of small blocks, by half-quadratic splitting.

    The schedule is fixed: the threshold falls to the size of the Wiener filter's error.
    """
    T = TUNE
    _start(misfit, tuning)
    variance = tuning.error * (tuning.error / tuning.resolution) ** T["eg"] / tuning.strength
    scene = previous = misfit.scene
    schedule = np.geomspace(T["t0"], 1, int(T["n"])).tolist()
    for step, excess in enumerate(schedule):
        coupling = 1 / (T["r"] * variance * excess**2)
        target = coupling * (scene + T["mom"] * (scene - previous))
        misfit.descend(lambda x, c=coupling: c * x, coupling, target, int(T["cg"]))
        # Each pass lays its blocks differently, so that none of their edges settles in.
        shifted = tuple(index + (step >> axis) for axis, index in enumerate(anchor))
        threshold = T["k"] * excess * variance**0.5 * tuning.strength
        scene, previous = shrink(misfit.scene, threshold, shifted), scene
        if misfit.photons is not None:
            scene = np.maximum(scene, 0)
            misfit.reweight(scene)
        report((step + 1) / len(schedule))
    return scene


def total_variation(misfit: Misfit, tuning: Tuning, anchor: Shape, report: Report) -> Array:
    """Isotropic total variation, weighted as a Laplace law with the scene's mean slope."""
    from pyproximal import L21

    shape = misfit.scene.shape
    rough = fourier.roughness(fourier.frequencies((32,) * len(shape))).ravel()[1:]
    slope = float(np.mean(tuning.spectrum.level * rough ** (1 - tuning.spectrum.slope))) ** 0.5
    weight = TUNE["tvk"] * tuning.strength / slope
    norm = L21(len(shape), sigma=weight)
    _start(misfit, tuning)
    _admm(
        "tv",
        misfit,
        lambda slopes, step: norm.prox(slopes.ravel(), step).reshape(slopes.shape),
        TUNE["tvr"] * 2 * weight / slope,
        report,
        on_gradient=True,
    )
    return misfit.scene


def sparse(misfit: Misfit, tuning: Tuning, anchor: Shape, report: Report) -> Array:
    """Non-negative sources, with an ℓ₁ penalty, on a flat floor."""
    gain = misfit.blurs[0].gain
    for index, blur in enumerate(misfit.blurs):
        floor = tuning.floor * blur.gain
        misfit.data[index] = misfit.data[index] - floor
        if misfit.photons is not None:
            background, photon = misfit.photons[index]
            misfit.photons[index] = background + floor, photon
    misfit.scene = misfit.scene - tuning.floor
    misfit.refresh()
    # A source survives if its matched filter stands this many deviations above the noise.
    weight = TUNE["sk"] * tuning.strength * float(misfit.symbol.mean()) ** 0.5
    sources = _admm(
        "sparse",
        misfit,
        lambda scene, step: np.maximum(scene - step * weight, 0),
        TUNE["sr"] / tuning.error,
        report,
    )
    return sources + tuning.floor


def proximal(penalty: Any, unit: float, misfit: Misfit, tuning: Tuning, report: Report) -> Array:
    """The caller's PyProximal operator, on the visible scene in the caller's ``unit``."""
    margin = np.ones(misfit.scene.shape, bool)
    margin[misfit.frame] = False

    def prox(scene: Array, step: float) -> Array:
        visible = scene[misfit.frame]
        moved = penalty.prox(unit * visible.ravel(), step * tuning.strength * unit**2) / unit
        if np.size(moved) != visible.size or not np.isfinite(moved).all():
            raise ValueError(f"prior.prox must return {visible.size} finite values")
        # The penalty does not reach the margin, which is only kept smooth.
        result = np.where(margin, scipy.ndimage.uniform_filter(scene, 3), scene)
        result[misfit.frame] = moved.reshape(visible.shape)
        return result

    _start(misfit, tuning)
    return _admm(type(penalty).__name__, misfit, prox, 1 / tuning.error, report)


NAMED = {"patches": patches, "spectral": spectral, "tv": total_variation, "sparse": sparse}


def _start(misfit: Misfit, tuning: Tuning) -> None:
    """Smooth Wiener estimates first: a sharp one rings for as long as its margin is wrong."""
    for excess in (100, 10):
        _wiener(misfit, tuning.spectrum, excess * tuning.strength, 10)


def _wiener(
    misfit: Misfit, spectrum: PowerLaw, strength: float, steps: int, tolerance: float = 0.0
) -> bool:
    shape = misfit.scene.shape
    mirrored = strength * spectrum.precision(fourier.cosine_frequencies(shape))
    mirrored = mirrored.astype(misfit.scene.dtype)

    def penalty(scene: Array) -> Array:
        return scipy.fft.idctn(scipy.fft.dctn(scene) * mirrored)

    symbol = strength * spectrum.precision(fourier.frequencies(shape))
    return misfit.descend(penalty, symbol, 0.0, steps, tolerance)


def _admm(
    name: str,
    misfit: Misfit,
    prox: Callable[[Array, float], Array],
    coupling: float,
    report: Report,
    on_gradient: bool = False,
) -> Array:
    """Minimise ``misfit(x) + g(Kx)``, where K is the identity or the gradient; return Kx."""
    split, join = (gradient, gradient_adjoint) if on_gradient else (np.asarray, np.asarray)
    symbol = fourier.roughness(fourier.frequencies(misfit.scene.shape)) if on_gradient else 1.0
    copy = prox(split(misfit.scene), 1 / coupling)
    dual = np.zeros_like(copy)
    for iteration in range(1, _MOST_ITERATIONS + 1):
        misfit.descend(
            lambda scene: coupling * join(split(scene)),
            coupling * symbol,
            coupling * join(copy - dual),
            int(TUNE["acg"]),
        )
        image = split(misfit.scene)
        relaxed = copy + 1.6 * (image - copy) + dual
        copy, previous = prox(relaxed, 1 / coupling).astype(image.dtype, copy=False), copy
        dual = relaxed - copy
        if iteration % 5 == 0 and iteration <= 40:
            misfit.reweight(misfit.scene if on_gradient else copy)
        change = inner(image - copy, image - copy) + inner(copy - previous, copy - previous)
        size = float(np.var(copy, dtype=np.float64)) * copy.size + 0.01 * copy.size / coupling
        if change <= TUNE["tol"] ** 2 * size:
            TUNE["its"] = iteration
            return copy
        report(1 - 0.98**iteration)
    _warn_unconverged(name)
    return copy


def _warn_unconverged(name: str) -> None:
    warnings.warn(
        f"the solver for the prior {name!r} had not converged after {_MOST_ITERATIONS} iterations",
        ConvergenceWarning,
        stacklevel=2,
    )
