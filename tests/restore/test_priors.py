import numpy as np
import pylops
import pyproximal
import pytest
import scipy.ndimage
import scipy.signal
from restore.scenes import blur, camera, degrade, distance, gain, gaussian, photograph, stars
from skimage.restoration import denoise_tv_chambolle, richardson_lucy

import opframe
from opframe._restore.observe.placed_blur import PlacedBlur
from opframe._restore.solve.picture import lift_to
from opframe._restore.solve.priors.pyramid import Pyramid, narrow, three_tap
from opframe.plugins import choose
from opframe.testing import check_prior

PSF = gaussian((1.5, 1.5))
BUILT_IN = ["highlights", "patches", "richardson-lucy", "sources", "sparse", "spectral", "tv"]
POSITIONS = np.array([(15.5, 14.5), (20.2, 70.7), (75.4, 18.9), (78.0, 76.0), (24.5, 77.5)])
FLUXES = np.array([3e5, 1e6, 2e4, 5e4, 2500])


def aperture(image, centre, radius):
    return image[np.hypot(*(np.indices(image.shape) - centre[:, None, None])) <= radius].sum()


@pytest.fixture(scope="module")
def field():
    """Stars between pixels and a galaxy, on a sloping sky."""
    light, psf = stars((96, 96), POSITIONS, FLUXES)
    galaxy = 400 * np.exp(-np.hypot(*(np.indices(light.shape) - 48)) / 6)
    sky = 300 + 2.0 * np.arange(96)
    mean = light + scipy.ndimage.convolve(galaxy, psf) + sky
    y = np.random.default_rng(3).poisson(mean).astype(np.float32)
    return y, blur(psf / psf.sum(), y), galaxy, sky


def test_a_star_field_gets_sources_with_true_fluxes_and_a_smooth_galaxy(field):
    y, op, galaxy, sky = field
    result = opframe.deconvolve(y, op)
    assert result.prior == "sources"
    light = result.image - sky - galaxy
    for position, flux in zip(POSITIONS[:4], FLUXES, strict=False):
        assert aperture(light, position, 5) == pytest.approx(flux, rel=0.04)
        assert aperture(light, position, 1.8) > 0.85 * flux
    assert aperture(light, POSITIONS[4], 3) == pytest.approx(FLUXES[4], rel=0.5)
    assert np.abs(light[34:62, 34:62]).max() < 6 * 700**0.5
    assert light[60:].min() > -0.03 * y[60:].max()


def test_a_psf_that_is_too_wide_digs_no_moat_round_a_bright_star(field):
    y, _, galaxy, sky = field
    psf = stars((1, 1), [(0, 0)], [1], 3.25)[1]
    light = opframe.deconvolve(y, blur(psf / psf.sum(), y), prior="sources").image - sky - galaxy
    assert light.min() > -8 * 400**0.5
    assert aperture(light, POSITIONS[1], 5) == pytest.approx(FLUXES[1], rel=0.05)
    radii = np.hypot(*(np.indices(y.shape) - POSITIONS[1][:, None, None]))
    assert np.quantile(light[(radii > 3) & (radii < 7)], 0.25) > -(400**0.5)


@pytest.mark.filterwarnings("ignore:.*bad pixels")
@pytest.mark.parametrize("flux", [1e7, 1e8])
def test_the_halo_of_a_saturated_star_does_not_ring(rng, flux):
    light, psf = stars((100, 100), [(49.3, 50.6)], [flux], 4.5)
    halo = 2e-4 * flux * (1 + np.sum((np.indices(light.shape) - 50) ** 2, axis=0) / 16) ** -1.5
    y = np.minimum(camera(light + halo + 300, rng), 5e4)
    y[:, 47:54] = 5e4
    image = opframe.deconvolve(y, blur(psf / psf.sum(), y)).image
    assert image.min() > y.min() - 3 * y[:9, :9].std()


def test_a_resolution_gives_the_same_gaussian_over_a_varying_field(rng):
    psfs = [[gaussian((1.1, 1.1)), gaussian((2.2, 1.6))]]
    op = opframe.ProductConvolution.from_psf_grid(psfs, [[0], [10, 70]], (40, 80))
    scene = np.zeros(op.dims)
    scene[20, [12, 68]] = 1e5
    y = op @ scene + rng.standard_normal(op.dims)
    expected = scipy.ndimage.gaussian_filter(scene, 2.5 / 2.3548)
    for prior in ("sources", "sparse"):
        image = opframe.deconvolve(y, op, prior=prior, resolution=2.5).image
        assert max(distance(image[:, s], expected[:, s]) for s in np.s_[:40, 40:]) < 0.06


def test_lamps_in_a_photograph_do_not_spoil_the_rest(rng):
    lamps = np.zeros((110, 110))
    lamps[tuple(rng.integers(12, 98, (2, 14)))] = rng.uniform(20, 90, 14)
    y, truth = degrade(photograph(size=110) + lamps, PSF, 0.01, rng)
    result = opframe.deconvolve(y, blur(PSF, y))
    away = degrade(lamps, PSF, 0, rng)[0] < 0.002
    assert result.prior == "highlights"
    assert gain(result.image[away], y[away], truth[away]) > 2.5


