"""The contract of a constraint."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from opframe import _checks
from opframe._constraints.contract import allowed_ranks, checked_basis
from opframe._constraints.view import View
from opframe._fit.fit import fit
from opframe._linalg.dense import adjoint, energy
from opframe._linalg.frame import compress
from opframe._linalg.stack import Stack
from opframe._operators.low_rank import LowRank
from opframe._registry import Resolved, resolve
from opframe._representations.contract import Domain
from opframe._types import Array, Shape
from opframe.testing._common import contract, expect, is_close, random_array

_COLUMNS = 12


def check_constraint(
    constraint: Any,
    *,
    dims: Sequence[int] = (7, 6),
    rank: int = 3,
    admissible: Callable[[Array], Any] | None = None,
    dtype: Any = np.float64,
) -> None:
    """Check a constraint on random data, by itself and on each side of a fit.

    Its basis must be well formed, repeatable, as good for data of any scale, and no worse than
    the one it chooses for other data. A claim to be ``rotation_invariant`` must be true.

    Args:
        constraint: A name, `opframe.constraint(...)`, a class or an object.
        dims: The shape of a basis vector.
        rank: How many vectors to ask for, as far as the constraint allows.
        admissible: Says whether a basis (m, rank) obeys the constraint.
        dtype: The type of the data.
    """
    shape, rng = _checks.integers("dims", dims), np.random.default_rng(0)
    size = math.prod(shape)
    matrices = [_decaying(rng, size, dtype) for _ in range(4)]
    with contract():
        plugin = resolve("constraint", constraint)
        allowed = allowed_ranks(plugin, _view(matrices[0], shape))
        rank = min(max(rank, allowed.start), allowed[-1])

        def span(matrix: Array, previous: Array | None = None) -> Array:
            basis, orthonormal, _ = checked_basis(plugin, _view(matrix, shape, previous), rank)
            expect(
                admissible is None or admissible(basis), plugin, "returned an inadmissible basis"
            )
            return orthonormal

        first, spans = matrices[0], [span(matrix) for matrix in matrices]
        expect(
            is_close(span(first), spans[0], 1e-10), plugin, "is not repeatable; seed its randomness"
        )
        for scale in (1e-12, 1e12):
            same = abs(_kept(span(scale * first), first) - _kept(spans[0], first)) < 1e-3
            expect(same, plugin, f"depends on the scale of the data, at {scale:g}")
        own = sum(map(_kept, spans, matrices))
        swapped = sum(map(_kept, spans[::-1], matrices))
        expect(
            own >= swapped - 1e-9, plugin, "fits a matrix worse than its basis for another one does"
        )
        span(first, checked_basis(plugin, _view(matrices[1], shape), rank)[0])
        span(first[:, :1] @ np.ones((1, _COLUMNS)))  # It must fill the rank when data runs out.
        if getattr(plugin.instance, "rotation_invariant", False):
            rotation = np.linalg.qr(random_array(rng, (size, size), dtype))[0]
            turned = rotation @ first
            same = abs(_kept(span(turned), turned) - _kept(spans[0], first)) < 1e-6
            expect(same, plugin, "says that it is rotation_invariant, and is not")
        _check_in_a_fit(plugin, shape, rank, admissible, dtype)


def _check_in_a_fit(
    plugin: Resolved, dims: Shape, rank: int, admissible: Callable[[Array], Any] | None, dtype: Any
) -> None:
    rng, size = np.random.default_rng(1), math.prod(dims)
    left, right = (np.split(_decaying(rng, size, dtype), 4, axis=1) for _ in range(2))
    family = [LowRank(a, b, dims=dims, dimsd=dims) for a, b in zip(left, right, strict=True)]
    model = fit(family, rank, constraints=plugin.instance, max_sweeps=3)
    for basis in (model.subspace.E, model.subspace.F):
        expect(admissible is None or admissible(basis), plugin, "gave a fit an inadmissible basis")


def _decaying(rng: np.random.Generator, size: int, dtype: Any) -> Array:
    strong = random_array(rng, (size, _COLUMNS), dtype) * 0.6 ** np.arange(_COLUMNS)
    return strong @ random_array(rng, (_COLUMNS, _COLUMNS), dtype)


def _view(matrix: Array, dims: Shape, previous: Array | None = None) -> View:
    return View(*compress(Stack([matrix]), accurate=True), Domain(dims), previous)


def _kept(span: Array, matrix: Array) -> float:
    return energy(adjoint(span) @ matrix) / energy(matrix)
