import numpy as np
import pytest
from oracles import blur_family, hmatrix_family, low_rank_family, random

import opframe


def skewed(rng, size, dtype=np.float64):
    return opframe.constraint("fixed", basis=random(rng, (size, 4), dtype) + 1)


CASES = {
    "low-rank": lambda rng: (low_rank_family(rng), {"rank": (4, 3)}),
    "low-rank-complex-skewed": lambda rng: (
        low_rank_family(rng, dtype=np.complex128),
        {"rank": (4, 3), "constraints": (skewed(rng, 14, complex), skewed(rng, 11, complex))},
    ),
    "blur": lambda rng: (blur_family(rng, 6), {"rank": (5, 3)}),
    "blur-float32": lambda rng: (blur_family(rng, 6, dtype=np.float32), {"rank": (3, 4)}),
    "blur-skewed": lambda rng: (
        blur_family(rng, 6, boundary="valid"),
        {"rank": (4, 3), "constraints": (skewed(rng, 12), skewed(rng, 108))},
    ),
    "blur-complex-output-order": lambda rng: (
        blur_family(rng, 6, dtype=np.complex128, boundary="reflect", order="convolve-weight"),
        {"rank": (4, 3)},
    ),
    "blur-1d-periodic": lambda rng: (
        blur_family(rng, 6, (30,), (6,), boundary="periodic"),
        {"rank": (4, 2)},
    ),
    "hmatrix": lambda rng: (hmatrix_family(rng, 6, 40, dtype=np.complex128), {"tol": 0.02}),
}


@pytest.fixture(params=CASES, scope="session")
def case(request):
    """A model of five samples, and a sixth that it has not seen."""
    family, options = CASES[request.param](np.random.default_rng(1))
    return opframe.fit(family[:5], sweep_tol=1e-3, **options), family


@pytest.fixture
def model(case):
    return case[0]
