import numpy as np
import pytest

from opframe.io import find_beads, operator_from_beads, read_image, read_operators

DIMS = (230, 270)


def true_psf(position, rows, columns):
    """A tilted Gaussian that widens down the frame, at offsets from its centre."""
    sigma = 1.5 + 0.6 * position[0] / DIMS[0]
    along = columns - 0.3 * rows
    return np.exp(-((rows / sigma) ** 2 + (along / 1.4) ** 2) / 2) / (2 * np.pi * sigma * 1.4)


def render(positions, fluxes, rng):
    rows, columns = np.indices(DIMS)
    image = 100 + 0.1 * rows - 0.05 * columns + rng.normal(size=DIMS)
    for (row, column), flux in zip(positions, fluxes, strict=True):
        image += flux * true_psf((row, column), rows - row, columns - column)
    return image


@pytest.fixture
def positions(rng):
    nodes = np.stack(np.meshgrid(np.arange(30, 210, 42), np.arange(30, 250, 42)), axis=-1)
    return nodes.reshape(-1, 2) + rng.uniform(-3, 3, (30, 2))


@pytest.fixture
def image(positions, rng):
    return render(positions, rng.uniform(1e4, 3e4, 30), rng)


def distances(found, wanted):
    return np.linalg.norm(found[:, None] - np.atleast_2d(wanted), axis=-1).min(axis=0)


@pytest.mark.parametrize("given", [False, True], ids=["detected", "given to a pixel"])
def test_spots_are_centred_below_a_pixel(image, positions, given):
    beads = find_beads(image, positions=positions.round() if given else None)
    assert len(beads.positions) == 30
    assert distances(beads.positions, positions).max() < 0.02
    assert beads.noise == pytest.approx(1, rel=0.1)
    assert beads.width == pytest.approx(2.355 * np.sqrt(1.8 * 1.4), rel=0.03)


def test_the_field_matches_the_truth_between_the_spots(image):
    operator = operator_from_beads(image, size=(19, 17))
    assert operator.dims == DIMS
    for position in [(50, 220), (115, 135), (180, 50)]:
        psf, expected = operator.psf_at(position), true_psf(position, *np.mgrid[-9:10, -8:9])
        assert np.linalg.norm(psf - expected) < 0.02 * np.linalg.norm(expected)
        assert psf.sum() == pytest.approx(1)


def test_each_kind_of_bad_spot_is_rejected(positions, rng):
    extra = [positions[7] + (6, 4), positions[14] + (0, 2.5), (2, 135)]
    fluxes = np.full(33, 2e4)
    fluxes[21] = 2e5
    image = render([*positions, *extra], fluxes, rng).clip(max=4095).astype(np.uint16)
    beads = find_beads(image, size=19)
    assert len(beads.positions) == 27
    wanted = {"saturated": positions[21], "crowded": positions[7], "misshapen": positions[14]}
    for reason, position in (wanted | {"edge": extra[2]}).items():
        assert distances(beads.rejected[reason], position) < 2, reason


def test_a_volume_with_beads_on_a_slide(rng):
    grid = np.indices((31, 70, 70))
    volume = 10 + 0.1 * rng.normal(size=grid.shape[1:])
    sigmas = np.array([2.5, 1.3, 1.3]).reshape(3, 1, 1, 1)
    for centre in [(15.2, 18.4, 17), (14.8, 50, 20.6), (15, 20.3, 51), (15.4, 49.5, 50)]:
        offsets = (grid - np.reshape(centre, (3, 1, 1, 1))) / sigmas
        volume += 500 * np.exp(-(offsets**2).sum(axis=0) / 2)
    psf = operator_from_beads(volume).psf_at((15, 35, 35))
    offsets = np.indices(psf.shape) - np.reshape(psf.shape, (3, 1, 1, 1)) // 2
    spreads = np.sqrt((offsets**2 * psf).sum(axis=(1, 2, 3)))
    np.testing.assert_allclose(spreads, sigmas.ravel(), rtol=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 20}, "must be odd"),
        ({"size": 101}, r"no spot is usable .*edge.*crowded"),
        ({"saturation": 200}, "30 saturated"),
        ({"positions": [(10, 500)]}, "outside the 230×270 image"),
        ({"degree": 8}, "degree 8 needs 45 spots"),
    ],
)
def test_bad_options_are_explained(image, options, message):
    with pytest.raises(ValueError, match=message):
        operator_from_beads(image, **options)


@pytest.mark.parametrize("noise", [0, 1])
def test_an_empty_field_has_no_spots(rng, noise):
    with pytest.raises(ValueError, match="no spot"):
        find_beads(5 + noise * rng.normal(size=(80, 80)))


def test_a_bead_image_is_not_taken_for_a_psf(tmp_path, image):
    np.save(tmp_path / "beads.npy", image)
    with pytest.raises(ValueError, match=r"looks like a whole image.*operator_from_beads"):
        read_operators(tmp_path / "beads.npy")


@pytest.mark.parametrize("plane", [12, 17, 20])
def test_real_beads_in_and_out_of_focus(data_dir, plane):
    beads = find_beads(read_image(data_dir / f"beads/sample_zstack{plane}.tif"))
    spots = len(beads.positions) + sum(map(len, beads.rejected.values()))
    assert 39 <= spots <= 45
    assert len(beads.positions) >= 20
    close_pair = (341, 328)
    assert distances(beads.positions, close_pair) > 12
