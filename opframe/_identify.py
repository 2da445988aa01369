"""Finding the member of a model that maps known inputs to known outputs."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse.linalg
from numpy.typing import ArrayLike
from pylops import LinearOperator, VStack

from opframe import _checks
from opframe._errors import ConvergenceWarning, OpframeWarning
from opframe._hull.contract import Polytope
from opframe._linalg.dense import triangle
from opframe._model import Model
from opframe._registry import resolve
from opframe._subspace.subspace import Subspace, relative
from opframe._types import Array, Shape

_DIRECT_COEFFICIENTS = 1024
_DIRECT_ENTRIES = 2**26


@dataclass(frozen=True, eq=False)
class Identification:
    """The operator that explains some input/output pairs best.

    Attributes:
        operator: It, as a PyLops operator.
        core: Its coefficients in the subspace.
        weights: Its weights in the hull; ``None`` if the whole subspace was searched.
        residual: The misfit of the outputs, relative to their norm.
        converged: Whether the solver met its tolerance.
    """

    operator: LinearOperator
    core: Array
    weights: Array | None
    residual: float
    converged: bool


def identify(
    inputs: ArrayLike,
    outputs: ArrayLike,
    model: Model,
    *,
    within: str = "hull",
    solver: Any = "fista",
) -> Identification:
    """Minimise ``Σ_p ‖H inputs[p] − outputs[p]‖²`` over a model's hull or subspace.

    Args:
        inputs: One input, or several along the first axis; each flat or of shape ``dims``.
        outputs: What the operator made of them.
        model: A model of any representation.
        within: ``"hull"``, which needs few data, or ``"subspace"``, which needs at least as many
            as a core has entries.
        solver: The hull solver.
    """
    if not isinstance(model, Model):
        raise TypeError(f"model must be an opframe.Model, not a {type(model).__name__}")
    _checks.one_of("within", within, ("hull", "subspace"))
    subspace = model.subspace
    sources, targets = (
        _rows("inputs", inputs, subspace.dims),
        _rows("outputs", outputs, subspace.dimsd),
    )
    if len(sources) != len(targets):
        raise ValueError(f"there are {len(sources)} inputs but {len(targets)} outputs")
    if not sources.any():
        raise ValueError("inputs are all zero, so they say nothing about the operator")
    weights = None
    if within == "hull":
        upper = _reduced(subspace, model.hull.cores, sources, targets)
        found = Polytope(upper[:, :-1].T).nearest(upper[:, -1], resolve("hull_solver", solver))
        weights, converged = found.weights, found.converged
        core = model.hull._core(weights)
    else:
        flat, converged = _least_squares(subspace, sources, targets)
        core = subspace._as_core(flat)
    operator = subspace.operator(core)
    misfit = float(np.linalg.norm(operator.matmat(sources.T) - targets.T))
    return Identification(
        operator, core, weights, relative(misfit, float(np.linalg.norm(targets))), converged
    )


def _reduced(
    subspace: Subspace, cores: Sequence[Array] | Array, sources: Array, targets: Array
) -> Array:
    """Short columns with the inner products of each core's outputs and, last, of the targets."""
    responses = [subspace.operator(core).matmat(sources.T).ravel() for core in cores]
    table = np.stack([*responses, targets.T.ravel()], axis=1)
    return triangle(table.astype(np.result_type(table, float), copy=False))


def _least_squares(subspace: Subspace, sources: Array, targets: Array) -> tuple[Array, bool]:
    size, independent = subspace.size, targets.size
    if size <= _DIRECT_COEFFICIENTS and size * targets.size <= _DIRECT_ENTRIES:
        upper = _reduced(subspace, np.eye(size), sources, targets)
        noise = size * np.finfo(np.result_type(subspace.dtype, np.float32)).eps
        core, _, rank, _ = np.linalg.lstsq(upper[:, :-1], upper[:, -1], rcond=noise)
        independent, converged = int(rank), True
    else:
        double = np.result_type(sources, targets, float)
        system = VStack([subspace.parameter_operator(u.astype(double)) for u in sources])
        core, stop, *_ = scipy.sparse.linalg.lsqr(
            system, targets.ravel().astype(system.dtype), atol=1e-12, btol=1e-12, iter_lim=1000
        )
        if not (converged := stop not in (3, 6, 7)):
            message = "LSQR did not converge on the core; give more pairs, or use within='hull'"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
    if independent < size:
        warnings.warn(
            f"the pairs determine at most {independent} of the core's {size} entries, so this is "
            "the smallest core that fits; give more pairs, or use within='hull'",
            OpframeWarning,
            stacklevel=3,
        )
    return core, converged


def _rows(name: str, value: ArrayLike, dims: Shape) -> Array:
    array, flat = _checks.finite(name, value), (int(np.prod(dims)),)
    if not array.size or not {array.shape, array.shape[1:]} & {dims, flat}:
        raise ValueError(
            f"{name} must have shape {dims}, or hold several such along its first axis, "
            f"not {array.shape}"
        )
    return array.reshape(-1, *flat)
