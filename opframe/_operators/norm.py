"""The spectral norm of an operator, for step sizes."""

import numpy as np
import scipy.linalg
from pylops import LinearOperator

_STEPS = 16
_MARGIN = 1.05


def squared_norm(operator: LinearOperator) -> float:
    """‖operator‖², from a few Lanczos steps, with a margin since they approach it from below."""
    vector = np.random.default_rng(0).standard_normal(operator.shape[1]).astype(operator.dtype)
    vector /= np.linalg.norm(vector)
    before, diagonal, beside = np.zeros_like(vector), [], [0.0]
    for _ in range(min(_STEPS, operator.shape[1])):
        product = operator.rmatvec(operator.matvec(vector))
        diagonal.append(float(np.vdot(vector, product).real))
        product = product - diagonal[-1] * vector - beside[-1] * before
        beside.append(float(np.linalg.norm(product)))
        if beside[-1] <= 1e-6 * max(diagonal):
            break
        before, vector = vector, product / beside[-1]
    return _MARGIN * float(scipy.linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1])
