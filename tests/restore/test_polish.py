"""The network that ends the prior "patches"."""

import numpy as np
import pytest
import scipy.signal
from restore.scenes import blur, degrade, gain, gaussian, photograph

import opframe
from opframe._restore.solve.priors import polish
from opframe._restore.solve.priors.patches import Patches

PSF = gaussian((1.5, 1.5))


class Unpolished(Patches):
    def polish(self, problem, scene, deviation):
        return 0.0


@pytest.mark.parametrize("anchor", [(0, 0), (3, -2)])
def test_the_network_agrees_with_plain_correlations(rng, monkeypatch, anchor):
    monkeypatch.setattr(polish, "_PIECE", 7)
    planes, numbers = rng.standard_normal((23, 30, 3), np.float32), np.array([0.4, -0.6])
    top = 16 + anchor[0] % 2
    padded = np.pad(planes, [(top, 40 - top), (16, 16), (0, 0)], "symmetric")[:62]
    cells = np.concatenate([padded[i::2, j::2] for i in (0, 1) for j in (0, 1)], axis=-1)
    for depth, (step, (taps, biases)) in enumerate(
        zip(polish.DILATIONS, polish._layers(), strict=True)
    ):
        spaced = np.zeros((2 * step + 1, 2 * step + 1, cells.shape[-1], taps.shape[-1]))
        spaced[::step, ::step] = taps.reshape(3, 3, *spaced.shape[2:])
        maps = [scipy.signal.correlate(cells, each, "valid") for each in np.moveaxis(spaced, -1, 0)]
        output = np.concatenate(maps, axis=-1) + np.r_[numbers, 1] @ biases
        if 0 < depth < 5:
            cells = output.clip(0) + cells[step:-step, step:-step]
        else:
            cells = output if depth else output.clip(0)
    expected = np.block([[cell.reshape(2, 2) for cell in row] for row in cells])[top - 16 :][:23]
    found = polish.correction(planes, numbers, anchor)
    np.testing.assert_allclose(found, 5 * np.tanh(expected / 5), atol=1e-3)


def test_no_input_moves_a_pixel_by_more_than_the_bound(rng):
    planes = 100 * rng.standard_normal((40, 40, 3), np.float32)
    assert 1 < np.abs(polish.correction(planes, np.zeros(2), (0, 0))).max() <= polish.BOUND


@pytest.mark.parametrize("name", ["camera", "astronaut"])
def test_it_improves_photographs_that_it_has_not_learnt_from(rng, name):
    y, truth = degrade(photograph(name), PSF, 0.01, rng)
    after, before = (
        opframe.deconvolve(y, blur(PSF, y), prior=p).image for p in (Patches(), Unpolished())
    )
    assert gain(after, before, truth) > 0.1


def test_it_makes_nothing_of_noise_alone(rng):
    y = rng.normal(10, 1, (100, 100))
    after, before = (
        opframe.deconvolve(y, blur(PSF, y), prior=p).image for p in (Patches(), Unpolished())
    )
    assert after.std() < 1.2 * before.std() < 0.3
    assert after.mean() == pytest.approx(y.mean(), abs=0.02)
