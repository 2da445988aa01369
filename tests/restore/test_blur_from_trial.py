import numpy as np
import pytest
import scipy.ndimage
import scipy.spatial
from restore.finding import cutout, find, widths
from restore.scenes import degrade, gaussian, nuclei, photograph, stationary_model

import opframe
from opframe._restore.find_blur import built_in
from opframe._restore.find_blur.belief import Belief
from opframe._restore.find_blur.psf_table import PsfTable
from opframe._restore.find_blur.shapes.search import ShapeFinding
from opframe._restore.find_blur.spectra.search import SpectralFinding
from opframe._restore.find_blur.trial import views
from opframe._restore.find_blur.trial.search import search_trial

pytestmark = pytest.mark.filterwarnings("ignore::opframe.OpframeWarning")

WIDTHS = np.linspace(1.1, 2.3, 7)


@pytest.fixture(scope="module")
def model():
    return stationary_model([gaussian((w, w), 21) for w in WIDTHS], (64, 64))


def lens(defocus):
    squares = np.add.outer(*[(np.fft.fftfreq(64) / 0.2) ** 2] * 2)
    light = abs(np.fft.ifft2((squares <= 1) * np.exp(2j * np.pi * defocus * squares))) ** 2
    psf = np.roll(light, 12, (0, 1))[:25, :25]
    return psf / psf.sum()


def trial(cutouts, model, guess=None):
    table = PsfTable(model.hull, cutouts)
    prior = Belief.near_samples(table)
    found = search_trial(cutouts, table, prior.mean if guess is None else guess)
    return found and model.hull.operator(prior.given(found).mean)


