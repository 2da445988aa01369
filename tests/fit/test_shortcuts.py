"""The fast routes through ALS end where plain sweeps do."""

import numpy as np
import pytest
from oracles import assert_close, dense_error, hmatrix_family, random

import opframe
from opframe import LowRank


class PlainSweeps:
    """The orthogonal constraint, which the fit cannot recognise."""

    rotation_invariant = True

    def basis(self, view, rank):
        return view.leading(rank)[0]


@pytest.mark.parametrize(
    ("dtype", "widths", "rank"), [(float, [5], (8, 8)), (complex, [3, 7], (9, 5))]
)
def test_a_flat_spectrum_takes_few_sweeps(rng, dtype, widths, rank):
    family = [
        LowRank(random(rng, (300, width), dtype), random(rng, (110, width), dtype))
        for width in widths * (24 // len(widths))
    ]
    options = {"sample_weights": rng.uniform(0.98, 1.02, 24), "max_sweeps": 2000}
    plain = opframe.fit(family, rank, constraints=PlainSweeps(), **options)
    fast = opframe.fit(family, rank, **options)
    assert len(fast.history) < len(plain.history) / 2
    assert fast.error <= plain.error * (1 + 1e-6)
    assert (np.diff(fast.history) <= 0).all()
    assert fast.errors[3] == pytest.approx(dense_error(family[3:4], fast))


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("ndim", "tol"), [(1, 1e-3), (2, 0.03), (2, 0.3)])
def test_sweeps_over_many_blocks_start_as_plain_ones_and_end_no_worse(rng, ndim, tol, dtype):
    family = hmatrix_family(rng, 4, 160, ndim, dtype)
    options = {"tol": tol, "sample_weights": [1, 2, 0.5, 1], "sweep_tol": 1e-4}
    plain = opframe.fit(family, constraints=PlainSweeps(), **options)
    with opframe.set_workers(1):
        fast = opframe.fit(family, **options)
    shared = min(len(fast.history), len(plain.history), 3) - 1
    assert fast.history[:shared] == pytest.approx(plain.history[:shared], rel=1e-6)
    assert fast.error <= plain.error * (1 + 1e-6) < fast.history[0]
    assert_close(fast.hull.cores[1], fast.subspace.project(family[1]).core, 1e-6)
    with opframe.set_workers(3):
        np.testing.assert_array_equal(opframe.fit(family, **options).hull.cores, fast.hull.cores)


def test_slow_sweeps_over_many_blocks_are_over_relaxed(rng):
    family = hmatrix_family(rng, 4, 160, 2)
    options = {"tol": 0.03, "sweep_tol": 1e-8, "max_sweeps": 1000}
    plain, fast = (opframe.fit(family, constraints=c, **options) for c in (PlainSweeps(), None))
    assert len(fast.history) < 0.7 * len(plain.history)
    assert fast.error <= plain.error * (1 + 1e-6)


def test_sweeps_over_many_blocks_warn_when_cut_short(rng):
    with pytest.warns(opframe.ConvergenceWarning, match="max_sweeps = 1"):
        model = opframe.fit(hmatrix_family(rng, 4, 160, 2), tol=0.03, max_sweeps=1)
    assert len(model.history) == 2


@pytest.mark.parametrize("away", [0, 1e-6, 1, 1e9])
def test_the_hull_solver_needs_no_inner_products(rng, monkeypatch, away):
    family = [LowRank(*random(rng, (2, 6, 2))) for _ in range(90)]
    hull = opframe.fit(family, 6).hull
    core = hull.cores[:5].mean(axis=0) + away * random(rng, (6, 6))
    quick = hull.project(core)
    monkeypatch.setattr("opframe._hull.contract._PRODUCTS_POINTS", 0)
    plain = hull.widen(1.0).project(core)
    assert quick.distance == pytest.approx(plain.distance, rel=1e-7, abs=1e-12)
    assert_close(quick.core, plain.core, 1e-7)
