import numpy as np

import opframe
from opframe.testing import check_hull_solver


def test_is_found_by_entry_point():
    providers = {
        plugin.name: plugin.provider for plugin in opframe.plugins.available("hull_solver")
    }
    assert providers["active-set"] == "opframe-active-set"


def test_keeps_the_contract():
    check_hull_solver("active-set", tol=1e-12)


def test_agrees_with_cvxpy():
    factors = np.random.default_rng(0).standard_normal((61, 2, 12, 3))
    *family, outsider = (opframe.LowRank(*pair) for pair in factors)
    hull = opframe.fit(family, 6, method="hosvd").hull
    found, reference = hull.project(outsider, "active-set"), hull.project(outsider, "cvxpy")
    np.testing.assert_allclose(found.core, reference.core, atol=1e-7)
