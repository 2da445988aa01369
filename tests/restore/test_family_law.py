import numpy as np
import pytest
from restore.finding import cutout
from restore.scenes import gaussian, stationary_model

from opframe._restore.find_blur import family
from opframe._restore.find_blur.belief import Belief, Quadratic
from opframe._restore.find_blur.psf_table import PsfTable


def table_of(psfs):
    return PsfTable(stationary_model(psfs, (32, 32)).hull, [cutout(np.zeros((32, 32)), 1.0)])


def lenses(rng, count, stretch=0.0):
    """Of any width, and astigmatic in any direction about a mean ``stretch``."""
    widths, stretches, shears = rng.uniform([1.2, -0.15, -0.2], [2, 0.15, 0.2], (count, 3)).T
    sides = widths[:, None] * np.exp(np.outer(stretches + stretch, [1, -1]))
    return np.array([gaussian(side, 17, shear) for side, shear in zip(sides, shears, strict=True)])


def test_a_symmetry_gives_the_weights_of_the_turned_samples(rng):
    psfs = lenses(rng, 30)
    turned = [np.tensordot(weights, psfs, 1) for weights in family.symmetries(table_of(psfs))]
    np.testing.assert_allclose(turned, [psfs.mT, psfs[:, ::-1], psfs.mT[:, ::-1]], atol=1e-3)


def test_a_lens_with_an_astigmatism_of_its_own_is_only_mirrored_along_it(rng):
    psfs = lenses(rng, 40, stretch=0.07)
    (weights,) = family.symmetries(table_of(psfs))
    np.testing.assert_allclose(np.tensordot(weights, psfs, 1), psfs[:, ::-1], atol=1e-3)


def test_an_astigmatism_that_keeps_to_one_slanted_axis_is_only_turned():
    psfs = [gaussian(1.5 * np.exp([s, -s]), 17, 2 * s) for s in np.linspace(-0.12, 0.12, 16)]
    assert len(family.symmetries(table_of(psfs))) == 1


@pytest.mark.parametrize(
    "psfs",
    [
        [gaussian((1.5, 1.5))],
        [gaussian((1.5, 1.5))] * 4,
        [gaussian((w, w)) for w in (1, 1, 1, 1, 1, 2)],
        [gaussian((w, w))[2:-2] for w in (1, 1.2, 1.4)],
        [gaussian((w, w))[1:, 1:] for w in (1, 1.2, 1.4)],
    ],
    ids=["one", "all the same", "repeated", "oblong", "even"],
)
def test_the_law_of_an_odd_family_is_a_law(psfs):
    law = family.law(table_of(psfs))
    assert law.evidence == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(law.draws(50).sum(axis=1), 1, atol=1e-6)


def test_new_blurs_are_better_foretold_by_symmetry(rng):
    """Only the first coordinate is measured, as when a scene says little."""
    errors = []
    for _ in range(12):
        psfs = lenses(rng, 20)
        table = table_of(psfs)
        priors = [Belief.near_samples(table), family.law(table)]
        axis = np.tensordot(table.axes[0], psfs, 1)
        reading = np.tensordot(psfs, axis / np.sum(axis**2), 2) / 0.03
        for new in lenses(rng, 25):
            seen = np.sum(new * axis) / np.sum(axis**2) / 0.03 + rng.standard_normal()
            data = Quadratic(0.0, -seen * reading, np.outer(reading, reading))
            found = np.tensordot([prior.given(data).mean for prior in priors], psfs, 1)
            errors.append(np.linalg.norm(found - new, axis=(1, 2)))
    near, mirrored = np.mean(errors, axis=0)
    assert mirrored < 0.97 * near
