"""The whole path: sample blurs, fit, blur a photograph with another, and deblur it blindly."""

from dataclasses import dataclass
from importlib import resources

import numpy as np

import opframe
from opframe._demo.lens import lens_blur
from opframe._types import Array
from opframe.io import read_image

_SAMPLES = 24
_NOISE = 1.0  # grey levels


@dataclass(frozen=True)
class Figures:
    """What the demo measured. Errors and distances are relative."""

    samples: int
    rank: tuple[int, int]
    error: float
    hull_distance: float
    blur_error: float
    mean_blur_error: float
    psnr_before: float
    psnr_after: float


def run() -> tuple[Figures, dict[str, Array]]:
    """Return the figures, and the images by caption."""
    with resources.as_file(resources.files(__package__) / "camera.png") as path:
        sharp = read_image(path).data.astype(np.float32)
    rng = np.random.default_rng(0)
    settings = rng.uniform((1.5, 0, 0), (4.5, 0.3, np.pi), (_SAMPLES, 3))
    model = opframe.fit([lens_blur(sharp.shape, *setting) for setting in settings], tol=0.02)

    unseen = lens_blur(sharp.shape, width=3.5, astigmatism=0.15, angle=0.6)
    blurred = (unseen @ sharp + rng.normal(0, _NOISE, sharp.shape)).astype(np.float32)
    result = opframe.blind_deconvolve(blurred, model)

    figures = Figures(
        samples=_SAMPLES,
        rank=model.rank,
        error=model.error,
        hull_distance=model.hull.project(unseen).relative_distance,
        blur_error=_blur_error(model.hull.operator(result.weights), unseen),
        mean_blur_error=_blur_error(model.hull.operator(np.full(_SAMPLES, 1 / _SAMPLES)), unseen),
        psnr_before=_psnr(blurred, sharp),
        psnr_after=_psnr(result.image, sharp),
    )
    return figures, {
        f"blurred, {figures.psnr_before:.1f} dB": blurred,
        f"deblurred blindly, {figures.psnr_after:.1f} dB": result.image,
        "original": sharp,
    }


def _blur_error(estimate: opframe.ProductConvolution, truth: opframe.ProductConvolution) -> float:
    """The relative error of the PSFs, sampled evenly over the frame."""
    points = (np.mgrid[:16, :16].reshape(2, -1).T + 0.5) * truth.dims / 16
    psfs = truth.psf_at(points)
    return float(np.linalg.norm(estimate.psf_at(points) - psfs) / np.linalg.norm(psfs))


def _psnr(image: Array, truth: Array) -> float:
    return float(10 * np.log10(255**2 / np.mean((image - truth) ** 2)))
