import pickle

import numpy as np
import pylops
import pytest
from oracles import DTYPES, assert_close, blur_matrix, random, tolerance
from scipy import ndimage, signal

import opframe
from opframe import ProductConvolution

BOUNDARIES = ["zero", "periodic", "reflect", "edge", "valid"]
ORDERS = ["weight-convolve", "convolve-weight"]


def assert_matches(op, matrix, tol=1e-12):
    assert_close(op.todense(), matrix, tol)
    assert_close(op.H.todense(), matrix.conj().T, tol)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("dims", "widths", "dtype"),
    [
        ((11,), (4,), np.complex128),
        ((7, 9), (3, 4), np.float64),
        ((6, 5), (2, 5), np.complex64),
        ((4, 3, 5), (3, 2, 2), np.float32),
    ],
)
def test_matches_its_definition(rng, dims, widths, dtype, boundary, order):
    kernels, weights = random(rng, (2, *widths), dtype), random(rng, (2, *dims), dtype)
    for origin in (None, [int(rng.integers(width)) for width in widths]):
        options = {"origin": origin, "boundary": boundary, "order": order}
        op = ProductConvolution(kernels, weights, **options)
        assert_matches(op, blur_matrix(kernels, weights, **options), tolerance(dtype))
        assert (op @ random(rng, dims, dtype)).dtype == dtype


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("boundary", BOUNDARIES[:4])
def test_kernel_larger_than_the_image(rng, boundary, order):
    kernels, weights = random(rng, (2, 12, 4)), random(rng, (2, 3, 4))
    op = ProductConvolution(kernels, weights, boundary=boundary, order=order)
    assert_matches(op, blur_matrix(kernels, weights, None, boundary, order))


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("boundary", "mode"),
    [("zero", "constant"), ("periodic", "wrap"), ("reflect", "reflect"), ("edge", "nearest")],
)
@pytest.mark.parametrize("dims", [(70001,), (331, 410), (41, 50, 45)])
@pytest.mark.parametrize("smooth", [True, False])
def test_tiled_sizes_match_scipy(rng, dims, boundary, mode, order, smooth):
    grid = (4, 3, 2)[: len(dims)]
    psfs = random(rng, grid + (5, 3, 3)[: len(dims)])
    positions = [np.sort(rng.uniform(-5, n + 5, g)) for n, g in zip(dims, grid, strict=True)]
    op = ProductConvolution.from_psf_grid(psfs, positions, dims, boundary=boundary, order=order)
    if not smooth:
        op = ProductConvolution(op.kernels, op.weights, boundary=boundary, order=order)
    image, other = random(rng, dims), random(rng, dims)
    terms = zip(op.kernels, op.weights, strict=True)
    if order == "weight-convolve":
        expected = sum(ndimage.convolve(w * image, h, mode=mode) for h, w in terms)
    else:
        expected = sum(w * ndimage.convolve(image, h, mode=mode) for h, w in terms)
    assert_close(op @ image, expected)
    assert np.vdot(op.H @ other, image) == pytest.approx(np.vdot(other, expected), rel=1e-10)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("dtype", DTYPES)
def test_tiles_by_cell_agree_with_tiles_by_term(rng, dtype, order):
    positions = [np.linspace(0, 199, 6), np.linspace(10, 170, 5)]
    options = {"boundary": "valid", "order": order, "origin": (1, 5)}
    op = ProductConvolution.from_psf_grid(
        random(rng, (6, 5, 8, 7), dtype), positions, (200, 181), **options
    )
    plain = ProductConvolution(op.kernels, op.weights, **options)
    image, data = random(rng, op.dims, dtype), random(rng, op.dimsd, dtype)
    assert_close(op @ image, plain @ image, tolerance(dtype))
    assert_close(op.H @ data, plain.H @ data, tolerance(dtype))
    assert (op @ image).dtype == (op.H @ data).dtype == dtype


