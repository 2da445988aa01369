import numpy as np
import pytest
from oracles import DTYPES, assert_close, hmatrix_family, kernel_matrix, random

import opframe
from opframe import HMatrix, constraint


@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-11])
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_both_constructors_reach_their_tolerance(rng, ndim, tol):
    points = rng.random((403, ndim))
    matrix = kernel_matrix(points, 0.02) * (1 + points[:, 0])
    for op in (
        HMatrix.from_dense(matrix, points, tol=tol, leaf_size=16),
        HMatrix.from_entries(lambda i, j: matrix[i, j], points, tol=tol, leaf_size=16),
    ):
        assert_close(op.todense(), matrix, tol)
        assert_close(op.H.todense(), matrix.T, tol)


def test_entries_are_sampled_sparsely(rng):
    x, asked = np.linspace(0, 1, 8192), []

    def entries(i, j):
        asked.append(np.broadcast(i, j).size)
        return 1 / (np.abs(x[i] - x[j]) + 0.01)

    op, u = HMatrix.from_entries(entries, x), random(rng, 8192)
    assert sum(asked) < 0.1 * 8192**2
    assert op.nbytes < 0.1 * 8 * 8192**2
    rows = np.arange(0, 8192, 97)
    assert_close((op @ u)[rows], entries(rows[:, None], np.arange(8192)) @ u, 1e-5)


@pytest.mark.parametrize(
    "matrix", [np.eye(100), np.eye(100) + np.eye(100, k=90), np.zeros((100, 100))]
)
def test_dense_spikes_are_not_missed(matrix):
    assert_close(HMatrix.from_dense(matrix, np.arange(100), leaf_size=8).todense(), matrix)


@pytest.mark.parametrize("size", [1, 2, 3, 33])
def test_small_and_repeated_points(rng, size):
    matrix = random(rng, (size, size), complex)
    op = HMatrix.from_dense(matrix, np.arange(size) // 3, tol=1e-12, leaf_size=1)
    assert_close(op.H.todense(), matrix.conj().T, 1e-11)


def true_error(family, model):
    matrices = np.array([op.todense() for op in family])
    fitted = np.array([model.subspace.operator(core).todense() for core in model.hull.cores])
    return np.linalg.norm(fitted - matrices) / np.linalg.norm(matrices)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_the_error_is_that_of_the_matrices(rng, ndim, dtype):
    family = hmatrix_family(rng, 4, 150, ndim, dtype)
    model = opframe.fit(family, tol=1e-2, constraints="hierarchical", sweep_tol=1e-3)
    assert model.error <= 1e-2
    assert model.error == pytest.approx(true_error(family, model), rel=1e-3)
    assert model.hull.operator(np.full(4, 0.25)).dtype == dtype


def test_bases_are_orthonormal_on_clusters_and_the_core_is_sparse(rng):
    family = hmatrix_family(rng, 4, 300)
    model = opframe.fit(family, tol=1e-8)
    E = model.subspace.E
    assert_close((E.T @ E).toarray(), np.eye(model.rank[0]))
    assert model.subspace.size < 0.2 * model.rank[0] * model.rank[1]
    assert true_error(family, model) <= 1e-8


@pytest.mark.parametrize(
    ("rank", "choice"),
    [
        ((40, 50), "orthogonal"),
        (None, constraint("hierarchical", ranks=[3, 3, 2])),
        ((40, 40), "fixed"),
        ((30, 30), constraint("support", mask=np.arange(70) % 5 > 0)),
        ((20, 20), constraint("support", masks=[np.arange(70) % 2 > 0, np.arange(70) % 3 > 0])),
        ((30, 30), constraint("fixed", basis=np.vander(np.arange(70) / 70, 3))),
    ],
)
def test_constraints_act_on_each_cluster(rng, rank, choice):
    family = hmatrix_family(rng)
    model = opframe.fit(family, rank, constraints=choice, sweep_tol=1e-3)
    assert rank in (None, model.rank)
    assert model.error == pytest.approx(true_error(family, model), rel=1e-8)


def test_bad_input_is_named(rng):
    x = np.arange(9.0)
    with pytest.raises(ValueError, match="a row per point"):
        HMatrix.from_dense(np.eye(8), x)
    with pytest.raises(ValueError, match=r"entries\(3, 5\) is NaN"):
        HMatrix.from_entries(lambda i, j: np.where((i == 3) & (j == 5), np.nan, 1.0), x)
    with pytest.raises(ValueError, match="must broadcast"):
        HMatrix.from_entries(lambda i, j: x[i], x)
    with pytest.raises(ValueError, match=r"operators\[1\].*other blocks"):
        opframe.fit([hmatrix_family(rng, 1)[0] for _ in range(2)], tol=0.1)
