import numpy as np
import pytest

import opframe
from opframe.testing import check_constraint


def test_is_found_by_entry_point():
    providers = {plugin.name: plugin.provider for plugin in opframe.plugins.available("constraint")}
    assert providers["symmetric"] == "opframe-symmetric"


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("axes", [None, (1,)])
def test_keeps_the_contract(axes, dtype):
    def is_symmetric(basis):
        return all(np.array_equal(v, np.flip(v, axes)) for v in basis.T.reshape(-1, 5, 7))

    constraint = opframe.constraint("symmetric", axes=axes)
    check_constraint(constraint, dims=(5, 7), admissible=is_symmetric, dtype=dtype)


def test_is_the_svd_of_the_symmetric_parts():
    psfs = np.random.default_rng(0).random((8, 5, 5))
    family = [opframe.ProductConvolution.from_psf(psf, (20, 20)) for psf in psfs]
    model = opframe.fit(family, (3, 1), constraints=("symmetric", "orthogonal"))
    values = np.linalg.svd((psfs + psfs[:, ::-1, ::-1]).reshape(8, 25) / 2, compute_uv=False)
    assert model.error**2 == pytest.approx(1 - np.sum(values[:3] ** 2) / np.sum(psfs**2))