def test_grid_is_pylops_non_stationary_convolution(rng):
    psfs, dims = random(rng, (3, 4, 5, 7)), (31, 44)
    rows, cols = np.array([4, 14, 24]), np.array([3, 13, 23, 33])
    reference = pylops.signalprocessing.NonStationaryConvolve2D(dims, psfs, rows, cols)
    op = ProductConvolution.from_psf_grid(psfs, (rows, cols), dims)
    image = random(rng, dims)
    assert_close(op @ image, reference @ image)
    assert_close(op.H @ image, reference.H @ image)


def test_uneven_grid_interpolates_and_clamps(rng):
    psfs, nodes = random(rng, (4, 3)), [-4.0, 2.5, 3.0, 14.0]
    op = ProductConvolution.from_psf_grid(psfs, nodes, 20)
    hats = np.array([np.interp(np.arange(20), nodes, hat) for hat in np.eye(4)])
    assert_close(op.weights, hats)
    assert_close(op.psf_at(2.5), psfs[1])
    assert_close(op.psf_at([[14], [19], [99]]), psfs[[3, 3, 3]])


def test_psf_at_is_the_response_to_a_point(rng):
    op = ProductConvolution.from_psf_grid(
        random(rng, (2, 3, 4, 5)), ([0, 19], [2, 9, 20]), (20, 25)
    )
    point = np.zeros((20, 25))
    point[7, 13] = 1
    assert_close((op @ point)[5:9, 11:16], op.psf_at((7, 13)))


def test_stationary_psf(rng):
    psf, image = random(rng, (5, 3)), random(rng, (17, 21))
    op = ProductConvolution.from_psf(psf, image.shape)
    assert op.stationary
    assert_close(op @ image, signal.convolve2d(image, psf, "same"))


def test_polynomial_field(rng):
    kernels, powers = random(rng, (4, 3, 3)), [(0, 0), (1, 0), (0, 3), (2, 1)]
    op = ProductConvolution.from_polynomial(kernels, powers, (9, 13), (2, 5), (4, 10))
    v, u = (np.mgrid[:9, :13] - [[[2]], [[5]]]) / [[[4]], [[10]]]
    assert_close(op.weights, np.array([v**a * u**b for a, b in powers]))
    assert_matches(op, blur_matrix(kernels, op.weights))
    assert not op.stationary


@pytest.mark.parametrize(
    ("dims", "count"), [((40,), 5), ((30, 40), 9), ((30, 40), 2), ((9, 8, 7), 7)]
)
def test_scattered_psfs_are_met_and_blended(rng, dims, count):
    psfs = random(rng, (count, *[3] * len(dims)))
    positions = rng.uniform(0, np.array(dims) - 1, (count, len(dims)))
    op = ProductConvolution.from_scattered(psfs, positions, dims)
    assert_close(op.psf_at(positions), psfs)
    assert_close(op.weights.sum(axis=0), np.ones(dims))
    assert op.weights.min() > -1e-12


def test_scattered_psfs_recover_a_polynomial(rng):
    truth = ProductConvolution.from_polynomial(
        random(rng, (3, 3, 3)), [(0, 0), (1, 1), (0, 2)], (30, 40)
    )
    positions = rng.uniform(0, 29, (12, 2))
    op = ProductConvolution.from_scattered(truth.psf_at(positions), positions, (30, 40), degree=2)
    assert_close(op.psf_at((29, 39)), truth.psf_at((29, 39)), 1e-10)


@pytest.mark.parametrize("kind", ["grid", "polynomial", "dense"])
def test_window_crops_and_clamps(rng, kind):
    if kind == "polynomial":
        op = ProductConvolution.from_polynomial(random(rng, (2, 3, 3)), [(2, 0), (1, 3)], (20, 30))
    else:
        op = ProductConvolution.from_psf_grid(
            random(rng, (2, 3, 3, 3)), ([2, 25], [0, 7.5, 20]), (20, 30)
        )
    if kind == "dense":
        op = ProductConvolution(op.kernels, op.weights)
    padded = np.pad(op.weights, [(0, 0), (10, 10), (10, 10)], "edge")
    assert_close(op.window((26, 9), (-3, 24)).weights, padded[:, 7:33, 34:43])


