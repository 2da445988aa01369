"""Ordinary photographs, whose noise follows no law that the estimators assume."""

import io

import numpy as np
import PIL.Image
import pytest
import scipy.ndimage
from restore.scenes import degrade, distance, gaussian, photograph, stationary_model
from skimage import data

import opframe

pytestmark = pytest.mark.filterwarnings("ignore:.*bad pixels")
WIDTH = 1.8


@pytest.fixture(scope="module")
def model():
    """Its narrow members could pass any noise off as detail."""
    return stationary_model([gaussian((w, w), 21) for w in np.geomspace(0.75, 3, 14)], (64, 64))


def recorded(noise, rng):
    """A portrait in colour, with photon noise under a gamma curve."""
    light = (data.astronaut()[20:228, 120:328] / 255) ** 2.2
    light = scipy.ndimage.gaussian_filter(light, (WIDTH, WIDTH, 0))
    light = rng.normal(light, noise * np.sqrt(light + 0.01))
    return np.round(255 * light.clip(0, 1) ** (1 / 2.2)).astype(np.uint8)


def error(y, model):
    found = opframe.estimate_blur(y, model, channel_axis=2 if y.ndim == 3 else None)
    return distance(found.operator.psf_at((0, 0)), gaussian((WIDTH, WIDTH), 21))


@pytest.mark.parametrize("noise", [0.04, 0.08])
def test_noise_that_is_strongest_in_the_shadows_is_not_taken_for_detail(model, rng, noise):
    assert error(recorded(noise, rng)[..., 1], model) < 0.15


@pytest.mark.parametrize("channels", [1, slice(None)], ids=["grey", "colour"])
@pytest.mark.parametrize("quality", [60, 85, 95])
def test_nor_are_the_blocks_of_jpeg(model, rng, channels, quality):
    file = io.BytesIO()
    PIL.Image.fromarray(recorded(0.02, rng)[..., channels]).save(file, "JPEG", quality=quality)
    assert error(np.array(PIL.Image.open(file)), model) < 0.15


def test_noise_that_the_channels_share_does_not_average_out(model, rng):
    class Spy:
        def estimate(self, problem):
            variances.append(np.median(1 / problem.cutouts[0].precision))
            return opframe.plugins.BlurEstimate(np.full(14, 1 / 14))

    scene, variances = degrade(photograph(), gaussian((WIDTH, WIDTH)), 0, rng)[0][..., None], []
    for own in (3, 1):
        y = np.repeat(scene, 3, axis=2) + 0.02 * rng.standard_normal((*scene.shape[:2], own))
        opframe.estimate_blur(y, model, channel_axis=2, estimator=Spy())
    np.testing.assert_allclose(variances, [0.02**2 / 3, 0.02**2], rtol=0.2)


def test_heavy_noise_does_not_strand_the_spectra_at_the_narrow_end(model, rng):
    y = degrade(photograph("camera", 128), gaussian((WIDTH, WIDTH)), 0.1, rng)[0]
    psf = opframe.estimate_blur(y, model, estimator="marginal").operator.psf_at((0, 0))
    assert distance(psf, gaussian((WIDTH, WIDTH), 21)) < 0.4
