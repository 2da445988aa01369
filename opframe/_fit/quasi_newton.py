"""L-BFGS on both bases at once, for the flat spectra on which ALS creeps."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from opframe._fit.compressed import SIDES, CompressedSamples
from opframe._linalg.dense import adjoint
from opframe._parallel import thread_map
from opframe._types import Array

_MEMORY = 4
_MOST_STEPS = 1000
_MOST_HALVINGS = 6
_ARMIJO = 1e-4
# The least share of the energy whose gain single precision shows.
_SINGLE_RESOLUTION = 1e-7
# A weak vector's step is scaled up by at most the inverse of this.
_WEAKEST = 1e-8
# From this many coordinates on each side, the two are worth a thread each.
_THREADED = 2**16


@dataclass(frozen=True, eq=False)
class _Point:
    """Orthonormal bases, the energy that they hold, and half its flat gradient.

    Attributes:
        scales: For each side, the inverse of the energies of its vectors, which preconditions.
    """

    bases: list[Array]
    held: float
    slope: Array
    scales: list[Array]


def ascend(
    family: CompressedSamples, weights: Array, bases: Sequence[Array], negligible: float
) -> list[Array]:
    """Bases of a plain family that hold more energy; it stops once steps gain ``negligible``."""
    exact = [family.groups[side][0].coordinates for side in SIDES]
    # Single precision is twice as fast, and enough for most of the way.
    single = np.complex64 if exact[0].dtype.kind == "c" else np.float32
    rough = [(own / np.abs(own).max()).astype(single) for own in exact]
    evaluate = partial(_evaluate, family, rough, weights / weights.max())
    start = evaluate(bases)
    bases = _climb(evaluate, start, _SINGLE_RESOLUTION * start.held)
    evaluate = partial(_evaluate, family, exact, weights)
    return _climb(evaluate, evaluate(bases), negligible)


def _climb(
    evaluate: Callable[[Sequence[Array]], _Point], point: _Point, negligible: float
) -> list[Array]:
    memory: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    recent = deque([-np.inf] * _MEMORY, maxlen=_MEMORY)
    for _ in range(_MOST_STEPS):
        step = _direction(point, memory)
        for _ in range(_MOST_HALVINGS):
            moved = [b + part for b, part in zip(point.bases, _split(step, point), strict=True)]
            trial = evaluate(moved)
            if trial.held - point.held > max(2 * _ARMIJO * _dot(point.slope, step), 0):
                break
            step = step / 2
        else:
            break
        change = point.slope - trial.slope
        if (curvature := _dot(step, change)) > 0:
            memory.append((step, change, curvature))
        point = trial
        if point.held - recent[0] <= _MEMORY * negligible:
            break
        recent.append(point.held)
    return point.bases


def _evaluate(
    family: CompressedSamples, coordinates: list[Array], weights: Array, vectors: Sequence[Array]
) -> _Point:
    both: Any = thread_map if min(own.size for own in coordinates) >= _THREADED else map

    def capture(side: int) -> tuple[Array, Array]:
        own = vectors[side]
        basis = own @ np.linalg.inv(adjoint(np.linalg.cholesky(adjoint(own) @ own)))
        return basis, coordinates[side] @ basis.conj().astype(coordinates[side].dtype, copy=False)

    def differentiate(side: int) -> tuple[float, Array, Array]:
        pulls = np.zeros_like(captured[side])
        for term in family.terms:
            own = term.part(side, [captured[side]]).conj()
            other = term.part(1 - side, [captured[1 - side]])
            short = term.width <= other.shape[2]
            pull = (other @ other.conj().mT) @ own if short else other @ (other.conj().mT @ own)
            np.multiply(weights[term.samples, None, None], pull, out=term.part(side, [pulls]))
        image = (pulls.T @ coordinates[side]).T
        energies = adjoint(bases[side]) @ image
        held = float(energies.trace().real)
        scale = np.linalg.inv(energies + _WEAKEST * held * np.eye(len(energies)))
        return held, (image - bases[side] @ energies).ravel(), scale

    bases, captured = zip(*both(capture, SIDES), strict=True)
    held, slopes, scales = zip(*both(differentiate, SIDES), strict=True)
    return _Point(list(bases), held[0], np.concatenate(slopes), list(scales))


def _direction(point: _Point, memory: Sequence[tuple[Array, Array, float]]) -> Array:
    """The two-loop recursion, from the step of a power iteration, and kept off the bases."""

    def scaled(flat: Array) -> Array:
        pairs = zip(_split(flat, point), point.scales, strict=True)
        return np.concatenate([(part @ scale).ravel() for part, scale in pairs])

    direction, shares = point.slope.copy(), []
    for step, change, curvature in reversed(memory):
        shares.append(_dot(step, direction) / curvature)
        direction -= shares[-1] * change
    direction = scaled(direction)
    if memory:
        _, change, curvature = memory[-1]
        direction *= curvature / _dot(change, scaled(change))
    for step, change, curvature in memory:
        direction += (shares.pop() - _dot(change, direction) / curvature) * step
    for part, basis in zip(_split(direction, point), point.bases, strict=True):
        part -= basis @ (adjoint(basis) @ part)
    return direction


def _split(flat: Array, point: _Point) -> list[Array]:
    left, right = point.bases
    return [flat[: left.size].reshape(left.shape), flat[left.size :].reshape(right.shape)]


def _dot(first: Array, second: Array) -> float:
    return float(np.vdot(first, second).real)
