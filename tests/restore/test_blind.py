import dataclasses
import pickle

import imageio.v3 as iio
import numpy as np
import pytest
import scipy.ndimage
from restore.scenes import (
    blur,
    degrade,
    distance,
    elliptical_psfs,
    gain,
    gaussian,
    photograph,
    shake,
    star_field,
    stationary_model,
)

import opframe
import opframe.io

pytestmark = pytest.mark.filterwarnings("ignore::opframe.OpframeWarning")

HIDDEN = gaussian((1.05, 1.9), shear=0.2)
MEAN = np.mean(elliptical_psfs(), axis=0)


@pytest.fixture(scope="module")
def model():
    return stationary_model(elliptical_psfs(), (64, 64))


@pytest.fixture(scope="module")
def shakes():
    rng = np.random.default_rng(4)
    return [np.pad(shake(rng, size), (35 - size) // 2) for size in (15, 21, 27, 35, 35)]


@pytest.fixture
def photo(rng):
    return degrade(photograph(size=160), HIDDEN, 0.01, rng)


def psf_error(operator, psf=HIDDEN):
    return distance(operator.psf_at((0,) * psf.ndim), psf)


def test_a_photograph_blurred_by_a_left_out_decam_member_is_sharpened(data_dir, rng):
    table = np.load(data_dir / "decam" / "decam_psfex.npz")
    truth = photograph(size=200)
    members = [
        opframe.ProductConvolution.from_polynomial(
            basis[:, 19:44, 19:44] / basis[0, 19:44, 19:44].sum(),
            table["powers"][:, ::-1],
            truth.shape,
        )
        for basis in table["basis"]
    ]
    hidden = members.pop(int(np.argsort(table["fwhm"])[3]))
    model = opframe.fit(members, tol=5e-3)
    y = hidden @ truth + 0.01 * rng.standard_normal(truth.shape)
    result = opframe.blind_deconvolve(y, model)
    known = gain(opframe.deconvolve(y, hidden).image, y, truth)
    assert gain(result.image, y, truth) > max(0.75 * known, 3)
    probe = rng.standard_normal(truth.shape)
    mean = model.hull.operator(np.full(21, 1 / 21))
    errors = [distance(op @ probe, hidden @ probe) for op in (result.operator, mean)]
    assert errors[0] < 0.7 * errors[1]


def test_a_stationary_model_serves_any_size_and_the_result_is_complete(model, rng):
    gains = np.zeros(2)
    for name in ("astronaut", "coffee"):
        y, truth = degrade(photograph(name), HIDDEN, 0.01, rng)
        result, known = opframe.blind_deconvolve(y, model), opframe.deconvolve(y, blur(HIDDEN, y))
        gains += gain(result.image, y, truth), gain(known.image, y, truth)
    assert gains[0] > 0.8 * gains[1]
    assert psf_error(result.operator) < 0.5 * distance(MEAN, HIDDEN)
    assert result.operator.dims == y.shape
    assert result.weights.min() >= 0
    assert result.weights.sum() == pytest.approx(1, abs=1e-12)
    assert psf_error(result.operator, np.tensordot(result.weights, elliptical_psfs(), 1)) < 1e-3
    assert result.noise == pytest.approx(0.01, rel=0.1)
    report = dataclasses.asdict(result.diagnostics)
    assert report["determined"] is report["explained"] is True
    assert pickle.loads(pickle.dumps(result)).diagnostics == result.diagnostics


def test_scale_and_integer_type_do_not_matter(model, photo):
    levels = np.round(1000 * photo[0] + 100)
    usual = opframe.blind_deconvolve(levels.astype(np.uint16), model)
    scaled = opframe.blind_deconvolve(1e-9 * levels, model)
    np.testing.assert_allclose(scaled.weights, usual.weights, atol=1e-5)
    np.testing.assert_allclose(1e9 * scaled.image, usual.image, atol=0.01)


def test_stars_give_the_blur_precisely(model, rng):
    y, truth = degrade(star_field(rng, (160, 160), 50) + 0.1, HIDDEN, 0.01, rng)
    result = opframe.blind_deconvolve(y, model)
    assert psf_error(result.operator) < 0.3 * distance(MEAN, HIDDEN)
    known = gain(opframe.deconvolve(y, blur(HIDDEN, y)).image, y, truth)
    assert gain(result.image, y, truth) > max(0.7 * known, 3)


def test_small_galaxies_are_not_taken_for_stars_under_a_wide_blur(model, rng):
    sizes = (0.6, 0.9, 1.3, 2.0)
    sky = sum(s * scipy.ndimage.gaussian_filter(star_field(rng, (180, 180), 25), s) for s in sizes)
    psf = gaussian((1.1, 1.1))
    y, truth = degrade(sky, psf, 0.01, rng)
    result = opframe.blind_deconvolve(y, model)
    # The smallest, all of one size, do pass for points, and are 14 % wider than the PSF.
    assert np.linalg.norm(result.operator.psf_at((0, 0))) > 0.85 * np.linalg.norm(psf)
    assert gain(result.image, y, truth) > 2


@pytest.mark.parametrize("index", [0, 4])
def test_a_shake_is_told_from_the_others_and_from_its_mirror_image(shakes, rng, index):
    y, truth = degrade(photograph("camera", 256), shakes[index], 0.01, rng)
    family = [psf[::-1, ::-1] for psf in shakes] + shakes
    result = opframe.blind_deconvolve(y.astype(np.float32), stationary_model(family, y.shape))
    assert result.weights[5 + index] > 0.9
    assert result.diagnostics.explained
    assert gain(result.image, y, truth) > 5


def test_real_beads_are_sharpened_and_keep_their_flux(data_dir):
    planes = {k: iio.imread(data_dir / f"beads/sample_zstack{k}.tif") for k in (14, 15, 16, 17)}
    y = planes.pop(15)[:280, :300]
    model = opframe.fit([opframe.io.operator_from_beads(p) for p in planes.values()], tol=0.03)
    result = opframe.blind_deconvolve(y.astype(np.float32), model, offset=(0, 0))
    assert result.diagnostics.trusted
    assert np.sum(result.image - 2) == pytest.approx(np.sum(y - 2.0), rel=0.1)
    assert opframe.io.find_beads(result.image).width < 0.5 * opframe.io.find_beads(y).width


def test_without_noise_the_error_of_the_blur_is_not_amplified(model, rng):
    y, truth = degrade(photograph(size=128), HIDDEN, 0, rng)
    assert gain(opframe.blind_deconvolve(y, model).image, y, truth) > 3


def test_a_constant_image_determines_nothing(model):
    result = opframe.blind_deconvolve(np.full((64, 64), 7, np.uint8), model)
    assert not result.diagnostics.determined
    np.testing.assert_allclose(result.image, 7, rtol=1e-3)


def test_an_unknown_shake_is_reported_and_does_no_harm(shakes, rng):
    y, truth = degrade(photograph(size=200), shakes[1], 0.01, rng)
    result = opframe.blind_deconvolve(y, stationary_model([shakes[0], *shakes[2:]], y.shape))
    assert not result.diagnostics.explained
    assert "no member" in result.diagnostics.message
    assert gain(result.image, y, truth) >= 0


def test_an_image_that_is_not_blurred_is_reported_and_left_alone(model, rng):
    truth = photograph()
    y = truth + 0.01 * rng.standard_normal(truth.shape)
    result = opframe.blind_deconvolve(y, model)
    assert not result.diagnostics.explained
    assert result.diagnostics.trust < 0.05
    assert gain(result.image, y, truth) >= 0


def test_a_cutout_gets_the_blur_of_its_place_on_the_detector(rng):
    def member(width):
        psfs = [[gaussian((width, 0.9)), gaussian((width, 2.2))]]
        return opframe.ProductConvolution.from_psf_grid(psfs, [[0], [500, 1500]], (4000, 2000))

    model, psf = opframe.fit([member(w) for w in (1, 1.3, 1.6, 2)], tol=1e-4), gaussian((1.3, 2.2))
    y, truth = degrade(photograph(size=128), psf, 0.01, rng)
    result = opframe.blind_deconvolve(
        y + 2900, model, offset=(3000, 1800), weights=np.full(y.shape, 1e4)
    )
    assert result.operator.dims == y.shape
    assert psf_error(result.operator, psf) < 0.1
    assert gain(result.image - 2900, y, truth) > 3
    with pytest.raises(ValueError, match="offset"):
        opframe.blind_deconvolve(y, model)


def test_frames_that_share_a_blur_pool_their_evidence(model, rng):
    y, truth = degrade(photograph(size=100), HIDDEN, 0.01, rng)
    blank = 0.5 + 0.01 * rng.standard_normal(y.shape)
    result = opframe.blind_deconvolve([blank, y], model, frame_axis=0)
    assert result.weights.shape == (32,)
    assert psf_error(result.operator) < 0.6 * distance(MEAN, HIDDEN)
    assert gain(result.image[1], y, truth) > 2


def test_frames_of_one_scene_give_one_image_and_a_blur_each(model, rng):
    psfs = [gaussian((1.0, 2.0), shear=0.3), gaussian((2.0, 1.0), shear=-0.3)]
    (first, truth), (second, _) = (degrade(photograph(size=140), psf, 0.01, rng) for psf in psfs)
    result = opframe.blind_deconvolve([first, second], model, frame_axis=0, shared="scene")
    assert result.weights.shape == (2, 32)
    for y, operator, psf in zip([first, second], result.operator, psfs, strict=True):
        assert psf_error(operator, psf) < 0.2
        assert gain(result.image, opframe.blind_deconvolve(y, model).image, truth) > 0.5


def test_colour_photon_counts_with_missing_pixels(model, rng):
    mean, truth = degrade(3000 * photograph(size=120, grey=False), HIDDEN[..., None], 0, rng)
    counts = rng.poisson(mean).astype(float)
    holes = np.where(rng.random(mean.shape[:2])[..., None] < 0.03, np.nan, counts)
    result = opframe.blind_deconvolve(holes, model, channel_axis=2, likelihood="poisson")
    assert result.noise == pytest.approx(1, rel=0.15)
    assert gain(result.image, counts, truth) > 2.5


@pytest.mark.parametrize("ndim", [1, 3])
def test_one_and_three_dimensions(rng, ndim):
    if ndim == 1:
        scene = np.repeat(rng.random(150), rng.integers(3, 40, 150))
        family, psf = [gaussian((w,), 25) for w in (1.5, 2, 2.5, 3, 4)], gaussian((1.8,), 25)
    else:
        scene = star_field(rng, (44, 48, 48), 30)
        family = [gaussian((a, b, b), 9) for a in (1, 1.4, 1.9) for b in (0.8, 1.1, 1.4)]
        psf = gaussian((1.8, 0.9, 0.9), 9)
    y, truth = degrade(scene, psf, 0.005, rng)
    result = opframe.blind_deconvolve(y, stationary_model(family, y.shape))
    assert psf_error(result.operator, psf) < 0.6 * distance(np.mean(family, axis=0), psf)
    assert gain(result.image, y, truth) > 3


@pytest.mark.parametrize("estimator", ["marginal", "alternating"])
def test_a_model_of_matrices(rng, estimator):
    truth = np.repeat(rng.random(30), 10)
    matrices = [blur(gaussian((w,), 25), truth).todense() for w in (1.5, 2, 2.5, 3, 2.2)]
    model = opframe.fit([opframe.LowRank(m, np.eye(300)) for m in matrices[:-1]], tol=1e-3)
    y = matrices[-1] @ truth + 0.005 * rng.standard_normal(300)
    result = opframe.blind_deconvolve(y, model, estimator=estimator)
    assert gain(result.image, y, truth) > 1.5


def test_alternating_minimisation_identifies_an_overdetermined_operator(rng):
    matrices = rng.standard_normal((3, 200, 40))
    model = opframe.fit([opframe.LowRank(matrix, np.eye(40)) for matrix in matrices], tol=1e-6)
    truth, weights = np.repeat(rng.random(4), 10), [0.7, 0.3, 0]
    y = np.tensordot(weights, matrices, 1) @ truth + 0.01 * rng.standard_normal(200)
    estimator = opframe.plugins.choose("blind_estimator", "alternating", rounds=12)
    result = opframe.blind_deconvolve(y, model, estimator=estimator, noise=0.01)
    assert result.diagnostics.estimator == "alternating"
    np.testing.assert_allclose(result.weights, weights, atol=0.01)
    assert distance(result.image, truth) < 0.02


def test_alternating_minimisation_drifts_to_a_sharper_blur_than_the_default(model, photo):
    y = photo[0][:80, :80]
    results = [opframe.estimate_blur(y, model, estimator=e) for e in ("alternating", "auto")]
    drifted, default = (np.linalg.norm(result.operator.psf_at((0, 0))) for result in results)
    assert drifted > default


def test_a_single_sample_is_a_known_blur(photo):
    y, _ = photo
    result = opframe.blind_deconvolve(y, stationary_model([HIDDEN], y.shape))
    assert result.weights.tolist() == [1]
    assert distance(result.image, opframe.deconvolve(y, blur(HIDDEN, y)).image) < 2e-3


def test_the_callback_follows_both_stages(model, photo):
    calls = []
    opframe.blind_deconvolve(photo[0][:64, :64], model, callback=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert {("blur", 1.0), ("image", 1.0)} < set(calls)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"model": blur(HIDDEN, np.ones((9, 9)))}, TypeError, "call deconvolve"),
        (
            {"estimator": "guess"},
            opframe.MissingPluginError,
            "'alternating', 'auto', 'marginal', 'points'",
        ),
        ({"widen": 0}, ValueError, "widen must be positive"),
        ({"shared": "scene"}, ValueError, "frame_axis"),
        ({"shared": "noise"}, ValueError, "shared must be one of"),
        (
            {
                "y": np.ones(9),
                "model": opframe.fit([opframe.LowRank(np.ones((9, 1)), np.ones((5, 1)))], (1, 1)),
            },
            ValueError,
            "try estimator='alternating'",
        ),
    ],
)
def test_bad_input_is_named(model, arguments, error, message):
    with pytest.raises(error, match=message):
        opframe.blind_deconvolve(**{"y": np.ones((9, 9)), "model": model, **arguments})


def test_a_vague_blur_does_not_make_the_image_softer_than_it_was(rng):
    model = stationary_model([gaussian((w, w), 31) for w in np.geomspace(0.6, 5, 14)], (64, 64))
    y, truth = degrade(photograph("brick", 140), gaussian((4.5, 4.5), 25), 0.01, rng)
    result = opframe.blind_deconvolve(y, model)
    assert result.diagnostics.blur_error > 1
    assert gain(result.image, y, truth) > 0