def seen(y, noise, psf, correlation=0.0):
    passed = views.transfers(psf, 2.0)
    guess, variances = passed.mean(axis=0), np.full((1, *y.shape), noise**2)
    maps, summaries = views.views(y[None], variances, correlation, guess[None], len(y) // 2)
    return maps[0], views.readings(passed, guess), summaries[0]


def test_transfers_are_those_of_a_gaussian_wherever_it_lies():
    passed = views.transfers(7 * np.roll(gaussian((2.0, 1.2), 31), 2, axis=1), step=2)
    for angle, variance in ((0, 1.44), (2, 2.72), (4, 4)):
        expected = np.exp(-2 * np.pi**2 * variance * (np.linspace(0, 0.55, 23) / 2) ** 2)
        np.testing.assert_allclose(passed[angle], expected, atol=1e-5)


def test_views_do_not_depend_on_units(rng):
    psf = gaussian((1.5, 1.5))
    y = degrade(photograph(size=120), psf, 0.01, rng)[0][:96, :96]
    for scaled, plain in zip(seen(1e20 * (y + 9), 1e18, psf), seen(y, 0.01, psf), strict=True):
        np.testing.assert_allclose(scaled, plain, atol=2e-3)


@pytest.mark.parametrize("way", range(8))
def test_mirrored_views_are_the_views_of_the_mirrored_tile(rng, way):
    def laid(array):
        return np.flip(array.T if way & 1 else array, [k for k in (0, 1) if way & (2 << k)])

    psf = scipy.ndimage.rotate(gaussian((2.0, 1.2), 21), 25, reshape=False)
    y = degrade(nuclei(rng, 116), psf, 0.01, rng)[0]
    maps, read = views.mirrored(*seen(y, 0.01, psf)[:2], way)
    direct = seen(laid(y), 0.01, laid(psf))
    # The ground is taken from every other pixel, so only the bands agree exactly.
    np.testing.assert_allclose(maps[..., 6:], direct[0][..., 6:], atol=2e-3)
    np.testing.assert_allclose(read, direct[1], atol=1e-9)


@pytest.mark.parametrize("guess", [1, 3, 5])
@pytest.mark.parametrize("width", [1.4, 2.0])
def test_a_trial_corrects_a_guess_that_is_too_narrow_or_too_wide(model, rng, guess, width):
    y, _ = degrade(nuclei(rng), gaussian((width, width), 21), 0.01, rng)
    found = trial([cutout(y, 0.01)], model, np.eye(len(WIDTHS))[guess])
    np.testing.assert_allclose(widths(found.psf_at((0, 0))), width, rtol=0.12)


def test_a_trial_shows_a_stretch(rng):
    steps = np.linspace(1.2, 2.2, 5)
    model = stationary_model([gaussian((a, b), 21) for a in steps for b in steps], (64, 64))
    y, _ = degrade(nuclei(rng), gaussian((1.95, 1.45), 21), 0.01, rng)
    found = trial([cutout(y, 0.01)], model).psf_at((0, 0))
    np.testing.assert_allclose(widths(found), (1.95, 1.45), rtol=0.12)


def test_each_tile_speaks_of_the_blur_at_its_own_place(rng):
    def lens(*sides):
        psfs, nodes = [[gaussian((w, w), 21) for w in sides]], [[0], [0, 399]]
        return opframe.ProductConvolution.from_psf_grid(psfs, nodes, (140, 400), boundary="reflect")

    steps = np.linspace(1.2, 2.2, 4)
    model = opframe.fit([lens(a, b) for a in steps for b in steps], tol=1e-4)
    y = lens(1.3, 2.1) @ nuclei(rng, 400)[:140] + 0.01 * rng.standard_normal((140, 400))
    left, right = map(widths, trial([cutout(y, 0.01)], model).psf_at([(70, 0), (70, 399)]))
    assert right.mean() > 1.3 * left.mean()


def test_a_very_wide_blur_is_tried_on_a_coarser_grid(rng):
    model = stationary_model([gaussian((w, w), 61) for w in np.linspace(3.5, 7, 8)], (128, 128))
    y, _ = degrade(nuclei(rng, 460, 25), gaussian((4.3, 4.3), 61), 0.01, rng)
    found = trial([cutout(y, 0.01)], model).psf_at((0, 0))
    np.testing.assert_allclose(widths(found), 4.3, rtol=0.12)


def test_there_is_no_trial_without_a_whole_tile(model, rng):
    y = photograph()
    assert trial([cutout(y[:50], 0.01)], model) is None
    assert trial([cutout(y, 0.01, rng.random(y.shape) < 0.9)], model) is None
    assert trial([cutout(y, 0.01, rng.random(y.shape) < 0.99)], model) is not None


def test_there_is_no_trial_of_a_long_blur_which_it_would_misjudge():
    streaks = stationary_model([gaussian((w, 0.8), 21) for w in (2.0, 2.5, 3.0)], (64, 64))
    assert trial([cutout(photograph(), 0.01)], streaks) is None


@pytest.mark.parametrize("side", [-1, 1])
def test_a_comet_is_told_from_its_mirror_image_though_the_networks_cannot(rng, side):
    def comet(width, side):
        tail = np.roll(gaussian((1.6 * width, 1.2 * width), 25), 3 * side, axis=1)
        return (gaussian((width, 0.8 * width), 25) + 2 * tail) / 3

    psfs = [comet(width, each) for width in np.linspace(0.9, 1.5, 9) for each in (-1, 1)]
    model, psf = stationary_model(psfs, (64, 64)), comet(1.15, side)
    y, _ = degrade(photograph("camera", 240), psf, 0.003, rng)
    assert trial([cutout(y, 0.003)], model) is not None
    assert find(y, model, 0.003).error(psf) < 0.15


def test_a_blank_tile_leaves_the_blur_finite(model):
    assert np.isfinite(trial([cutout(np.ones((128, 128)), 1.0)], model).psf_at((0, 0))).all()


def test_the_trial_improves_on_the_other_cues_for_walls_round_black_holes(rng, monkeypatch):
    model, cases = stationary_model(list(map(lens, np.linspace(0, 0.5, 9))), (64, 64)), []
    for defocus in np.linspace(0.1, 0.45, 8):
        cells = scipy.spatial.KDTree(rng.uniform(0, 150, (100, 2)))
        gaps = np.diff(cells.query(np.indices((150, 150)).T, 2)[0])[..., 0]
        psf = lens(defocus)
        cases.append((degrade(np.exp(-((gaps / 5) ** 2)), psf, 0.03, rng)[0], psf))

    def error():
        return np.mean([find(y, model, 0.03).error(psf) for y, psf in cases])

    with_trial = error()
    monkeypatch.setattr(built_in, "search_trial", lambda *_: None)
    assert with_trial < 0.9 * error()


def test_a_scene_softer_than_any_blur_could_make_it_does_not_get_the_widest(model, rng):
    psf, scene = gaussian((1.3, 1.3), 21), photograph("camera", 150)
    found = find(degrade(scipy.ndimage.gaussian_filter(scene, 3), psf, 0.02, rng)[0], model, 0.02)
    assert found.error(psf) < 0.35
    assert not found.diagnostics.determined


def test_the_error_bar_allows_for_a_bias_that_the_networks_do_not_see(rng):
    model = stationary_model(list(map(lens, np.linspace(0, 0.5, 25))), (64, 64))
    found = find(degrade(photograph("brick", 200), lens(0.15), 0.002, rng)[0], model, 0.002)
    assert found.error(lens(0.15)) < found.diagnostics.blur_error < 0.1


@pytest.mark.parametrize(("sample", "kept"), [(1, 1.0), (6, 0.55)])
def test_only_a_wide_blur_is_doubted_when_the_spectra_want_a_wider_one(model, sample, kept):
    table = PsfTable(model.hull, [cutout(np.zeros((32, 32)), 1.0)])
    belief = Belief.near_samples(table)[[sample]].with_mass(0)
    spectra, shapes = SpectralFinding(belief, 9.0, 0.0, -6.0), ShapeFinding([], False, 1.0)
    after = built_in._unless_soft(belief, spectra, shapes, table)
    assert after.mean[sample] == pytest.approx(kept, abs=0.05)
