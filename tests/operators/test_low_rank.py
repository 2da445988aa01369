import numpy as np
import pylops
import pytest
import scipy.sparse
import scipy.sparse.linalg
from oracles import DTYPES, assert_close, random, tolerance

from opframe import LowRank


@pytest.mark.parametrize("dtype", DTYPES)
def test_is_left_times_right_transposed(rng, dtype):
    left, right = random(rng, (7, 3), dtype), random(rng, (5, 3), dtype)
    op = LowRank(left, right)
    assert_close(op.todense(), left @ right.T, tolerance(dtype))
    assert_close(op.H.todense(), (left @ right.T).conj().T, tolerance(dtype))
    assert (op @ random(rng, 5, dtype)).dtype == dtype


def test_image_shapes(rng):
    op = LowRank(random(rng, (6, 2)), random(rng, (12, 2)), dims=(3, 4), dimsd=(2, 3))
    assert (op @ np.ones((3, 4))).shape == (2, 3)


def decaying(rng, dtype, rate=0.8):
    left, right = (np.linalg.qr(random(rng, (n, 120), dtype))[0] for n in (150, 120))
    return (left * rate ** np.arange(120) @ right.T).astype(dtype)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize(
    "wrap",
    [
        np.asarray,
        scipy.sparse.csr_array,
        scipy.sparse.linalg.aslinearoperator,
        lambda matrix: pylops.MatrixMult(matrix, dtype=matrix.dtype),
    ],
)
def test_from_operator_is_near_the_truncated_svd(rng, wrap, dtype):
    matrix = decaying(rng, dtype)
    op = LowRank.from_operator(wrap(matrix), rank=10)
    best = np.linalg.norm(np.linalg.svd(matrix, compute_uv=False)[10:])
    assert op.dtype == dtype
    assert np.linalg.norm(op.todense() - matrix) < 1.001 * best


@pytest.mark.parametrize("tol", [0.3, 1e-3, 1e-10])
@pytest.mark.parametrize("rate", [0.5, 0.8, 0.99])
def test_from_operator_reaches_a_tolerance_with_few_terms(rng, rate, tol):
    matrix = decaying(rng, np.float64, rate)
    op = LowRank.from_operator(matrix, tol=tol)
    assert_close(op.todense(), matrix, tol)
    assert op.left.shape[1] <= np.log(tol) / np.log(rate) + 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: LowRank(np.ones((4, 2)), np.ones((2, 4))), "same number of columns"),
        (lambda: LowRank(np.ones(4), np.ones((4, 1))), "left must be a matrix"),
        (lambda: LowRank([["a"]], [[1]]), "left must hold numbers"),
        (lambda: LowRank(np.ones((4, 1)), np.ones((4, 1)), dims=(3, 2)), "dims is"),
        (lambda: LowRank([[1.0]], [[np.inf]]) @ np.ones(1), "right holds NaN or Inf"),
        (lambda: LowRank.from_operator(np.eye(3)), "exactly one"),
        (lambda: LowRank.from_operator(np.eye(3), rank=4), "rank is 4"),
        (lambda: LowRank.from_operator(np.full((2, 2), np.nan), rank=1), "NaN"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
