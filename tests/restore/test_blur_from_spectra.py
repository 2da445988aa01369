import numpy as np
import pytest
import scipy.linalg
import scipy.ndimage
import scipy.stats
from restore.finding import find
from restore.scenes import (
    degrade,
    distance,
    elliptical_psfs,
    gaussian,
    photograph,
    shake,
    star_field,
    stationary_model,
)

import opframe
from opframe._restore.find_blur.belief import RANK, Belief, Quadratic
from opframe._restore.find_blur.spectra.periodograms import PatchGrid

HIDDEN = gaussian((1.05, 1.9), shear=0.2)
MEAN = np.mean(elliptical_psfs(), axis=0)


@pytest.fixture(scope="module")
def model():
    return stationary_model(elliptical_psfs(), (64, 64))


@pytest.fixture(scope="module")
def round_model():
    return stationary_model([gaussian((w, w), 19) for w in np.linspace(1, 2.6, 9)], (64, 64))


@pytest.fixture(scope="module")
def shakes():
    rng = np.random.default_rng(4)
    return [np.pad(shake(rng, size), (35 - size) // 2) for size in (15, 21, 27, 35, 35)]


@pytest.mark.parametrize("strides", [(1, 1), (2, 1)])
def test_the_expected_periodogram_includes_leakage_and_aliasing(rng, strides):
    grid, psf = PatchGrid((12, 10), strides), gaussian((0.8, 1.4), 9, shear=0.5)
    # A scene's slopes are white if its spectrum is the inverse of this.
    rows, columns = np.fft.fftfreq(96)[:, None], np.fft.rfftfreq(96)
    rough = 4 * np.sin(np.pi * rows) ** 2 + 4 * np.sin(np.pi * columns) ** 2 + 1e-3
    spectra = np.fft.rfft2(rng.standard_normal((200, 96, 96))) * np.fft.rfft2(psf, (96, 96))
    seen = np.fft.irfft2(spectra / np.sqrt(rough))[:, :: strides[0]]
    patches = np.lib.stride_tricks.sliding_window_view(seen, (13, 11), (1, 2))[:, ::12, ::12]
    expected = grid.expected(np.abs(grid.response(psf, (0, 0))) ** 2)
    np.testing.assert_allclose(grid.periodogram(patches).mean(axis=(0, 1, 2)), expected, rtol=0.1)


def test_the_periodogram_of_correlated_noise(rng):
    grid = PatchGrid((12, 10), (1, 1))
    rows, columns = (
        np.linalg.cholesky(scipy.linalg.toeplitz(0.6 ** np.arange(n) ** 2)) for n in (13, 11)
    )
    measured = grid.periodogram(rows @ rng.standard_normal((4000, 13, 11)) @ columns.T)
    np.testing.assert_allclose(measured.mean(axis=0), grid.noise(0.6), rtol=0.1)


def test_a_belief_is_updated_by_bayess_rule(rng):
    means, roots = rng.standard_normal((2, 3)), 0.3 * rng.standard_normal((2, RANK, 3))
    design, data = rng.standard_normal((5, 4)), rng.standard_normal(5)
    likelihood = Quadratic(data @ data / 2, -design.T @ data, design.T @ design)
    posterior = Belief(np.log([0.3, 0.7]), means, roots).given(
        likelihood.integrated(np.r_[0.5], np.eye(1) * 2)
    )
    for k, chance in enumerate([0.3, 0.7]):
        mean = np.r_[means[k], 0.5]
        covariance = scipy.linalg.block_diag(roots[k].T @ roots[k], 2)
        predictive = design @ covariance @ design.T + np.eye(5)
        gain = covariance @ design.T @ np.linalg.inv(predictive)
        evidence = scipy.stats.multivariate_normal(design @ mean, predictive).logpdf(data)
        assert posterior.logs[k] == pytest.approx(np.log(chance * (2 * np.pi) ** 2.5) + evidence)
        np.testing.assert_allclose(posterior.means[k], (mean + gain @ (data - design @ mean))[:3])
        spread = posterior.roots[k].T @ posterior.roots[k]
        np.testing.assert_allclose(spread, (covariance - gain @ design @ covariance)[:3, :3])


@pytest.mark.parametrize("name", ["coffee", "gravel", "astronaut"])
def test_the_error_bar_holds_and_is_not_idle(model, rng, name):
    found = find(degrade(photograph(name), HIDDEN, 0.01, rng)[0], model, 0.01)
    assert found.error(HIDDEN) < found.diagnostics.blur_error < 0.4
    assert found.error(HIDDEN) < 0.6 * distance(MEAN, HIDDEN)
    assert found.diagnostics.trusted


def test_spectra_alone_find_the_blur_of_stars(model, rng):
    y = degrade(star_field(rng, (160, 160), 50) + 0.1, HIDDEN, 0.01, rng)[0]
    assert find(y, model, 0.01, estimator="marginal").error(HIDDEN) < 0.1


@pytest.mark.parametrize("gaps", ["half", "checkered", "lattice", "margin"])
def test_missing_pixels_do_not_bias_the_width(round_model, rng, gaps):
    psf = gaussian((2, 2), 19)
    y = degrade(photograph("camera", 140), psf, 0.01, rng)[0]
    rows, columns = np.indices(y.shape)
    usable = {
        "half": rng.random(y.shape) < 0.5,
        "checkered": (rows + columns) % 2 == 0,
        "lattice": (rows % 2 == 0) & (columns % 2 == 1),
        "margin": columns > 30,
    }[gaps]
    found = find(y, round_model, 0.01, usable)
    assert found.widening(psf) == pytest.approx(1, abs=0.13)
    assert found.error(psf) < found.diagnostics.blur_error


def test_counts_on_black_are_trusted_though_their_noise_is_misjudged(round_model, rng):
    pixels, psf = np.indices((140, 140)).T, gaussian((1.6, 1.6), 19)
    discs = zip(rng.uniform(20, 120, (7, 2)), rng.uniform(5, 10, 7), strict=True)
    scene = sum(80.0 * (np.linalg.norm(pixels - at, axis=-1) < size) for at, size in discs)
    light = degrade(scene, psf, 0, rng)[0].clip(0)
    found = find(1.0 * rng.poisson(light), round_model, np.sqrt(0.4 * light + 2))
    assert found.diagnostics.trust == 1
    assert found.widening(psf) == pytest.approx(1, abs=0.15)


def test_data_without_noise_are_not_over_read(model, rng):
    y = degrade(photograph(size=128), HIDDEN, 0, rng)[0]
    for noise, correlation in [(1e-5, 0), (1e-3, 0.8)]:
        assert find(y, model, noise, correlation=correlation).error(HIDDEN) < 0.2


def test_defocus_is_found_despite_the_local_minima_of_its_zeros(rng):
    def disc(radius):
        psf = 1 / (1 + np.exp(4 * (np.hypot(*np.indices((15, 15)) - 7) - radius)))
        return psf / psf.sum()

    y = degrade(photograph("camera", 180), disc(3.5), 0.004, rng)[0]
    discs = stationary_model(map(disc, np.linspace(1.2, 4.2, 14)), y.shape)
    assert find(y, discs, 0.004).error(disc(3.5)) < 0.1


@pytest.mark.filterwarnings("ignore:.*no sample near enough")
@pytest.mark.parametrize("index", range(3))
def test_the_true_sample_of_a_sparse_family_gets_the_most_weight(rng, index):
    family = [gaussian((width, width), 21) for width in (0.8, 1.5, 2.8)]
    y = degrade(photograph(size=140), family[index], 0.01, rng)[0]
    assert find(y, stationary_model(family, y.shape), 0.01).weights.argmax() == index


@pytest.mark.parametrize("name", ["camera", "brick"])
def test_a_shake_is_trusted_with_correlated_noise_and_a_kernel_that_is_off(shakes, rng, name):
    measured = [psf * rng.lognormal(0, 0.1, psf.shape) for psf in shakes]
    y = degrade(photograph(name, 220), shakes[1], 0, rng)[0]
    noise = scipy.ndimage.gaussian_filter(rng.standard_normal(y.shape), 0.7)
    family = stationary_model([*measured, np.flip(measured[1])], y.shape)
    found = find(y + 0.005 * noise / noise.std(), family, 0.005, correlation=0.6)
    assert found.weights[1] > 0.99
    assert found.diagnostics.trusted
    assert found.error(shakes[1]) < found.diagnostics.blur_error < 0.25


def test_a_mixture_of_two_shakes_is_recovered(shakes, rng):
    y = degrade(photograph(size=200), 0.6 * shakes[0] + 0.4 * shakes[1], 0.003, rng)[0]
    found = find(y, stationary_model(shakes, y.shape), 0.003)
    np.testing.assert_allclose(found.weights, [0.6, 0.4, 0, 0, 0], atol=0.08)


def test_the_mirror_image_of_a_shake_is_no_member(shakes, rng):
    y = degrade(photograph("camera", 200), np.flip(shakes[2]), 0.02, rng)[0]
    with pytest.warns(opframe.OpframeWarning, match="no member"):
        found = find(y, stationary_model(shakes, y.shape), 0.02)
    assert found.diagnostics.trust < 0.05
    assert found.diagnostics.blur_error > found.error(np.flip(shakes[2]))


def test_an_image_that_is_not_blurred_is_not_trusted(model, rng):
    with pytest.warns(opframe.OpframeWarning, match="no member.*sharpened only 0%"):
        found = find(photograph() + 0.01 * rng.standard_normal((160, 160)), model, 0.01)
    assert not found.diagnostics.explained


def test_a_blur_far_wider_than_any_member_is_reported_and_still_applied(model, rng):
    y = degrade(photograph(size=200), gaussian((4.5, 4.5), 31), 0.005, rng)[0]
    with pytest.warns(opframe.OpframeWarning, match="no member"):
        found = find(y, model, 0.005)
    assert found.diagnostics.trust == 1
    assert found.diagnostics.blur_error > 0.5


@pytest.mark.parametrize("shape", [(100, 100), (3, 4)])
def test_featureless_data_are_reported_and_get_a_mild_blur(model, rng, shape):
    with pytest.warns(opframe.OpframeWarning, match="do not determine"):
        found = find(5 + rng.standard_normal(shape), model, 1)
    assert not found.diagnostics.determined
    assert np.linalg.norm(found.psf) > 1.1 * np.linalg.norm(MEAN)


def test_signed_traces_under_a_wavelet_of_zero_sum(rng):
    def ricker(width):
        squares = (np.arange(-20, 21) / width) ** 2
        return (1 - squares) * np.exp(-squares / 2)

    layers = rng.standard_normal(4000) * (rng.random(4000) < 0.3)
    y = degrade(layers, ricker(2.4), 0.03, rng)[0]
    found = find(y, stationary_model(map(ricker, np.linspace(1.6, 3.6, 9)), y.shape), 0.03)
    assert found.error(ricker(2.4)) < 0.05
    assert found.diagnostics.trusted


def test_a_vague_estimate_is_reported_however_wide_the_family(rng):
    model = stationary_model([gaussian((w, w), 31) for w in np.geomspace(0.6, 5, 14)], (64, 64))
    y = degrade(photograph("moon", 128), gaussian((2, 2)), 0.1, rng)[0]
    with pytest.warns(opframe.OpframeWarning, match="do not determine"):
        assert find(y, model, 0.1).diagnostics.blur_error > 0.7


@pytest.mark.parametrize("width", [1.2, 1.4])
def test_a_gaussian_blur_with_little_noise_is_not_taken_for_a_soft_scene(rng, width):
    model = stationary_model([gaussian((w, w), 21) for w in np.linspace(1.1, 2.3, 7)], (64, 64))
    y = degrade(photograph("gravel", 200), gaussian((width, width), 21), 0.002, rng)[0]
    assert find(y, model, 0.002).diagnostics.trusted
