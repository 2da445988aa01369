import itertools

import numpy as np
import pytest
import scipy.fft
from oracles import assert_close, blur_family, dense_error, factored, low_rank_family, random

import opframe
from opframe import constraint

DIMS = (12, 9)


def every_constraint(rng, size):
    labels = rng.integers(-1, 3, size)
    return {
        "orthogonal": "orthogonal",
        "mask": constraint("support", mask=labels >= 0),
        "groups": constraint("support", groups=labels),
        "masks": constraint("support", masks=rng.random((4, size)) < 0.7),
        "hierarchical": "hierarchical",
        "dct": "fixed",
        "given": constraint("fixed", basis=random(rng, (size, 5))),
    }


KINDS = list(every_constraint(np.random.default_rng(0), 5))


@pytest.mark.parametrize(("left", "right"), list(itertools.product(KINDS, KINDS)))
def test_any_mix_descends_and_reports_its_true_error(rng, left, right):
    family = (
        blur_family(rng, 4, DIMS, (4, 5))
        if len(left + right) % 2
        else low_rank_family(rng, 5, (20, 108), dtype=complex)
    )
    pair = every_constraint(rng, 20)[left], every_constraint(rng, 108)[right]
    model = opframe.fit(family, (4, 4), constraints=pair, sweep_tol=1e-4)
    assert model.error == pytest.approx(dense_error(family, model), rel=1e-9)
    assert (np.diff(model.history) <= 0).all()


@pytest.mark.parametrize("kind", KINDS)
def test_long_vectors_take_the_same_steps(rng, kind):
    family = low_rank_family(rng, 8, (1500, 30))
    pair = every_constraint(rng, 1500)[kind], "orthogonal"
    model = opframe.fit(family, (4, 3), constraints=pair, sweep_tol=1e-4)
    assert model.error == pytest.approx(dense_error(family, model), rel=1e-9)


@pytest.mark.parametrize("size", [20, 1500])
def test_one_mask_is_the_fit_of_the_masked_rows(rng, size):
    family, mask = low_rank_family(rng, 8, (size, 30)), rng.random(size) < 0.6
    model = opframe.fit(
        family, (4, 3), constraints=(constraint("support", mask=mask), None), sweep_tol=1e-12
    )
    cut = opframe.fit(
        [opframe.LowRank(op.left[mask], op.right) for op in family], (4, 3), sweep_tol=1e-12
    )
    E = model.subspace.E
    assert not E[~mask].any()
    assert_close(E[mask] @ E[mask].T, cut.subspace.E @ cut.subspace.E.T, 1e-5)


def test_groups_share_the_rank_by_energy(rng):
    family, labels = low_rank_family(rng, 8, (30, 20)), np.arange(30) % 4 - 1
    model = opframe.fit(family, (7, 20), constraints=(constraint("support", groups=labels), None))
    unfolding = np.hstack([factored(op) for op in family])
    values = np.concatenate([np.linalg.svdvals(unfolding[labels == g]) for g in range(3)])
    assert model.error**2 == pytest.approx(
        1 - (np.sort(values)[-7:] ** 2).sum() / (unfolding**2).sum()
    )
    assert all(len(set(labels[vector != 0])) == 1 for vector in model.subspace.E.T)
    assert not model.subspace.E[labels < 0].any()


def test_overlapping_masks_recover_planted_vectors(rng):
    masks = np.array(
        [(np.arange(40) >= start) & (np.arange(40) < start + 20) for start in (0, 8, 20)]
    )
    planted = random(rng, (40, 3)) * masks.T
    family = [opframe.LowRank(planted @ random(rng, (3, 2)), random(rng, (6, 2))) for _ in range(9)]
    model = opframe.fit(family, (None, 6), constraints=(constraint("support", masks=masks), None))
    assert model.error < 1e-6
    assert not model.subspace.E[~masks.T].any()


