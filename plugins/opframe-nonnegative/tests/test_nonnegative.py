import numpy as np
import pytest

import opframe
from opframe.testing import check_constraint


def test_is_found_by_entry_point():
    providers = {plugin.name: plugin.provider for plugin in opframe.plugins.available("constraint")}
    assert providers["nonnegative"] == "opframe-nonnegative"


def test_keeps_the_contract():
    check_constraint("nonnegative", admissible=lambda basis: (basis >= 0).all())


def test_finds_the_span_of_non_negative_parts():
    rng = np.random.default_rng(0)
    parts = rng.random((60, 3)) * (rng.random((60, 3)) < 0.5)
    family = [opframe.LowRank(parts @ rng.random((3, 2)), rng.random((5, 2))) for _ in range(10)]
    model = opframe.fit(family, (3, 5), constraints=("nonnegative", "orthogonal"))
    assert model.subspace.E.min() >= 0
    assert model.error < 1e-6


def test_refuses_complex_families():
    with pytest.raises(TypeError, match="real family"):
        check_constraint("nonnegative", dtype=complex)
