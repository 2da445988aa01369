"""The fit, from operators to a model."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from opframe import _checks
from opframe._constraints.combined import resolve_constraint
from opframe._constraints.contract import Constraint
from opframe._errors import ConvergenceWarning
from opframe._fit.compressed import LEFT, RIGHT, CompressedSamples
from opframe._fit.problem import NeedsAccuracy, Problem, State
from opframe._fit.ranks import checked_rank, parse_rank, ranks_for
from opframe._fit.samples import Samples
from opframe._hull.hull import Hull
from opframe._model import Model
from opframe._parallel import single_threaded_blas
from opframe._pixel_size import PixelSize, checked_pixel_size
from opframe._registry import Choice, Resolved
from opframe._representations.contract import RepresentationChoice
from opframe._subspace.subspace import Subspace
from opframe._types import Array

Result = TypeVar("Result")
OneConstraint: TypeAlias = str | Choice | Constraint | type[Constraint] | None
OneSide: TypeAlias = OneConstraint | Sequence[OneConstraint]

_SMALL_FAMILY = 2**14


def fit(
    operators: Iterable[LinearOperator],
    rank: int | Sequence[int | None] | None = None,
    *,
    tol: float | None = None,
    method: str = "als",
    representation: RepresentationChoice | None = None,
    constraints: OneSide | Sequence[OneSide] = "orthogonal",
    sample_weights: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    max_sweeps: int = 500,
    sweep_tol: float = 1e-6,
    pixel_size: PixelSize | None = None,
) -> Model:
    """Learn a subspace and a convex hull from sampled operators, without forming a matrix.

    The bases E and F minimise ``Σ_l w_l ‖S_l − Π_{E⊗F} S_l‖²``, where ``S_l = T(H_l)``. The
    method is that of Debarnot, Escande and Weiss, *A scalable estimator of sets of integral
    operators*, iTWIST 2018.

    Args:
        operators: The samples, all of one kind and shape: opframe's operators, PyLops's
            convolutions or ``MatrixMult``, or multiples and sums of these.
        rank: The numbers of vectors (I, J) in E and F; one number serves both. ``None`` leaves a
            side to a constraint that fixes its size. For H-matrices it counts all clusters.
        tol: In place of ``rank``, the relative error to reach.
        method: ``"hosvd"`` chooses each basis once. ``"als"`` then alternates between them.
        representation: The map T: a name or an object. By default the operators decide.
        constraints: For E and for F, or one for both: a name, `constraint(...)`, or an object.
            A list in place of either member of the pair combines linear constraints.
        sample_weights: The w_l, none of them negative. All are 1 by default.
        names: A name for each sample, kept by the model and used in errors. A family read
            from files brings its own.
        max_sweeps: ALS stops here, with a warning.
        sweep_tol: ALS has converged when it expects to gain less than this share of the error.
        pixel_size: Micrometres per pixel by axis letter, as in ``{"Y": 0.1, "X": 0.1}``, for
            the model to keep. A family read from files brings its own.

    Returns:
        The model, with its subspace, its hull and its errors.

    Raises:
        ValueError: The samples or options are not valid, or ``tol`` cannot be reached.

    Example:
        >>> import opframe
        >>> psfs = [[a, 1 - 2 * a, a] for a in (0.1, 0.2, 0.3, 0.4)]
        >>> blurs = [opframe.ProductConvolution.from_psf(psf, 1000) for psf in psfs]
        >>> model = opframe.fit(blurs, tol=1e-6)
        >>> model.rank, model.error < 1e-6
        ((2, 1), True)
    """
    if tol is not None:
        if rank is not None:
            raise ValueError("give either rank or tol, not both")
        tol = _checks.positive("tol", tol, below=1)
    wanted = parse_rank(rank)
    _checks.one_of("method", method, ("als", "hosvd"))
    max_sweeps = _checks.integer("max_sweeps", max_sweeps)
    sweep_tol = _checks.positive("sweep_tol", sweep_tol)
    plugins = _constraints(constraints)
    if names is None:
        names = getattr(operators, "names", None)
    pixel_size = checked_pixel_size(pixel_size or getattr(operators, "pixel_size", None))
    samples = Samples.of(operators, representation, names)
    weights = _weights(sample_weights, len(samples.blocks))
    if tol is not None and tol < np.finfo(samples.dtype).eps:
        raise ValueError(f"tol = {tol:g} is below the precision of {samples.dtype} samples")

    def solve(family: CompressedSamples) -> Model:
        problem = Problem(family, plugins, weights)
        problem.prepare(wanted, for_als=method == "als")
        if tol is None:
            ranks = [checked_rank(side, wanted[side.index]) for side in problem.sides]
        else:
            problem.check_resolved(tol)
            ranks = ranks_for(problem, tol)
        while True:
            state = problem.hosvd(ranks)
            history, settled = [state.error], True
            if method == "als":
                state, history, settled = problem.alternate(state, max_sweeps, sweep_tol)
            if tol is None or state.error <= tol or history[0] > tol:
                break
            # ALS gave up some error for a smaller penalty, so the HOSVD must leave room for that.
            tried, ranks = ranks, ranks_for(problem, history[0] * tol / state.error)
            if ranks == tried:
                break
        problem.check_resolved(state.error, state.residuals)
        if tol is not None and state.error > tol:
            raise ValueError(
                f"tol = {tol:g} cannot be reached: with {plugins[LEFT].name} on E and "
                f"{plugins[RIGHT].name} on F, the error is still {state.error:.3g} "
                f"at rank {tuple(ranks)}"
            )
        if not settled:
            message = f"ALS was still improving after max_sweeps = {max_sweeps}"
            warnings.warn(message, ConvergenceWarning, stacklevel=4)
        return _model(problem, state, history, method, names)

    return replace(in_enough_precision(samples, solve), pixel_size=pixel_size)


def in_enough_precision(samples: Samples, work: Callable[[CompressedSamples], Result]) -> Result:
    """Run ``work`` in fast coordinates, and again in accurate ones if it turns out to need them."""
    parts = (part for blocks in samples.blocks for b in blocks for part in (b.left, b.right))
    with single_threaded_blas():
        entries = sum(part.shape[0] * part.shape[1] for part in parts)
        family = CompressedSamples(samples, accurate=entries <= _SMALL_FAMILY)
        try:
            return work(family)
        except NeedsAccuracy:
            family = CompressedSamples(samples, accurate=True, rough=family)
        return work(family)


def _model(
    problem: Problem,
    state: State,
    history: Sequence[float],
    method: str,
    names: Sequence[str] | None,
) -> Model:
    family = problem.family
    finished = problem.both(lambda side: side.finish(state.picks[side.index]))
    (left, left_rows), (right, right_rows) = finished
    used = [t for t in family.terms if left[t.groups[LEFT]].rank and right[t.groups[RIGHT]].rank]
    if not used:
        raise ValueError("rank is too small: no block of the samples has vectors on both sides")
    subspace = Subspace(
        family.samples.representation, left, right, sorted({t.groups for t in used})
    )
    cores = np.zeros((family.count, subspace.size), subspace.dtype)
    for term in used:
        block = family.cores(term, left_rows, right_rows)
        cores[term.samples, subspace._spans[term.groups]] = block.reshape(len(block), -1)
    nonzero = np.where(family.energies > 0, family.energies, 1)
    return Model(
        subspace=subspace,
        hull=Hull(subspace, cores),
        errors=np.sqrt(state.residuals / nonzero),
        history=np.array(history),
        _spectra=[side.deferred_spectrum() for side in problem.sides],
        method=method,
        constraints=(problem.sides[LEFT].constraint.name, problem.sides[RIGHT].constraint.name),
        names=tuple(map(str, range(family.count) if names is None else names)),
    )


def _constraints(constraints: Any) -> list[Resolved]:
    pair = constraints if isinstance(constraints, tuple | list) else (constraints, constraints)
    if len(pair) != 2:
        raise ValueError(
            f"constraints must be a pair, for E and for F; there are {len(pair)}. To combine "
            "several on one side, put them in a list of their own"
        )
    return list(map(resolve_constraint, pair))


def _weights(sample_weights: ArrayLike | None, count: int) -> Array:
    if sample_weights is None:
        return np.ones(count)
    weights = _checks.real("sample_weights", sample_weights)
    if weights.shape != (count,):
        raise ValueError(f"sample_weights must have shape ({count},), not {weights.shape}")
    if (weights < 0).any() or not weights.any():
        raise ValueError("sample_weights must not be negative, nor all zero")
    return weights
