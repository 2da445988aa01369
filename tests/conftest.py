from pathlib import Path

import numpy as np
import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data_dir():
    if not DATA.is_dir():
        pytest.skip("the public calibration data is not in ../shared/data")
    return DATA


@pytest.fixture
def rng():
    return np.random.default_rng(20)
