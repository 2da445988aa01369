import tracemalloc

import numpy as np
import pytest
from oracles import (
    DTYPES,
    assert_close,
    blur_family,
    decam_family,
    dense_error,
    dense_errors,
    factored,
    low_rank_family,
    project_dense,
    random,
    tolerance,
)
from tensorly.decomposition import partial_tucker

import opframe
from opframe import LowRank, ProductConvolution

# Short and long vectors, few and many: each shape takes another route to its coordinates.
SHAPES = [(6, (14, 11)), (6, (700, 450)), (150, (30, 40)), (30, (40, 900))]


def tucker_error(operators, rank):
    tensor = np.array([factored(op) for op in operators])
    (_, (left, right)), _ = partial_tucker(tensor, rank, modes=[1, 2], tol=1e-14, n_iter_max=500)
    distances, norms = dense_errors(tensor, left, right)
    return np.linalg.norm(distances) / np.linalg.norm(norms)


@pytest.mark.parametrize("method", ["hosvd", "als"])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("count", "shape"), SHAPES)
def test_reports_what_dense_algebra_finds(rng, count, shape, dtype, method):
    family = low_rank_family(rng, count, shape, dtype=dtype)
    model = opframe.fit(family, rank=(5, 4), method=method)
    E, F, tol = model.subspace.E, model.subspace.F, 100 * tolerance(dtype)
    assert E.dtype == F.dtype == model.hull.cores.dtype == dtype
    assert_close(E.conj().T @ E, np.eye(5), tolerance(dtype))
    assert_close(F.conj().T @ F, np.eye(4), tolerance(dtype))
    matrices = [factored(op) for op in family]
    distances, norms = dense_errors(matrices, E, F)
    assert_close(model.errors, distances / norms, tol)
    assert model.error == pytest.approx(np.linalg.norm(distances) / np.linalg.norm(norms), rel=tol)
    assert_close(model.hull.cores, np.array([project_dense(s, E, F)[0] for s in matrices]), tol)
    assert (np.diff(model.history) <= 0).all()


@pytest.mark.parametrize(("count", "shape"), [(6, (14, 11)), (8, (60, 700)), (150, (30, 40))])
def test_hosvd_is_the_svd_of_the_unfoldings(rng, count, shape):
    family = low_rank_family(rng, count, shape, dtype=np.complex128)
    model = opframe.fit(family, rank=(3, 5), method="hosvd")
    matrices = [factored(op) for op in family]
    unfoldings = np.hstack(matrices), np.vstack(matrices).T
    bases = model.subspace.E, model.subspace.F
    for unfolding, basis, spectrum in zip(unfoldings, bases, model.spectra, strict=True):
        vectors, values, _ = np.linalg.svd(unfolding, full_matrices=False)
        leading = vectors[:, : basis.shape[1]]
        assert_close(basis @ basis.conj().T, leading @ leading.conj().T, 1e-9)
        assert_close(spectrum[:10], values[:10], 1e-9)


@pytest.mark.parametrize("decay", [0.7, 0.95])
@pytest.mark.parametrize(("count", "shape"), [(6, (14, 11)), (60, (50, 60))])
def test_als_agrees_with_tensorly(rng, count, shape, decay):
    family = low_rank_family(rng, count, shape, decay=decay)
    model = opframe.fit(family, rank=(4, 3))
    assert model.error == pytest.approx(tucker_error(family, (4, 3)), abs=1e-6)
    assert model.error < model.history[0]


@pytest.mark.parametrize("seed", range(8))
def test_slow_convergence_is_followed_to_the_end(seed):
    rng = np.random.default_rng(seed)
    family = [LowRank(random(rng, (30, 3)), random(rng, (25, 3))) for _ in range(8)]
    assert opframe.fit(family, (5, 4)).error == pytest.approx(
        tucker_error(family, (5, 4)), abs=1e-6
    )


