import cvxpy as cp
import numpy as np
import pytest
from oracles import (
    assert_close,
    blur_family,
    factored,
    low_rank_family,
    project_dense,
    random,
    tolerance,
)

import opframe
from opframe import LowRank, ProductConvolution


def image_under_t(op):
    return op.todense() if isinstance(op, opframe.HMatrix) else factored(op)


def least_distance(vertices, target):
    columns = np.array([(vertex - target).ravel() for vertex in vertices]).T
    columns = np.linalg.qr(np.vstack([columns.real, columns.imag]), mode="r")
    weights = cp.Variable(len(vertices), nonneg=True)
    return cp.Problem(cp.Minimize(cp.norm(columns @ weights)), [cp.sum(weights) == 1]).solve()


def test_subspace_projection_is_orthogonal(case):
    model, family = case
    found, tol = model.subspace.project(family[5]), 10 * tolerance(model.hull.dtype)
    matrix, nearest = image_under_t(family[5]), image_under_t(found.operator)
    assert found.core.dtype == model.hull.dtype
    assert found.distance == pytest.approx(np.linalg.norm(matrix - nearest), rel=tol)
    assert found.relative_distance == pytest.approx(
        found.distance / np.linalg.norm(matrix), rel=tol
    )
    for core in model.hull.cores:
        member = image_under_t(model.subspace.operator(core))
        assert abs(np.vdot(member, matrix - nearest)) < tol * np.linalg.norm(matrix) ** 2
    assert_close(model.subspace.project(family[0]).core, model.hull.cores[0], tol)
    assert model.subspace.project(found.operator).relative_distance < tol


def test_subspace_prox_projects_a_dense_matrix(rng):
    skewed = opframe.constraint("fixed", basis=random(rng, (14, 4), complex))
    subspace = opframe.fit(
        low_rank_family(rng, dtype=complex), 3, constraints=(skewed, None)
    ).subspace
    matrix = random(rng, (14, 11), complex)
    nearest = subspace.prox.prox(matrix.ravel(), 0.5)
    assert_close(nearest, project_dense(matrix, subspace.E, subspace.F)[1].ravel())
    assert subspace.prox(nearest)
    assert not subspace.prox(matrix)


def test_projection_of_a_larger_kernel_on_another_grid(rng):
    dims = (12, 9)
    model = opframe.fit(blur_family(rng, 4, dims, (3, 3)), (4, 3))
    smooth = ProductConvolution.from_psf_grid(random(rng, (2, 2, 5, 7)), ([3, 8], [1, 4]), dims)
    for op in (smooth, ProductConvolution(smooth.kernels, smooth.weights)):
        found = model.subspace.project(op)
        padded = np.pad(model.subspace.E.reshape(3, 3, 4), [(1, 1), (2, 2), (0, 0)]).reshape(35, 4)
        core, nearest = project_dense(factored(op), padded, model.subspace.F)
        assert_close(found.core, core)
        assert found.distance == pytest.approx(np.linalg.norm(factored(op) - nearest))


@pytest.mark.parametrize("solver", ["fista", "cvxpy"])
def test_hull_projection_is_the_nearest_member(case, solver):
    model, family = case
    found, matrix = model.hull.project(family[5], solver), image_under_t(family[5])
    vertices = [image_under_t(model.subspace.operator(core)) for core in model.hull.cores]
    assert found.converged
    assert found.weights.min() >= 0
    assert found.weights.sum() == pytest.approx(1, abs=1e-15)
    assert found.distance == pytest.approx(least_distance(vertices, matrix), rel=1e-5)
    assert found.distance == pytest.approx(
        np.linalg.norm(image_under_t(found.operator) - matrix), rel=1e-5
    )


