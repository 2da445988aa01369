import pickle

import numpy as np
import pylops
import pyproximal
import pytest
from oracles import assert_close, blur_family, low_rank_family, random, tolerance
from pyproximal.optimization.palm import PALM, iPALM

import opframe


@pytest.fixture(params=["sample", "subspace", "hull", "subspace-parameters", "hull-parameters"])
def exported(request, case, rng):
    model, family = case
    u = random(rng, model.dims, model.hull.dtype)
    return {
        "sample": lambda: family[0],
        "subspace": lambda: model.subspace.project(family[5]).operator,
        "hull": lambda: model.hull.operator(rng.dirichlet(np.ones(5))),
        "subspace-parameters": lambda: model.subspace.parameter_operator(u),
        "hull-parameters": lambda: model.hull.parameter_operator(u),
    }[request.param]()


def test_is_a_sound_pylops_operator(exported, model, rng):
    dtype, tol = model.hull.dtype, tolerance(model.hull.dtype)
    assert exported.dtype == dtype
    assert pylops.utils.dottest(
        exported, rtol=1e3 * tol, atol=tol, complexflag=3 * (dtype.kind == "c")
    )
    matrix = exported.todense()
    x, y = random(rng, exported.shape[1], dtype), random(rng, exported.shape[0], dtype)
    assert (exported @ x).dtype == (exported.H @ y).dtype == dtype
    assert_close(exported.H @ y, matrix.conj().T @ y, tol)
    assert_close(exported.H @ (1j * y), matrix.conj().T @ (1j * y), tol)
    assert_close(pickle.loads(pickle.dumps(exported)) @ x, matrix @ x, tol)
    composed = 2 * exported.H @ exported + pylops.Identity(len(x), dtype=dtype)
    assert_close(composed @ x, 2 * matrix.conj().T @ (matrix @ x) + x, tol)


def test_runs_in_pylops_and_pyproximal_solvers(exported, rng):
    dtype = exported.dtype
    dense = pylops.MatrixMult(exported.todense().astype(dtype), dtype=dtype)
    data, start = random(rng, exported.shape[0], dtype), np.zeros(exported.shape[1], dtype)
    step = 1 / np.linalg.norm(dense.A, 2) ** 2
    solvers = [
        lambda op: pylops.lsqr(op, data, niter=2)[0],
        lambda op: pylops.cgls(op, data, niter=2)[0],
        lambda op: pylops.fista(op, data, niter=3, eps=1e-3, alpha=step)[0],
        lambda op: pyproximal.optimization.primal.ProximalGradient(
            pyproximal.L2(Op=op, b=data), pyproximal.L1(sigma=1e-3), start, tau=step, niter=3
        ),
    ]
    for solve in solvers:
        assert_close(solve(exported).ravel(), solve(dense), 1e-3)


def test_parameter_operators_swap_the_arguments(model, rng):
    dtype = model.hull.dtype
    u, core = random(rng, model.dims, dtype), random(rng, model.subspace.core_shape, dtype)
    weights, tol = rng.dirichlet(np.ones(5)), tolerance(dtype)
    assert_close(
        model.subspace.parameter_operator(u) @ core.ravel(),
        model.subspace.operator(core) @ u.ravel(),
        tol,
    )
    members = [model.subspace.operator(core) @ u.ravel() for core in model.hull.cores]
    assert_close(model.hull.parameter_operator(u) @ weights, weights @ members, tol)
    assert_close(model.hull.operator(weights) @ u.ravel(), weights @ members, tol)


def test_a_core_needs_only_its_rank_in_convolutions(rng):
    subspace = opframe.fit(blur_family(rng), (6, 4)).subspace
    assert len(subspace.operator(random(rng, (6, 4))).kernels) == 4
    assert len(subspace.operator(np.ones((6, 4)) * 0.5).kernels) == 1
    with pytest.raises(ValueError, match=r"core must have shape \(6, 4\)"):
        subspace.operator(np.ones((4, 6)))


