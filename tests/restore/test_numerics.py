"""The building blocks, each against an independent computation."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.fft
import scipy.ndimage
import scipy.signal
from restore.scenes import gaussian

import opframe
from opframe._restore import fourier
from opframe._restore.boxes import box_extreme, box_mean
from opframe._restore.observe.observation import Pixels
from opframe._restore.observe.placement import Placement
from opframe._restore.periodograms import PatchGrid
from opframe._restore.solve.admm import admm
from opframe._restore.solve.component import problem_of
from opframe._restore.solve.priors.shrinkage import shrink


def test_kernel_spectra_are_exact_on_a_grid_smaller_than_the_kernel(rng):
    kernel = rng.standard_normal((9, 4))
    rows, columns = np.indices(kernel.shape) - np.array([3, 1])[:, None, None]
    expected = [
        [np.sum(kernel * np.exp(-2j * np.pi * (i * rows / 4 + j * columns / 6))) for j in range(4)]
        for i in range(4)
    ]
    np.testing.assert_allclose(fourier.spectra(kernel, (3, 1), (4, 6)), expected, atol=1e-12)


def test_the_expected_periodogram_includes_the_leakage(rng):
    grid, psf = PatchGrid((12, 10)), gaussian((1.2, 1.8), 9, shear=0.5)
    patches = scipy.signal.fftconvolve(rng.standard_normal((4000, 21, 19)), psf[None], "valid")
    power = np.abs(fourier.spectra(psf, (0, 0), grid.fine_shape)) ** 2
    power *= fourier.roughness(fourier.frequencies(grid.fine_shape))
    np.testing.assert_allclose(
        grid.periodogram(patches).mean(axis=0), grid.expected(power), rtol=0.1
    )
    white = rng.standard_normal((4000, 13, 11))
    np.testing.assert_allclose(grid.periodogram(white).mean(axis=0), grid.noise, rtol=0.1)


@pytest.mark.parametrize("order", ["weight-convolve", "convolve-weight"])
def test_a_blur_placed_on_its_scene_acts_as_the_operator_does(rng, order):
    op = opframe.ProductConvolution(
        rng.random((2, 4, 5)), rng.random((2, 20, 22)), origin=(1, 4), order=order
    )
    (placed,) = Placement((op,), (8, 7), (6, 9), True).blurs(np.float64)
    scene, data = rng.random(placed.scene_shape), rng.random((8, 7))
    field = np.zeros(op.dims)
    field[fourier.box(np.negative(placed.anchor), scene.shape)] = scene
    np.testing.assert_allclose(placed.forward(scene), (op @ field)[6:14, 9:16])
    assert np.vdot(placed.adjoint(data), scene) == pytest.approx(
        np.vdot(data, placed.forward(scene))
    )


def test_admm_on_the_gradient_agrees_with_cvxpy(rng):
    op = opframe.ProductConvolution.from_psf(gaussian((1.5,), 9), (80,))
    y = op @ np.repeat(20 * rng.random(8), 10) + rng.standard_normal(80)
    x = cp.Variable(80)
    cp.Problem(cp.Minimize(cp.sum_squares(op.todense() @ x - y) / 2 + 2 * cp.tv(x))).solve()

    def soft(slopes, step):
        return slopes - np.clip(slopes, -2 * step, 2 * step)

    blurs = Placement((op,), (80,), (0,), False).blurs(np.float64)
    problem = problem_of([Pixels(y, np.ones(80), np.zeros(80))], blurs, 1.0)
    admm(problem, "tv", soft, 1.0, 1e-6, on_gradient=True)
    np.testing.assert_allclose(problem.scene, x.value, atol=0.01)


def test_shrinkage_agrees_with_a_loop_over_blocks(rng):
    image, results = rng.standard_normal((13, 10)), []
    for side, stride in [(3, 1), (8, 2)]:
        padded = np.pad(image, 8, "symmetric")
        total, weight = np.zeros((2, *padded.shape))
        for row in range(0, padded.shape[0] - side + 1, stride):
            for column in range(0, padded.shape[1] - side + 1, stride):
                block = np.s_[row : row + side, column : column + side]
                coefficients = scipy.fft.dctn(padded[block], norm="ortho")
                kept = coefficients**8 / (coefficients**8 + 1.5**8)
                kept[0, 0] = 1
                share = np.sum(kept**2) ** -1.5
                total[block] += share * scipy.fft.idctn(kept * coefficients, norm="ortho")
                weight[block] += share
        results.append(total[8:-8, 8:-8] / weight[8:-8, 8:-8])
    np.testing.assert_allclose(shrink(image, 1.5, (0, 0)), np.mean(results, axis=0), atol=1e-10)


@pytest.mark.parametrize("shape", [(40,), (2, 9), (13, 1), (6, 7, 8)])
@pytest.mark.parametrize("side", [3, 7])
def test_boxes_agree_with_scipy(rng, shape, side):
    image = rng.standard_normal(shape[::-1]).T
    np.testing.assert_allclose(box_mean(image, side), scipy.ndimage.uniform_filter(image, side))
    greatest = box_extreme(image, np.maximum, side)
    np.testing.assert_array_equal(greatest, scipy.ndimage.maximum_filter(image, side))


@pytest.mark.parametrize("shape", [(600, 577), (90, 3700)])
def test_a_large_picture_is_blurred_in_blocks_as_scipy_blurs_it(rng, shape):
    psf = rng.random((8, 21))
    op = opframe.ProductConvolution.from_psf(psf, shape, origin=(1, 15))
    (placed,) = Placement((op,), shape, (0, 0), True).blurs(np.float64)
    assert placed._blockwise
    scene, data = rng.random(placed.scene_shape), rng.random(shape)
    expected = scipy.signal.fftconvolve(scene[placed.support], psf, "valid")
    np.testing.assert_allclose(placed.forward(scene), expected)
    assert np.vdot(placed.adjoint(data), scene) == pytest.approx(np.vdot(data, expected), rel=1e-12)