def hull_of(cores):
    identity = np.eye(cores.shape[2])
    fixed = [opframe.constraint("fixed", basis=np.eye(n)) for n in cores.shape[1:]]
    family = [LowRank(core, identity) for core in cores]
    return opframe.fit(family, cores.shape[1:], constraints=fixed).hull


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize(
    ("count", "shape"), [(1, (2, 2)), (2, (1, 1)), (9, (4, 5)), (80, (3, 2)), (120, (12, 12))]
)
def test_fista_agrees_with_cvxpy(rng, count, shape, scale):
    cores = random(rng, (count, *shape)) * 0.8 ** np.arange(shape[1]) + 3
    cores[count // 2 :: 3] = cores[0]
    hull, inside = hull_of(scale * cores), np.tensordot(rng.dirichlet(np.ones(count)), cores, 1)
    for offset in (0, 1e-3, 1, 1e4):
        target = scale * (inside + offset * random(rng, shape))
        found, reference = hull.project(target), hull.project(target, "cvxpy")
        assert found.converged
        assert found.distance <= reference.distance * (1 + 1e-12) + 1e-12 * scale
        assert_close(found.core, reference.core, 1e-5)
        assert 0 <= found.gap < 1e-9 * scale**2 * (1 + offset)


@pytest.mark.parametrize("seed", range(30))
def test_optimality_conditions_hold_on_awkward_hulls(seed):
    rng = np.random.default_rng(seed)
    count, size = rng.integers(2, 150), rng.integers(1, 40)
    cores = random(rng, (count, size, 1)) * 10 ** rng.uniform(-8, 0, (size, 1))
    cores[rng.integers(count, size=count // 3)] = cores[0] * (1 + 1e-13)
    target = cores.mean(axis=0) + 10 ** rng.uniform(-10, 12) * random(rng, (size, 1))
    found = hull_of(cores).project(target)
    outward = (target - found.core).ravel()
    reach = np.abs(cores).max()
    assert ((cores - found.core).reshape(count, -1) @ outward).max() < 1e-8 * reach * (
        reach + np.linalg.norm(outward)
    )


@pytest.mark.parametrize("size", range(1, 18))
def test_every_dimension_around_the_size_of_the_working_set(rng, size):
    for count in (3, 8, 14):
        hull, target = hull_of(random(rng, (count, size, 1))), 0.3 * random(rng, (size, 1))
        assert hull.project(target).gap < 1e-12


def test_identical_samples(rng):
    op = low_rank_family(rng, 1)[0]
    found = opframe.fit([op] * 3, 3).hull.project(LowRank(2 * op.left, op.right))
    assert found.relative_distance == pytest.approx(0.5)


def test_batches_and_warm_starts(rng):
    hull = hull_of(random(rng, (200, 10, 10)))
    targets = 0.2 * random(rng, (3, 10, 10))
    cold = hull.project(targets)
    warm = hull.project(targets, start=[found.weights for found in cold], max_iterations=1)
    for target, first, second in zip(targets, cold, warm, strict=True):
        assert_close(first.weights, hull.project(target).weights)
        assert_close(second.weights, first.weights, 1e-9)
    with pytest.warns(opframe.ConvergenceWarning, match="'fista'.*did not converge") as caught:
        stopped = hull.project(targets[0], max_iterations=1)
    assert caught[0].filename == __file__
    assert not stopped.converged
    assert 0 < (stopped.distance**2 - cold[0].distance ** 2) / 2 <= stopped.gap


def test_widening_reaches_past_the_samples(rng):
    hull = hull_of(random(rng, (4, 3, 3)))
    beyond = 1.5 * hull.cores[0] - 0.5 * hull.cores.mean(axis=0)
    assert (
        hull.widen(1.5).project(beyond).distance < 1e-12 < hull.widen(1.4).project(beyond).distance
    )


@pytest.mark.parametrize("scale", [1e-20, 1, 1e6, 1e20])
def test_simplex_projection_is_exact(rng, scale):
    vector = scale * random(rng, 50)
    weights = hull_of(random(rng, (50, 2, 2))).simplex.prox(vector, 1.0)
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1, abs=1e-15)
    slack = vector - vector.max() - weights
    assert slack[weights > 0] == pytest.approx(slack.max(), abs=1e-14)


def test_bad_input_is_named(rng):
    family = low_rank_family(rng)
    hull = opframe.fit(family, 3).hull
    with pytest.raises(ValueError, match=r"unknown hull solver 'newton'.*'cvxpy', 'fista'"):
        hull.project(family[0], "newton")
    with pytest.raises(ValueError, match=r"operator\[1\] holds NaN"):
        hull.project([family[0], LowRank(np.nan * family[1].left, family[1].right)])
    with pytest.raises(ValueError, match=r"operator does not suit.*\(3,\)"):
        hull.project(LowRank(np.ones((3, 1)), np.ones((3, 1))))
    with pytest.raises(ValueError, match="start must lie on the simplex"):
        hull.project(family[0], start=np.ones(6))
    with pytest.raises(ValueError, match=r"weights must have shape \(6,\)"):
        hull.operator([1, 0])
