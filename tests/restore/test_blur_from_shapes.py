import numpy as np
import pytest
import scipy.ndimage
import scipy.special
from restore.finding import cutout, find, widths
from restore.scenes import degrade, gaussian, nuclei, photograph, stationary_model

import opframe
from opframe._restore.find_blur.belief import Belief
from opframe._restore.find_blur.psf_table import PsfTable
from opframe._restore.find_blur.shapes.flanks import find_flanks, mirror_signs, readings
from opframe._restore.find_blur.shapes.search import search_shapes

pytestmark = pytest.mark.filterwarnings("ignore::opframe.OpframeWarning")


@pytest.fixture(scope="module")
def model():
    return stationary_model([gaussian((w, w), 21) for w in np.linspace(0.8, 2.6, 10)], (64, 64))


def by_shapes_alone(y, noise, model):
    cutouts = [cutout(y, noise)]
    table = PsfTable(model.hull, cutouts)
    prior = Belief.near_samples(table)
    return model.hull.operator(search_shapes(cutouts, table, prior.mean).update(prior).mean)


def test_the_flanks_of_a_disc_lie_on_its_rim_and_face_along_its_radii(rng):
    y = scipy.special.ndtr((40 - np.hypot(*np.indices((110, 110)) - 54.6)) / 1.6)
    flanks = find_flanks(cutout(y + 0.002 * rng.standard_normal(y.shape), 0.002), 100)
    down, across = (flanks.positions - 54.6).T
    assert len(down) == 36
    np.testing.assert_allclose(np.hypot(down, across), 40, atol=0.3)
    turns = np.pi / 8 * flanks.directions - np.arctan2(down, across)
    assert np.abs(np.sin(turns)).max() < np.sin(np.pi / 16) + 0.02


def test_traits_do_not_depend_on_units_and_follow_a_mirror(rng):
    y, _ = degrade(photograph(size=110), gaussian((1.5, 1.5)), 0.01, rng)
    traits = find_flanks(cutout(y, 0.01), 100).traits
    np.testing.assert_allclose(find_flanks(cutout(500 * y + 90, 5), 100).traits, traits, atol=1e-4)
    mirrored = find_flanks(cutout(y.T, 0.01), 100).traits
    np.testing.assert_allclose(mirrored * mirror_signs(), traits, atol=1e-4)


def test_readings_are_the_transfer_across_and_along_each_direction():
    read = readings(7 * gaussian((2.0, 1.2), 25), step=2)
    for direction, variance in ((0, 1.44), (2, 2.72), (4, 4)):
        passed = np.exp(-2 * np.pi**2 * variance * (0.38 / 2) ** 2)
        assert (read[direction, 11] + 1) / 3 == pytest.approx(passed)
        assert read[(direction + 4) % 8, 24 + 11] == read[direction, 11]


def test_noise_a_constant_and_a_picture_full_of_holes_have_no_flanks(rng):
    for y in (rng.standard_normal((60, 60)), np.ones((60, 60))):
        assert len(find_flanks(cutout(y, 1), 100).traits) < 2
    assert not len(find_flanks(cutout(photograph(), 0.01, rng.random((160, 160)) < 0.7), 9).traits)


@pytest.mark.parametrize("width", [1.1, 2.1])
@pytest.mark.parametrize("radius", [6, 16])
def test_shapes_tell_the_size_of_things_from_their_blur(model, rng, width, radius):
    y, _ = degrade(nuclei(rng, radius=radius), gaussian((width, width), 21), 0.01, rng)
    found = by_shapes_alone(y, 0.01, model).psf_at((0, 0))
    np.testing.assert_allclose(widths(found), width, rtol=0.15)


def test_flanks_of_different_directions_show_a_stretch(rng):
    steps = np.linspace(1, 2.4, 5)
    model = stationary_model([gaussian((a, b), 21) for a in steps for b in steps], (64, 64))
    y, _ = degrade(nuclei(rng), gaussian((2.0, 1.3), 21), 0.01, rng)
    found = by_shapes_alone(y, 0.01, model).psf_at((0, 0))
    np.testing.assert_allclose(widths(found), (2.0, 1.3), rtol=0.15)


def test_flanks_in_different_places_show_how_the_blur_varies(rng):
    def lens(*sides):
        psfs = [[gaussian((w, w), 21) for w in sides]]
        nodes = [[0], [0, 179]]
        return opframe.ProductConvolution.from_psf_grid(psfs, nodes, (180, 180), boundary="reflect")

    steps = np.linspace(1, 2.4, 4)
    model = opframe.fit([lens(a, b) for a in steps for b in steps], tol=1e-4)
    y = lens(1.2, 2.2) @ nuclei(rng) + 0.01 * rng.standard_normal((180, 180))
    left, right = map(widths, by_shapes_alone(y, 0.01, model).psf_at([(90, 0), (90, 179)]))
    assert right.mean() > 1.3 * left.mean()


def test_a_blur_wider_than_the_network_knows_is_read_off_a_binned_image(rng):
    model = stationary_model([gaussian((w, w), 61) for w in np.linspace(3, 8, 8)], (128, 128))
    y, _ = degrade(nuclei(rng, 400, 25), gaussian((4.5, 4.5), 61), 0.01, rng)
    found = by_shapes_alone(y, 0.01, model).psf_at((0, 0))
    np.testing.assert_allclose(widths(found), 4.5, rtol=0.15)


@pytest.mark.parametrize(("width", "wider"), [(1.5, False), (2.6, True)])
def test_shapes_say_whether_the_blur_is_far_wider_than_the_family(rng, width, wider):
    narrow = stationary_model([gaussian((w, w), 21) for w in (1.1, 1.3, 1.5, 1.7)], (64, 64))
    cutouts = [cutout(degrade(nuclei(rng), gaussian((width, width), 21), 0.01, rng)[0], 0.01)]
    found = search_shapes(cutouts, PsfTable(narrow.hull, cutouts), np.full(4, 0.25))
    assert found.wider == wider


def test_shapes_correct_the_spectra_of_a_photograph_with_fine_grain(model, rng):
    scene, psf = photograph("camera", 240), gaussian((1.7, 1.7), 21)
    grain = scipy.ndimage.gaussian_filter(rng.standard_normal(scene.shape), 0.6)
    y, _ = degrade(scene + 0.1 * grain, psf, 0.005, rng)
    spectra, both = (find(y, model, 0.005, estimator=e).error(psf) for e in ("marginal", "auto"))
    assert both < 0.7 * spectra
