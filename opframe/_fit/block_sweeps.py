"""ALS sweeps over many small groups with free bases, as an H-matrix has.

A sweep keeps only each group's eigenvectors. It works with the few directions that a basis
leaves out where those are fewer, and passes over groups whose neighbours have not changed.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from opframe._fit.compressed import LEFT, SIDES, CompressedSamples, Term
from opframe._linalg.dense import adjoint, times, triangle
from opframe._linalg.singular import top_eigenvectors
from opframe._types import Array

# Up to this many rows, shortening a block costs more than it saves.
_SHORT = 32
# Neighbours hold each other back. Once a sweep gains this share of the one before, each basis goes
# this much further than it would (successive over-relaxation).
_SLOW, _OVERSHOOT = 0.3, 0.5


class BlockSweeps:
    """Orthonormal bases in short coordinates, improved a side at a time.

    Args:
        family: The samples.
        weights: The weight of each.
        bases: The starting vectors of each group, for both sides.
        negligible: A group keeps its basis if a better one would gain less energy than this.
    """

    def __init__(
        self,
        family: CompressedSamples,
        weights: Array,
        bases: Sequence[Sequence[Array]],
        negligible: float,
    ) -> None:
        self._family, self._negligible = family, negligible
        self._roots = None if (weights == 1).all() else np.sqrt(weights)
        self._starts = bases
        self._wide = [[2 * b.shape[1] > len(b) for b in side] for side in bases]
        # Each group's basis, or, if that is wide, the directions that it leaves out.
        self._vectors = [list(map(_fewer_vectors, side)) for side in bases]
        self._stale = [set(range(len(side))) for side in bases]
        self._coordinates = [family.coordinates(side) for side in SIDES]
        self._whole: dict[tuple[int, int], Array] = {}
        self._slow, self._gains = False, [np.inf, np.inf]
        self._chosen_for: dict[tuple[int, int], Array] = {}

    def bases(self, side: int) -> list[Array]:
        """The current vectors of each group, strongest first."""
        return [self._basis(side, group) for group in range(len(self._starts[side]))]

    def improve(self, side: int) -> tuple[float, float]:
        """Move the bases on one side; return the energy that they gain, and the best would."""
        stale = sorted(self._stale[side])
        self._stale[side] = set()
        # On one thread: these calls are too short to repay handing over the GIL.
        gains = [self._improve_group(side, group) for group in stale]
        for group, (gain, _) in zip(stale, gains, strict=True):
            if gain:
                terms = self._family.groups[side][group].terms
                self._stale[1 - side].update(term.groups[1 - side] for term in terms)
        gained, best = np.reshape(gains, (-1, 2)).sum(axis=0).tolist()
        self._slow |= best > _SLOW * self._gains[side]
        self._gains[side] = best
        return gained, best

    def _basis(self, side: int, group: int) -> Array:
        if (products := self._chosen_for.get((side, group))) is None:
            return self._starts[side][group]
        span = self._vectors[side][group]
        if self._wide[side][group]:
            span = _complement(span)
        return span @ top_eigenvectors(adjoint(span) @ products @ span, span.shape[1])[0]

    def _improve_group(self, side: int, group: int) -> tuple[float, float]:
        old = self._vectors[side][group]
        size, count = old.shape
        if not count:
            return 0.0, 0.0
        products = self._products(side, group)
        signed = -products if self._wide[side][group] else products
        # LAPACK directly: on matrices this small, SciPy's checks take a third of the time.
        solve = lapack.zheevr if signed.dtype.kind == "c" else lapack.dsyevr
        _, new, found, _, failed = solve(signed, range="I", il=size - count + 1, iu=size)
        if failed or found != count:
            new = top_eigenvectors(signed, size)[0][:, :count]
        held = np.vdot(old, signed @ old)
        gain = best = float((np.vdot(new, signed @ new) - held).real)
        if gain <= self._negligible:
            return 0.0, 0.0
        if self._slow:
            beyond = np.linalg.qr(new + _OVERSHOOT * (new - old @ (adjoint(old) @ new)))[0]
            if (kept := float((np.vdot(beyond, signed @ beyond) - held).real)) > gain / 2:
                new, gain = beyond, kept
        self._vectors[side][group], self._chosen_for[side, group] = new, products
        return gain, best

    def _products(self, side: int, group: int) -> Array:
        """M Mᴴ, for the matrix M that the group's basis has to approximate."""
        terms, other = self._family.groups[side][group].terms, 1 - side
        if (side, group) not in self._whole:
            size, dtype = len(self._starts[side][group]), self._coordinates[side][group].dtype
            wide = (self._gram(side, t, None) for t in terms if self._wide[other][t.groups[other]])
            self._whole[side, group] = sum(wide, np.broadcast_to(dtype.type(0), (size, size)))
        total = self._whole[side, group].copy()
        for term in terms:
            neighbour = term.groups[other]
            share = self._gram(side, term, self._vectors[other][neighbour])
            total += -share if self._wide[other][neighbour] else share
        return total

    def _gram(self, side: int, term: Term, vectors: Array | None) -> Array:
        """One term's share of M Mᴴ, with its other side projected on some vectors or left whole."""
        blocks = self._family.dense.get(term)
        if blocks is None:
            own, opposite = (term.part(s, self._coordinates[s]) for s in (side, 1 - side))
            opposite = opposite if vectors is None else times(opposite, vectors.conj())
            tall = opposite.shape[2] > max(term.width, _SHORT)
            mixed = (triangle(opposite.mT) if tall else opposite.mT) @ own
        elif side == LEFT:
            mixed = blocks.mT if vectors is None else adjoint(vectors) @ blocks.mT
        else:
            mixed = blocks if vectors is None else adjoint(vectors) @ blocks
        if self._roots is not None:
            mixed = self._roots[term.samples, None, None] * mixed
        rows = mixed.reshape(len(mixed) * mixed.shape[1], mixed.shape[2])
        return (adjoint(rows) @ rows).conj()


def _fewer_vectors(basis: Array) -> Array:
    size, rank = basis.shape
    return _complement(basis) if 2 * rank > size else basis


def _complement(basis: Array) -> Array:
    return np.linalg.qr(basis, "complete")[0][:, basis.shape[1] :].copy()