def test_decam_agrees_with_tensorly(data_dir):
    family = decam_family(data_dir, (8, 4))
    cropped = [ProductConvolution(op.kernels[:, 21:42, 21:42], op.weights) for op in family]
    assert opframe.fit(cropped, (5, 3)).error == pytest.approx(
        tucker_error(cropped, (5, 3)), abs=1e-6
    )
    model = opframe.fit(family, (5, 3))
    assert model.error == pytest.approx(dense_error(family, model), rel=1e-9)


def test_full_decam_detector_is_never_expanded(data_dir):
    tracemalloc.start()
    model = opframe.fit(decam_family(data_dir, (4092, 2043)), (10, 6))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4092 * 2043 * 8
    assert 0.01 < model.error < 0.03


def test_a_billion_voxels(rng):
    family = blur_family(rng, 4, (1024, 1024, 1024), (3, 3, 3))
    model = opframe.fit(family, (27, 27))
    assert model.error < 1e-13
    position = (100, 700, 1023)
    assert_close(
        model.hull.project(family[2]).operator.psf_at(position), family[2].psf_at(position), 1e-10
    )
    with pytest.raises(MemoryError, match="weights_at"):
        _ = model.subspace.F


@pytest.mark.parametrize("noise", [1e-3, 1e-5, 1e-7, 1e-9, 1e-12])
@pytest.mark.parametrize(("count", "shape"), [(5, (20, 15)), (40, (3000, 50)), (200, (25, 30))])
def test_tiny_errors_are_true(rng, count, shape, noise):
    spans = [random(rng, (n, 4)) for n in shape]
    family = [
        LowRank(
            *(span @ random(rng, (4, 3)) + noise * random(rng, (len(span), 3)) for span in spans)
        )
        for _ in range(count)
    ]
    model = opframe.fit(family, rank=(4, 4))
    # LAPACK's SVD is itself good to only about 1e-14.
    assert model.error == pytest.approx(dense_error(family, model), rel=1e-3, abs=1e-14)
    assert noise / 5 < model.error < noise


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("rank", [18, 26, 36])
def test_tiny_errors_of_a_steadily_decaying_family(rng, rank, dtype):
    lefts, rights = (
        low_rank_family(rng, 20, (2500, 300), 4, kind, 0.46) for kind in (float, dtype)
    )
    family = [LowRank(a.left, b.right) for a, b in zip(lefts, rights, strict=True)]
    model = opframe.fit(family, rank)
    assert 0.1 < model.error / 0.46**rank < 10
    assert model.error == pytest.approx(dense_error(family, model), rel=1e-3, abs=0)
    assert_close(
        model.subspace.operator(model.hull.cores[0]).todense(),
        factored(family[0]),
        3 * model.errors[0],
    )


def test_cancelling_and_unbalanced_terms(rng):
    shared = [random(rng, (n, 1)) for n in (900, 800)]
    family = [
        LowRank(
            np.c_[op.left * 1e9, 1e2 * shared[0], -1e2 * shared[0]],
            np.c_[op.right * 1e-9, shared[1], shared[1]],
        )
        for op in low_rank_family(rng, 5, (900, 800))
    ]
    model = opframe.fit(family, rank=(6, 6))
    assert model.error == pytest.approx(dense_error(family, model), rel=1e-8)


@pytest.mark.parametrize("tol", [0.5, 1e-2, 1e-4, 1e-9])
@pytest.mark.parametrize("shape", [(40, 30), (500, 400)])
def test_tolerance_is_met_with_no_rank_to_spare(rng, shape, tol):
    family = low_rank_family(rng, 12, shape, decay=0.4)
    model = opframe.fit(family, tol=tol, method="hosvd")
    assert dense_error(family, model) <= tol
    for smaller in np.array(model.rank) - np.eye(2, dtype=int):
        assert not smaller.all() or opframe.fit(family, smaller, method="hosvd").error > tol