@pytest.mark.parametrize("space", ["hull", "subspace"])
def test_bilinear_gradients_and_step_sizes(model, rng, space):
    dtype = np.result_type(model.hull.dtype, float)
    data = random(rng, model.subspace.dimsd, dtype)
    misfit, space = getattr(model, space).bilinear(data), getattr(model, space)
    x, dx = random(rng, (2, misfit.sizex), dtype)
    y, dy = random(rng, (2, misfit.sizey), np.result_type(misfit.y, float))
    image_step, coefficient_step = misfit.ly(y), misfit.lx(x)
    slope_x = (misfit(x + dx, y) - misfit(x - dx, y)) / 2
    slope_y = (misfit(x, y + dy) - misfit(x, y - dy)) / 2
    assert np.vdot(misfit.gradx(x), dx).real == pytest.approx(slope_x, rel=1e-4)
    assert np.vdot(misfit.grady(y), dy).real == pytest.approx(slope_y, rel=1e-4)
    assert 1 <= image_step / np.linalg.norm(space.operator(y).todense(), 2) ** 2 < 1.06
    assert (
        1 <= coefficient_step / np.linalg.norm(space.parameter_operator(x).todense(), 2) ** 2 < 1.06
    )


@pytest.mark.parametrize("solver", [PALM, iPALM])
def test_palm_descends_on_the_simplex(rng, solver):
    model = opframe.fit(blur_family(rng), (8, 5), sweep_tol=1e-3)
    image, truth = rng.random(108), np.array([0.7, 0, 0.3, 0, 0])
    misfit, start = model.hull.bilinear(model.hull.operator(truth) @ image), np.full(5, 0.2)
    near_image = pyproximal.Box(image - 0.01, image + 0.01)
    x, weights = solver(misfit, near_image, model.hull.simplex, image, start, niter=60)
    assert misfit(x, weights) < 1e-3 * misfit(image, start)
    assert weights == pytest.approx(truth, abs=0.02)


def test_hull_prox_constrains_a_solver(rng):
    model = opframe.fit(blur_family(rng), (4, 3), sweep_tol=1e-3)
    u, core = random(rng, (12, 9)), np.array([0.5, 0.5, 0, 0, 0]) @ model.hull.cores.reshape(5, -1)
    op = model.subspace.parameter_operator(u)
    found = pyproximal.optimization.primal.ProximalGradient(
        pyproximal.L2(Op=op, b=op @ core),
        model.hull.prox,
        np.zeros(12),
        tau=1 / np.linalg.norm(op.todense(), 2) ** 2,
        niter=60,
    )
    assert_close(found, core, 1e-6)
    assert model.hull.prox(found)
    assert not model.hull.prox(5 * found)


def test_proximal_operators_tell_cores_from_weights(rng):
    family = low_rank_family(rng)
    model, core = opframe.fit(family, (4, 3)), random(rng, 12)
    assert_close(model.hull.prox.prox(np.ones(6), 1.0), np.full(6, 1 / 6))
    assert_close(model.subspace.prox.prox(core, 1.0), core)
    with pytest.raises(ValueError, match=r"weights \(6 entries\) or a core \(12 entries\)"):
        model.hull.prox.prox(np.ones(7), 1.0)
    hull = opframe.fit(family, (3, 2)).hull
    with pytest.warns(opframe.OpframeWarning, match=r"hull\.simplex"):
        assert_close(hull.prox.prox(hull.cores[1].ravel(), 1.0), hull.cores[1].ravel())


@pytest.mark.parametrize("within", ["hull", "subspace"])
def test_identify_recovers_a_member(model, rng, within):
    weights = np.array([0.2, 0, 0.5, 0.3, 0])
    truth = model.hull.operator(weights)
    inputs = random(rng, (2 if within == "hull" else 40, *model.dims), model.hull.dtype)
    found = opframe.identify(inputs, [truth @ u for u in inputs], model, within=within)
    tol = 1e3 * tolerance(model.hull.dtype)
    assert found.converged
    assert found.residual < tol
    assert_close(found.operator.todense(), truth.todense(), tol)


def test_identify_iterates_on_a_large_core(rng):
    model = opframe.fit(low_rank_family(rng, 20, (40, 36), decay=1.0), (35, 32), method="hosvd")
    core, inputs = random(rng, (35, 32)), random(rng, (90, 36))
    outputs = (model.subspace.operator(core) @ inputs.T).T
    assert_close(opframe.identify(inputs, outputs, model, within="subspace").core, core, 1e-8)


def test_identify_says_what_is_wrong(rng):
    model = opframe.fit(low_rank_family(rng), (4, 3))
    with pytest.warns(opframe.OpframeWarning, match="at most 4 of the core's 12"):
        opframe.identify(np.ones(11), np.ones(14), model, within="subspace")
    with pytest.raises(ValueError, match="2 inputs but 3 outputs"):
        opframe.identify(np.ones((2, 11)), np.ones((3, 14)), model)
    with pytest.raises(ValueError, match="along its first axis"):
        opframe.identify(np.ones((11, 2)), np.ones((14, 2)), model)
