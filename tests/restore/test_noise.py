import numpy as np
import pytest
import scipy.ndimage
from restore.scenes import blur, camera, degrade, gain, gaussian, photograph, shake, stars

import opframe
from opframe import NoiseModel
from opframe._restore.noise.camera import fine_share
from opframe._restore.noise.model import colour

PSF = gaussian((1.4, 1.4))


def restore(y, psf=PSF, **options):
    return opframe.deconvolve(y, blur(psf, y), prior="patches", **options)


@pytest.fixture(scope="module")
def cells():
    """Light that falls to nothing in places, and what a camera makes of it."""
    scene = 1500 * (photograph("hubble_deep_field", 128) - 0.08).clip(0)
    light, truth = degrade(scene, PSF, 0, np.random.default_rng(0))
    return camera(light, np.random.default_rng(1)), 2 * truth + 200


def correlated(rng, shape, width):
    noise = scipy.ndimage.gaussian_filter(rng.standard_normal(shape), width)
    return noise / noise.std()


def test_a_cameras_gain_offset_and_read_noise_are_found_and_pay_off(cells):
    y, truth = cells
    result = restore(y)
    assert result.noise_model.gain == pytest.approx(2, rel=0.15)
    assert result.noise_model.offset == pytest.approx(200, abs=2)
    assert result.noise_model.read_noise == pytest.approx(3, rel=0.15)
    assert result.noise_model.correlation < 0.1
    assert (result.image - 200).sum() == pytest.approx((truth - 200).sum(), rel=0.03)
    even = restore(y, likelihood="gaussian", find_bad_pixels=False, fall_back=False)
    assert even.noise_model.gain == 0
    assert gain(result.image, y, truth) > gain(even.image, y, truth) + 0.5


@pytest.mark.parametrize(
    "given", [{"gain": 2.0}, {"offset": 200}, {"read_noise": 3.0}, {"offset": 200, "read_noise": 3}]
)
def test_any_part_can_be_given_and_the_rest_follows(cells, given):
    model = restore(cells[0], noise=NoiseModel(**given)).noise_model
    assert {name: getattr(model, name) for name in given} == given
    assert (model.gain, model.offset, model.read_noise) == pytest.approx((2, 200, 3), rel=0.2)


def test_a_reported_model_can_be_given_back(cells):
    first = restore(cells[0])
    again = restore(cells[0], noise=first.noise_model)
    assert again.noise_model == first.noise_model
    np.testing.assert_allclose(again.image, first.image, atol=0.1)


@pytest.mark.parametrize("shift", [0, -200, -1000])
def test_poisson_data_may_have_an_offset_or_be_negative(cells, shift):
    y, truth = cells[0] + float(shift), cells[1] + shift
    for noise in (None, 2**0.5):
        result = restore(y, likelihood="poisson", noise=noise)
        assert result.noise**2 == pytest.approx(2, rel=0.15)
        assert gain(result.image, y, truth) > 3


def test_counts_on_exact_zeros_keep_their_flux_and_their_sign(rng):
    discs = scipy.ndimage.gaussian_filter(rng.standard_normal((110, 110)), 5) > 0.07
    light, truth = degrade(60.0 * discs, PSF, 0, rng)
    y = rng.poisson(light.clip(0))
    result = opframe.deconvolve(y, blur(PSF, y))
    assert result.noise_model.gain == pytest.approx(1, rel=0.2)
    assert result.image.min() >= 0
    assert result.image.sum() == pytest.approx(truth.sum(), rel=0.03)
    assert gain(result.image, y, truth) > 2


def test_rounding_counts_as_noise_where_the_ground_shows_none(rng):
    light, psf = stars((90, 90), rng.uniform(10, 80, (5, 2)), [1500] * 5, 6.0)
    y = np.round(2 + light + 0.1 * np.sqrt(light) * rng.standard_normal(light.shape))
    result = opframe.deconvolve(y.astype(np.uint8), blur(psf, y))
    assert result.noise_model.read_noise >= 0.99 / 12**0.5
    assert result.image.min() > 1.5


def test_even_noise_gets_no_gain_and_no_correlation(rng):
    y, _ = degrade(photograph(size=128), PSF, 0.01, rng)
    model = restore(y).noise_model
    assert (model.gain, model.correlation) == (0, 0)
    assert model.read_noise == pytest.approx(0.01, rel=0.05)
    assert model.blur_error < 0.1