def test_sample_weights_act_like_repeats(rng):
    family = low_rank_family(rng, 4)
    weighted = opframe.fit(family, (3, 3), sample_weights=[3, 1, 0, 2])
    repeated = opframe.fit([family[i] for i in (0, 0, 0, 1, 3, 3)], (3, 3))
    assert weighted.error == pytest.approx(repeated.error, rel=1e-10)
    assert weighted.errors[2] == pytest.approx(
        repeated.subspace.project(family[2]).relative_distance
    )


def mixed_blurs(rng, dims):
    return [
        ProductConvolution.from_psf_grid(random(rng, (3, 2, 3, 3)), ([0, 4.5, 30], [2, 11]), dims),
        ProductConvolution.from_psf_grid(random(rng, (2, 2, 4, 5)), ([-3, 9], [0, 17]), dims),
        ProductConvolution.from_polynomial(random(rng, (2, 2, 3)), [(0, 2), (2, 1)], dims),
        ProductConvolution.from_psf(random(rng, (3, 2)), dims, origin=(0, 0)),
        ProductConvolution.from_scattered(random(rng, (3, 3, 3)), [(1, 1), (9, 4), (5, 15)], dims),
    ]


@pytest.mark.parametrize("with_dense", [False, True])
def test_members_may_differ_in_terms_kernel_and_grid(rng, with_dense):
    dims = (24, 21)
    family = mixed_blurs(rng, dims)
    if with_dense:
        family.append(ProductConvolution(random(rng, (2, 3, 3)), random(rng, (2, *dims))))
    model, image = opframe.fit(family, tol=1e-11), random(rng, dims)
    for op, core in zip(family, model.hull.cores, strict=True):
        assert_close(model.subspace.operator(core) @ image, op @ image, 1e-10)
    expanded = [ProductConvolution(op.kernels, op.weights, origin=op.origin) for op in family]
    assert opframe.fit(family, (4, 3)).error == pytest.approx(opframe.fit(expanded, (4, 3)).error)


def test_ranks_beyond_the_samples_span(rng):
    family = low_rank_family(rng, 1, (9000, 30), terms=2)
    model = opframe.fit(family, (5, 4))
    assert model.error < 1e-14
    assert_close(model.subspace.E.T @ model.subspace.E, np.eye(5))
    assert_close(model.hull.operator([1]) @ np.ones(30), family[0] @ np.ones(30))


def test_one_side_of_exact_low_rank(rng):
    span = random(rng, (2000, 3))
    family = [LowRank(random(rng, (300, 3)), span @ random(rng, (3, 3))) for _ in range(9)]
    model = opframe.fit(family, (4, 6))
    assert_close(model.subspace.F.T @ model.subspace.F, np.eye(6))
    assert model.error == pytest.approx(dense_error(family, model), rel=1e-10)


def test_results_repeat_for_any_number_of_workers(rng):
    family = low_rank_family(rng, 20, (30000, 200))
    with opframe.set_workers(1):
        first = opframe.fit(family, (5, 5))
    with opframe.set_workers(3):
        second = opframe.fit(iter(family), (5, 5))
    np.testing.assert_array_equal(first.subspace.E, second.subspace.E)
    np.testing.assert_array_equal(first.hull.cores, second.hull.cores)