def test_mixed_input_types_lose_nothing(rng):
    op = ProductConvolution(random(rng, (2, 3, 3), np.float32), random(rng, (2, 6, 7), np.float32))
    matrix = blur_matrix(op.kernels.astype(float), op.weights.astype(float))
    for image in (random(rng, 42), random(rng, 42, complex), rng.integers(0, 2**40, 42)):
        assert_close(op @ image, matrix @ image)
    assert op.astype(np.float64).dtype == np.float64


def test_batches_and_sparse_todense(rng):
    op = ProductConvolution(random(rng, (2, 3, 2)), random(rng, (2, 35, 30)))
    batch = random(rng, (35, 30, 3))
    assert_close(op @ batch, np.stack([op @ image for image in batch.transpose(2, 0, 1)], axis=-1))
    assert_close(op.todense() @ batch.reshape(-1, 3), (op @ batch).reshape(-1, 3))


def test_workers_and_pickling_change_nothing(rng):
    positions = [np.linspace(0, 499, 4)] * 2
    op = ProductConvolution.from_psf_grid(random(rng, (4, 4, 9, 9)), positions, (500, 500))
    image = random(rng, (500, 500))
    with opframe.set_workers(1):
        expected = op.H @ (op @ image)
    op = pickle.loads(pickle.dumps(op))
    with opframe.set_workers(3):
        np.testing.assert_array_equal(op.H @ (op @ image), expected)


def test_big_endian_input(rng):
    psf = random(rng, (3, 3), np.float32)
    op = ProductConvolution.from_psf(psf.astype(">f4"), (5, 5))
    assert op.dtype == np.float32
    assert_close(op.psf_at((0, 0)), psf)


ONES = np.ones((2, 2, 3, 3))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ProductConvolution(np.ones((2, 3)), np.ones((3, 8))), "same K"),
        (lambda: ProductConvolution(np.ones((1, 3)), np.ones((1, 0))), "empty"),
        (lambda: ProductConvolution.from_psf(np.ones((3, 3)), (8,)), "psf must have 1"),
        (lambda: ProductConvolution.from_psf(np.ones(3), 8, origin=3), "origin"),
        (lambda: ProductConvolution.from_psf(np.ones(3), 8, boundary="wrap"), "'periodic'"),
        (lambda: ProductConvolution.from_psf(np.ones(3), 8, order="x"), "'convolve-weight'"),
        (lambda: ProductConvolution.from_psf(np.ones(9), 8, boundary="valid"), "within dims"),
        (lambda: ProductConvolution.from_psf([1, np.nan], 8) @ np.ones(8), "kernels holds NaN"),
        (
            lambda: ProductConvolution.from_psf_grid(ONES, ([0, 5], [5, 0]), (8, 8)),
            r"\[1\].*sorted",
        ),
        (lambda: ProductConvolution.from_psf_grid(ONES, ([4, 4], [0, 5]), (8, 8)), "chip gap"),
        (lambda: ProductConvolution.from_psf_grid(ONES, ([0, 1, 2], [0, 5]), (8, 8)), "2 nodes"),
        (lambda: ProductConvolution.from_scattered(ONES[0], [[1, 1], [1, 1]], (8, 8)), "repeated"),
        (
            lambda: ProductConvolution.from_scattered(ONES[0], [[1, 1], [2, 3]], (8, 8), 1),
            "degree 1",
        ),
        (lambda: ProductConvolution.from_polynomial(ONES[0], [[0, 0], [0.5, 0]], (8, 8)), "whole"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