def test_a_crowd_of_stars_is_all_sources_even_to_highlights():
    rng = np.random.default_rng(1)
    light, psf = stars((80, 80), rng.uniform(0, 80, (150, 2)), 10 ** rng.uniform(2, 4, 150), 4.5)
    y = camera(light + 20, rng)
    images = [opframe.deconvolve(y, blur(psf, y), prior=p).image for p in ("sources", "highlights")]
    np.testing.assert_array_equal(*images)


def test_richardson_lucy_stops_near_its_best_and_takes_few_steps(rng):
    light, truth = degrade(800 * photograph(size=110) ** 2, PSF, 0, rng)
    y = rng.poisson(light)
    padded = np.pad(y.astype(float), 15, "reflect")
    plain = {n: richardson_lucy(padded, PSF, n, False)[15:-15, 15:-15] for n in (5, 10, 20, 100)}
    image = opframe.deconvolve(y, blur(PSF, y), prior="richardson-lucy").image
    assert gain(image, y, truth) > max(gain(each, y, truth) for each in plain.values()) - 0.3

    def deviance(scene):
        mean, counts = scipy.signal.fftconvolve(scene, PSF, "valid"), y[7:-7, 7:-7]
        return np.sum(scipy.special.kl_div(counts, mean))

    quick = choose("prior", "richardson-lucy", iterations=18)
    assert deviance(opframe.deconvolve(y, blur(PSF, y), prior=quick).image) < deviance(plain[100])


def test_richardson_lucy_is_not_chosen_under_a_blur_that_may_be_far_off(rng):
    y, truth = degrade(photograph("brick", 110), gaussian((0.9, 0.9)), 0.003, rng)
    noise = opframe.NoiseModel(blur_error=0.6)
    result = opframe.deconvolve(y, blur(gaussian((1.05, 1.05)), y), noise=noise)
    assert result.prior != "richardson-lucy"
    assert gain(result.image, y, truth) > 0


def test_a_doubtful_blur_does_not_hand_a_photograph_to_a_prior_for_points(rng):
    y, truth = degrade(photograph("brick", 130), PSF, 0.01, rng)
    result = opframe.deconvolve(y, blur(PSF, y), noise=opframe.NoiseModel(blur_error=0.5))
    assert result.prior == "patches"
    assert gain(result.image, y, truth) > 4


def test_richardson_lucy_follows_a_varying_blur(rng):
    truth = 2000 * photograph(size=80)
    psfs = [[gaussian((1, 1)), gaussian((2, 2))]]
    op = opframe.ProductConvolution.from_psf_grid(
        psfs, [[0], [0, 79]], truth.shape, boundary="edge"
    )
    y = camera(op @ truth, rng, gain=1)
    varying, even = (
        opframe.deconvolve(y, each, prior="richardson-lucy").image for each in (op, blur(PSF, y))
    )
    assert gain(varying, even, truth + 200) > 0.5


def test_a_denoiser_gets_the_image_in_its_own_units(rng):
    y, truth = degrade(1000 * photograph(size=90), PSF, 10, rng)
    seen = []

    def total_variation(image, sigma):
        seen.append((image.mean(), sigma))
        return denoise_tv_chambolle(image, weight=sigma)

    result = opframe.deconvolve(y, blur(PSF, y), prior=total_variation)
    assert result.prior == "total_variation"
    assert gain(result.image, y, truth) > 3
    assert seen[-1][0] == pytest.approx(y.mean(), rel=0.1)
    assert 3 < seen[-1][1] < seen[0][1] < 200
    with pytest.raises(ValueError, match="the denoiser must return"):
        opframe.deconvolve(y, blur(PSF, y), prior=lambda image, sigma: image[1:])


def test_a_proximal_prior_with_a_margin_stays_near_the_dense_solution(rng):
    scene = 1.0 * (scipy.ndimage.gaussian_filter(rng.standard_normal((30, 30)), 3) > 0)
    op = blur(np.ones((1, 7)) / 7, scene, boundary="reflect")
    y, matrix = op @ scene + 0.01 * rng.standard_normal(scene.shape), op.todense()
    ridge = np.linalg.solve(matrix.T @ matrix + 30e-4 * np.eye(y.size), matrix.T @ y.ravel())
    image = opframe.deconvolve(y, op, prior=pyproximal.L2(), strength=30, noise=0.01).image
    assert gain(image.ravel(), ridge, scene.ravel()) > -3


def test_seismic_reflectors_of_both_signs_come_back(rng):
    wavelet = pylops.utils.wavelets.ricker(0.004 * np.arange(21), 25)[0]
    op = opframe.ProductConvolution.from_psf(wavelet, 200)
    layers = rng.standard_normal((200, 12)) * (rng.random((200, 12)) < 0.05)
    y = op @ layers + 0.01 * rng.standard_normal(layers.shape)
    result = opframe.deconvolve(y, op, frame_axis=1)
    assert result.prior == "sparse"
    assert gain(result.image, 0 * layers, layers) > 6