def test_unconverged_als_warns(rng):
    with pytest.warns(opframe.ConvergenceWarning, match="max_sweeps = 1") as caught:
        opframe.fit(low_rank_family(rng, decay=1.0), (3, 3), max_sweeps=1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("shape", [(14, 11), (2000, 900)])
def test_left_out_error_is_that_of_separate_fits(rng, shape):
    family = low_rank_family(rng, 5, shape)
    curve = opframe.left_out_error(family, [2, (4, 3)])
    for rank, fitted, left_out in zip(curve.ranks, curve.fitted, curve.left_out, strict=True):
        others = (opframe.fit(family[:i] + family[i + 1 :], rank, method="hosvd") for i in range(5))
        distances = [m.subspace.project(op).distance for m, op in zip(others, family, strict=True)]
        norm = np.linalg.norm([np.linalg.norm(factored(op)) for op in family])
        assert left_out == pytest.approx(np.linalg.norm(distances) / norm)
        assert fitted == pytest.approx(opframe.fit(family, rank, method="hosvd").error)


def test_left_out_error_exposes_a_family_without_structure(rng):
    family = [LowRank(random(rng, (200, 2)), random(rng, (200, 2))) for _ in range(6)]
    curve = opframe.left_out_error(family)
    assert curve.fitted[-1] < 1e-12
    assert curve.left_out.min() > 0.99


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("shape", [(14, 11), (3000, 11)])
def test_the_sample_with_nan_is_named(rng, shape, value):
    family = low_rank_family(rng, 5, shape)
    family[3].left[2, 1] = value
    with pytest.raises(ValueError, match=r"operators\[3\] \(d\) holds NaN or Inf"):
        opframe.fit(family, (2, 2), names=list("abcde"))


def test_bad_families_are_named(rng):
    family, blurs = low_rank_family(rng), blur_family(rng)
    weights = np.ones((1, 12, 9))
    cases = [
        ([], "empty"),
        (family[0], "list of them"),
        ([np.eye(3)], "LowRank.from_operator"),
        ([*family, LowRank(np.ones((3, 1)), np.ones((3, 1)))], r"mixed shapes: operators\[6\]"),
        ([blurs[0], LowRank(np.ones((108, 1)), np.ones((108, 1)))], r"operators\[1\].*represent"),
        ([blurs[0], *blur_family(rng, 1, (9, 12))], r"operators\[1\].*dims \(9, 12\)"),
        ([blurs[0], *blur_family(rng, 1, boundary="edge")], "boundary 'edge'"),
        ([blurs[0], ProductConvolution(np.ones((1, 3, 3)), np.nan * weights)], r"\[1\] holds NaN"),
        ([LowRank(np.zeros((4, 2)), np.ones((4, 2)))], "all zero"),
        ([LowRank(np.zeros((40000, 2)), np.ones((4, 2)))], "all zero"),
    ]
    for operators, message in cases:
        with pytest.raises((ValueError, TypeError), match=message):
            opframe.fit(operators, (1, 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give rank or tol"),
        ({"rank": 2, "tol": 0.1}, "not both"),
        ({"rank": (15, 2)}, r"rank\[0\] = 15 is too large.*at most 14"),
        ({"rank": (2, 0)}, r"rank\[1\] must be at least 1"),
        ({"rank": (2.5, 2)}, "integer"),
        ({"rank": (1, 2, 3)}, "pair"),
        ({"tol": 1.5}, "tol must be positive and below 1"),
        ({"tol": 1e-18}, "precision"),
        ({"rank": 2, "method": "svd"}, "'als', 'hosvd'"),
        ({"rank": 2, "constraints": "sparse"}, "unknown constraint 'sparse'.*'orthogonal'"),
        ({"rank": 2, "representation": "fourier"}, "unknown representation.*'low-rank'"),
        ({"rank": 2, "sample_weights": [1, 2]}, r"sample_weights must have shape \(6,\)"),
        ({"rank": 2, "sample_weights": [-1] * 6}, "negative"),
    ],
)
def test_bad_options_are_named(rng, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        opframe.fit(low_rank_family(rng), **options)


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("decay", [0.5, 1.5])
def test_iterated_steps_reach_what_exact_steps_do(rng, dtype, decay):
    strengths = np.arange(1.0, 321)[:, None] ** -decay
    family = [LowRank(*strengths * random(rng, (2, 320, 10), dtype)) for _ in range(30)]

    class Exact:
        def basis(self, view, rank):
            return np.linalg.svd(view.toarray(), full_matrices=False)[0][:, :rank]

    model, exact = opframe.fit(family, (8, 12)), opframe.fit(family, (8, 12), constraints=Exact())
    assert model.history[0] == pytest.approx(exact.history[0], rel=1e-5)
    assert model.error == pytest.approx(exact.error, rel=1e-6)
    assert_close(model.spectra[0], exact.spectra[0], 1e-9)
