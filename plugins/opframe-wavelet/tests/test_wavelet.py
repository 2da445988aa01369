import numpy as np
import pytest

import opframe
from opframe.plugins import choose
from opframe.testing import check_representation


def family(dims, dimsd, dtype=float):
    rng = np.random.default_rng(0)

    def factor(shape):
        real, imaginary = rng.standard_normal((2, np.prod(shape), 2))
        return (real + 1j * imaginary if dtype is complex else real).astype(dtype)

    return [opframe.LowRank(factor(dimsd), factor(dims), dims=dims, dimsd=dimsd) for _ in range(4)]


def test_is_found_by_entry_point():
    providers = {p.name: p.provider for p in opframe.plugins.available("representation")}
    assert providers["wavelet"] == "opframe-wavelet"


@pytest.mark.parametrize("dtype", [float, np.float32, complex])
@pytest.mark.parametrize(("dims", "dimsd"), [((32,), (16,)), ((12, 16), (16, 20))])
def test_keeps_the_contract(dims, dimsd, dtype):
    check_representation("wavelet", family(dims, dimsd, dtype))


def test_is_an_isometry():
    operators = family((32,), (16,))
    plain = opframe.fit(operators, 3)
    assert opframe.fit(operators, 3, representation="wavelet").error == pytest.approx(plain.error)


def test_a_mask_on_coarse_scales_gives_block_averages(tmp_path):
    operators = family((16,), (16,))
    haar = choose("representation", "wavelet", wavelet="haar", levels=2)
    coarse = opframe.constraint("support", mask=np.arange(16) < 4)
    opframe.fit(operators, 4, representation=haar, constraints=coarse).save(tmp_path / "model.npz")
    found = opframe.load(tmp_path / "model.npz").subspace.project(operators[0]).operator
    average = np.kron(np.eye(4), np.full((4, 4), 0.25))
    np.testing.assert_allclose(
        found.todense(), average @ operators[0].todense() @ average, atol=1e-12
    )