def test_half_the_pixels_missing_does_not_hide_the_noise(rng):
    y, _ = degrade(photograph(size=128), PSF, 0.01, rng)
    assert restore(np.where(rng.random(y.shape) < 0.5, y, np.nan)).noise == pytest.approx(
        0.01, rel=0.15
    )


def test_correlated_noise_is_measured_and_not_amplified(rng):
    psf = shake(rng, 15)
    y, truth = degrade(photograph(size=160), psf, 0, rng)
    y += 0.01 * correlated(rng, y.shape, 0.7)
    result = restore(y, psf)
    assert result.noise == pytest.approx(0.01, rel=0.25)
    assert result.noise_model.correlation == pytest.approx(np.exp(-1 / 4 / 0.7**2), abs=0.07)
    by_hand = max(gain(restore(y, psf, noise=n).image, y, truth) for n in (0.008, 0.012, 0.018))
    assert gain(result.image, y, truth) > by_hand - 0.5


def test_the_error_of_a_measured_psf_counts_as_noise(rng):
    psf = shake(rng, 17)
    y, truth = degrade(photograph(size=200), psf, 0.001, rng)
    measured = psf * np.exp(0.3 * rng.standard_normal(psf.shape))
    measured /= measured.sum()
    result, naive = restore(y, measured), restore(y, measured, noise=0.001)
    white = restore(y, measured, noise=NoiseModel(gain=0, read_noise=0.001, correlation=0))
    assert 0.1 < white.noise_model.blur_error <= 0.3
    assert gain(white.image, y, truth) > gain(naive.image, y, truth) + 0.3
    assert gain(result.image, y, truth) > gain(naive.image, y, truth) + 0.3


def test_the_blurs_error_does_not_drown_a_scene_with_a_steep_spectrum(rng):
    psf = shake(rng, 17)
    y, truth = degrade(photograph("brick", 150), psf, 0.002, rng)
    exact, doubted = (restore(y, psf, noise=NoiseModel(blur_error=e)).image for e in (0, 0.2))
    assert gain(doubted, exact, truth) > -1.5


def test_the_colour_of_noise_agrees_with_its_covariance(rng):
    lags = np.subtract.outer(np.arange(64), np.arange(64))
    covariance = 0.6 ** (np.minimum(abs(lags), 64 - abs(lags)) ** 2.0)
    spectrum = colour(0.6, [np.fft.fftfreq(64)])
    np.testing.assert_allclose(np.sort(spectrum), np.linalg.eigvalsh(covariance), atol=1e-7)
    blocks = rng.multivariate_normal(np.zeros(32), covariance[:32, :32], 20000)
    fine = scipy.fft.dct(blocks, norm="ortho")[:, 24:]
    assert fine_share(0.6, 1) == pytest.approx(fine.var(), rel=0.03)


@pytest.mark.parametrize(
    ("parts", "error", "message"),
    [
        ({"gain": -1}, ValueError, "gain must be at least 0"),
        ({"correlation": 1}, ValueError, "correlation must be at least 0 and below 1"),
        ({"offset": np.nan}, ValueError, "offset must be finite"),
        ({"read_noise": "2"}, TypeError, "read_noise must be a number"),
        ({"gain": 0, "read_noise": 0}, ValueError, "cannot both be 0"),
    ],
)
def test_a_bad_part_is_named(parts, error, message):
    with pytest.raises(error, match=message):
        NoiseModel(**parts)


def test_a_large_picture_has_its_noise_read_off_small_parts_that_hold_data(rng):
    light = 900 * np.pad(photograph(), (0, 600), "symmetric") + 10
    y = camera(scipy.ndimage.gaussian_filter(light, 1.4), rng, gain=2.0).astype(np.float32)
    prior = opframe.plugins.choose("prior", "richardson-lucy", iterations=3)
    for mask in (None, np.indices(y.shape)[0] < 60):
        result = opframe.deconvolve(y, blur(PSF, y), prior=prior, mask=mask)
        assert result.noise_model.gain == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("width", [3.3, 3.6])
def test_a_crowd_of_stars_is_not_taken_for_correlated_noise(rng, width):
    fluxes = 2e3 / rng.uniform(0.02, 1, 1500)
    light = stars((130, 130), rng.uniform(0, 130, (1500, 2)), fluxes)[0]
    y, psf = camera(light + 20, rng), stars((1, 1), [(0, 0)], [1], width)[1]
    found = opframe.deconvolve(y, blur(psf / psf.sum(), y), prior="sources").noise_model
    assert found.correlation == 0
    assert found.gain < 3 * 2
