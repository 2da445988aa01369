import numpy as np
import pytest
import scipy.ndimage
from restore.finding import find
from restore.scenes import degrade, distance, gaussian, moffat, star_field, stars, stationary_model

import opframe

SHAPE, WIDTHS = (140, 160), np.linspace(2, 5.5, 10)
STARS = [(20.3, 30.8), (70.5, 130.5), (110.1, 40.4), (118.7, 120.2)]
OFFSETS = np.indices((25, 25)) - 12.0


@pytest.fixture(scope="module")
def model():
    return stationary_model([moffat(OFFSETS, width) for width in WIDTHS], SHAPE)


def galaxies(rng, count, least=1.0):
    """Brighter than the stars, and of many sizes and tilts, before the seeing."""
    image, pixels = np.zeros(SHAPE), np.indices(SHAPE).T
    for centre in [(45, 85), (85, 80), (25, 135), (65, 25), (120, 80), (15, 75)][:count]:
        tilt = np.linalg.qr(rng.standard_normal((2, 2)))[0] * [1, rng.uniform(1, 2)]
        size = least * rng.uniform(1, 2.5)
        disc = np.exp(-np.linalg.norm((pixels - centre) @ tilt, axis=-1) / size).T
        image += 2000 * disc / disc.sum()
    return scipy.ndimage.convolve(image, moffat(OFFSETS, 3.2))


def observed(light, rng):
    return light + 50 + 0.1 * np.arange(SHAPE[1]) + 0.1 * rng.standard_normal(SHAPE)


@pytest.mark.parametrize("estimator", ["auto", "points"])
def test_four_stars_are_told_from_brighter_galaxies_on_a_sloping_sky(model, rng, estimator):
    light, psf = stars(SHAPE, STARS, [300, 500, 200, 800], 3.2)
    found = find(observed(light + galaxies(rng, 6), rng), model, 0.1, estimator=estimator)
    assert found.error(psf) < found.diagnostics.blur_error < 0.05
    assert found.diagnostics.trusted


@pytest.mark.filterwarnings("ignore::opframe.OpframeWarning")
@pytest.mark.parametrize("count", [1, 2, 6])
def test_galaxies_alone_are_not_taken_for_stars(model, rng, count):
    found = find(observed(galaxies(rng, count, least=0.6), rng), model, 0.1)
    assert found.widening(moffat(OFFSETS, 3.2)) < 1.1


@pytest.mark.filterwarnings("ignore::opframe.OpframeWarning")
def test_round_cells_of_one_size_are_not_taken_for_points(model, rng):
    pixels, psf = np.indices(SHAPE).T, moffat(OFFSETS, 2.5)
    discs = sum(10.0 * (np.linalg.norm(pixels - at, axis=-1).T < 4) for at in STARS)
    found = find(observed(scipy.ndimage.convolve(discs, psf), rng), model, 0.1)
    assert found.widening(psf) < 1.2


def test_the_shoulders_of_steps_are_not_taken_for_points(rng):
    psfs = [gaussian((width,), 19) for width in (1, 1.4, 1.8, 2.1, 2.5)]
    y, _ = degrade(np.repeat(rng.random(150), rng.integers(3, 40, 150)), psfs[1], 0.002, rng)
    assert find(y, stationary_model(psfs, y.shape), 0.002).error(psfs[1]) < 0.1


@pytest.mark.parametrize("flagged", [True, False])
def test_saturated_stars_and_cosmic_rays_are_skipped(model, rng, flagged):
    bright = [(45.2, 85.6), (85.4, 80.1), (25.5, 135.0), (65.9, 25.3), (120.2, 80.7)]
    light, psf = stars(SHAPE, STARS + bright, [300, 500, 200, 400] + [3000] * 5, 3.2)
    y = observed(light.clip(None, 60), rng)
    y[100, 100:103] = y[50, 50] = y[10, 100] = 400
    found = find(y, model, 0.1, usable=(light < 60) | (not flagged))
    assert found.error(psf) < 0.03


def test_a_blur_that_varies_is_followed_over_the_field(rng):
    def member(left, right):
        psfs = [[moffat(OFFSETS, left), moffat(OFFSETS, right)]]
        return opframe.ProductConvolution.from_psf_grid(psfs, [[0], [0, 159]], SHAPE)

    family = opframe.fit([member(a, b) for a in WIDTHS[::2] for b in WIDTHS[::2]], tol=1e-3)
    hidden = member(2.6, 4.3)
    found = find(observed(hidden @ (100 * star_field(rng, SHAPE, 14)), rng), family, 0.1)
    for place in [(70, 5), (70, 155)]:
        assert distance(found.operator.psf_at(place), hidden.psf_at(place)) < 0.05


def test_three_beads_in_a_stack_with_photon_noise(rng):
    family = [gaussian((a, b, b), 11) for a in (1, 1.4, 1.9) for b in (0.8, 1.1, 1.4)]
    psf, beads = gaussian((1.7, 0.95, 0.95), 11), np.zeros((34, 50, 50))
    beads[[12, 17, 22], [14, 35, 20], [15, 22, 36]] = 2e4
    light = degrade(beads, psf, 0, rng)[0] + 5
    y = rng.poisson(light).astype(float)
    found = find(y, stationary_model(family, y.shape), np.sqrt(light))
    assert found.error(psf) < found.diagnostics.blur_error < 0.12


def test_the_subspace_follows_data_that_pull_outside_the_hull(rng):
    widths = (1.5, 1.6, 1.7)
    narrow = stationary_model([gaussian((a, b)) for a in widths for b in widths], SHAPE)
    psf = gaussian((1.3, 1.85))
    y = degrade(star_field(rng, SHAPE, 20), psf, 0.002, rng)[0]
    with pytest.warns(opframe.OpframeWarning, match="outside the hull.*within='subspace'"):
        inside = find(y, narrow, 0.002)
    free, widened = find(y, narrow, 0.002, within="subspace"), find(y, narrow, 0.002, widen=3.5)
    assert inside.diagnostics.outside_hull
    assert inside.diagnostics.blur_error > inside.error(psf) > 0.08
    assert max(free.error(psf), widened.error(psf)) < 0.3 * inside.error(psf)
    assert free.diagnostics.blur_error < 0.5 * inside.diagnostics.blur_error
    nearest = narrow.hull.project(free.operator).operator
    assert (
        distance(narrow.hull.operator(free.weights).psf_at((0, 0)), nearest.psf_at((0, 0))) < 1e-4
    )


def test_a_blur_that_no_member_comes_near_is_not_trusted(rng):
    narrow = stationary_model([gaussian((w, w), 25) for w in np.linspace(1, 1.6, 5)], SHAPE)
    psf = gaussian((2.4, 2.4), 25)
    y = degrade(star_field(rng, (200, 200), 20), psf, 0.002, rng)[0]
    with pytest.warns(opframe.OpframeWarning, match="no sample near enough"):
        found = find(y, narrow, 0.002)
    assert not found.diagnostics.trusted
    assert found.diagnostics.blur_error > found.error(psf) > 0.5


def test_without_a_spot_the_points_determine_nothing(model, rng):
    with pytest.warns(opframe.OpframeWarning, match="do not determine"):
        find(observed(0, rng), model, 0.1, estimator="points")