@pytest.mark.parametrize("prior", ["patches", "spectral", "tv"])
def test_light_stays_non_negative_and_keeps_its_flux(rng, prior):
    discs = scipy.ndimage.gaussian_filter(rng.standard_normal((80, 80)), 4) > 0.08
    y, truth = degrade(1.0 * discs, PSF, 0.01, rng)
    image = opframe.deconvolve(y, blur(PSF, y), prior=prior).image
    assert image.min() >= 0
    assert image.sum() == pytest.approx(truth.sum(), rel=0.03)


def test_lifting_to_a_floor_takes_the_light_from_nearby(rng):
    image = 1 + rng.standard_normal((60, 60))
    image[:, 30:] = 5
    lifted = lift_to(image, 0.0)
    assert lifted.min() == 0
    assert lifted.sum() == pytest.approx(image.sum(), rel=1e-9)
    np.testing.assert_array_equal(lifted[:, 47:], 5)


@pytest.mark.parametrize("shape", [(37,), (21, 30), (9, 12, 7)])
def test_the_pyramids_analysis_is_the_adjoint_of_its_synthesis(rng, shape):
    pyramid = Pyramid(shape, 5)
    amplitudes, image = [rng.random(level) for level in pyramid.shapes], rng.random(shape)
    pairs = zip(amplitudes, pyramid.analyse(image), strict=True)
    total = pyramid.synthesise(amplitudes)
    assert np.vdot(total, image) == pytest.approx(sum(np.vdot(*pair) for pair in pairs))
    assert total.sum() == pytest.approx(sum(level.sum() for level in amplitudes))


@pytest.mark.parametrize("shape", [(37,), (450, 9), (9, 12, 7)])
def test_narrowing_undoes_the_spline(rng, shape):
    image = rng.random(shape)
    np.testing.assert_allclose(narrow(three_tap(image, 1 / 8)), image, atol=1e-9)


def test_the_built_in_priors_come_through_the_hook():
    assert sorted(plugin.name for plugin in opframe.plugins.available("prior")) == BUILT_IN


@pytest.mark.parametrize("prior", BUILT_IN)
def test_the_built_in_priors_keep_the_contract(prior):
    check_prior(prior)


class Smooth:
    def solve(self, problem):
        scene = problem.scene
        for _ in range(8):
            pulled = problem.pull_toward(scene, problem.strength / problem.error**2)
            scene = scipy.ndimage.median_filter(pulled, 3)
        return problem.pull_toward(scene, problem.strength / problem.error**2)


def test_a_plugin_is_chosen_by_its_name(rng, monkeypatch):
    monkeypatch.setattr("opframe._registry.discovery._registry", None)
    opframe.plugins.register("prior", "smooth", Smooth)
    check_prior("smooth", dimensions=(2,))
    y, truth = degrade(photograph(size=80), PSF, 0.01, rng)
    result = opframe.deconvolve(y, blur(PSF, y), prior="smooth", tile=40)
    assert result.prior == "smooth"
    assert gain(result.image, y, truth) > 2


@pytest.mark.filterwarnings("ignore::opframe.OpframeWarning")
@pytest.mark.parametrize(
    ("solve", "message"),
    [
        (lambda problem: problem.scene[problem.frame], "not an array of the shape"),
        (lambda problem: 1j * problem.scene, "complex128 values"),
        (lambda problem: 0 * problem.scene, "further from the scene"),
        (lambda p: Smooth().solve(p) + np.random.default_rng().random() / 99, "not repeatable"),
        (lambda problem: Smooth().solve(problem) + 0.003 / problem.unit, "data's scale"),
        (Smooth().solve, "cannot be sent"),
    ],
)
def test_the_contract_check_catches(solve, message):
    class Broken:
        def solve(self, problem):
            return solve(problem)

    with pytest.raises(AssertionError, match=f"'Broken'.*{message}"):
        check_prior(Broken, dimensions=(1,))


def test_richardson_lucy_stays_stable_over_many_steps(field):
    y, op, _, _ = field

    def misfit(steps):
        prior = choose("prior", "richardson-lucy", iterations=steps)
        result = opframe.deconvolve(y, op, prior=prior, noise=opframe.NoiseModel(0, 1, 0))
        return np.mean(result.residual**2 / y)

    assert misfit(600) < misfit(60) < misfit(15)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_cameras_counts_are_solved_in_single_precision(field, monkeypatch, name):
    (y, op, *_), types, adjoint = field, set(), PlacedBlur.adjoint

    def watched(self, data):
        types.add(data.dtype)
        return adjoint(self, data)

    monkeypatch.setattr(PlacedBlur, "adjoint", watched)
    opframe.deconvolve(y[:48, :48], op, prior=name, offset=(0, 0))
    assert types == {np.dtype(np.float32)}