@pytest.mark.parametrize("dims", [(64,), (12, 10), (6, 5, 4)])
def test_hierarchical_vectors_are_orthonormal_on_nested_boxes(rng, dims):
    family = blur_family(rng, 6, dims, (3,) * len(dims))
    model = opframe.fit(
        family, (3, None), constraints=(None, constraint("hierarchical", ranks=[2, 1, 1]))
    )
    F = model.subspace.F
    assert_close(F.T @ F, np.eye(8))
    support = F != 0
    assert (support[:, 2:4].sum(axis=1) <= 1).all()
    assert (support[:, 4:].sum(axis=1) <= 1).all()
    assert support[:, 4:].sum(axis=0).max() <= 0.3 * len(F)
    assert not F.reshape(*dims, 8)[dims[0] // 2 :, ..., 2].any()


def test_hierarchical_follows_a_point_cloud(rng):
    points = rng.random((80, 2)) * [1, 5]
    family = low_rank_family(rng, 6, (80, 20))
    tree = constraint("hierarchical", ranks=[0, 2], points=points)
    E = opframe.fit(family, (None, 5), constraints=(tree, None)).subspace.E
    lower = points[:, 1] < np.median(points[:, 1])
    np.testing.assert_array_equal(E != 0, np.c_[lower, lower, ~lower, ~lower])


def test_dct_is_scipys(rng):
    model = opframe.fit(blur_family(rng, 3, DIMS, (4, 5)), (20, 4), constraints="fixed")
    spectra = scipy.fft.dctn(model.subspace.F.T.reshape(4, *DIMS), axes=(1, 2), norm="ortho")
    assert_close(spectra[:, :2, :2].reshape(4, 4), np.eye(4))
    assert_close(model.subspace.E.T @ model.subspace.E, np.eye(20))


def test_given_basis_is_kept_as_it_is(rng):
    basis = random(rng, (14, 5))
    model = opframe.fit(
        low_rank_family(rng), (3, 4), constraints=(constraint("fixed", basis=basis), None)
    )
    np.testing.assert_array_equal(model.subspace.E, basis[:, :3])


@pytest.mark.parametrize("tol", [0.3, 1e-2, 1e-8])
@pytest.mark.parametrize("other", [None, "hierarchical"])
@pytest.mark.parametrize(
    "kind", ["hierarchical", "fixed", constraint("support", groups=np.arange(30) % 3)]
)
def test_constraints_reach_a_tolerance(rng, kind, other, tol):
    family = low_rank_family(rng, 6, (30, 25), decay=0.5)
    assert (
        dense_error(family, opframe.fit(family, tol=tol, constraints=(kind, other), method="hosvd"))
        <= tol
    )


def test_an_unreachable_tolerance_is_an_error(rng):
    half = constraint("support", mask=np.arange(3000) < 1500)
    with pytest.raises(ValueError, match="cannot be reached: with support on E"):
        opframe.fit(low_rank_family(rng, 6, (3000, 20)), tol=0.01, constraints=(half, None))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("support", {}, "exactly one"),
        ("support", {"maks": 1}, "its options are: mask, groups, masks"),
        ("support", {"mask": np.ones((5, 4), bool)}, r"mask has shape \(5, 4\).*\(4, 5\)"),
        ("support", {"mask": np.zeros(20, bool)}, "False everywhere"),
        ("support", {"mask": np.arange(20)}, "use groups"),
        ("support", {"mask": np.arange(20) < 2}, "at most 2"),
        ("support", {"masks": np.ones((5, 20), bool)}, "exactly 5"),
        ("support", {"masks": [np.arange(20) < 2] * 3}, "3 vectors only 2 entries"),
        ("hierarchical", {"ranks": [0, 0]}, "all be zero"),
        ("fixed", {"basis": "haar"}, "'dct'"),
        ("fixed", {"basis": np.ones((20, 3))}, "'fixed'.*linearly dependent"),
    ],
)
def test_bad_options_are_named(rng, name, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        opframe.fit(
            blur_family(rng, 3, DIMS, (4, 5)), 3, constraints=(constraint(name, **options), None)
        )
