"""One side of a fit: its constraint, the ranks it allows, and the bases that it picks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from opframe._constraints.contract import allowed_ranks, checked_basis, checked_penalty
from opframe._constraints.hierarchical import Hierarchical
from opframe._constraints.orthogonal import Orthogonal
from opframe._constraints.view import NoRoomError, View
from opframe._fit.compressed import CompressedSamples, Group, Projected
from opframe._linalg.dense import adjoint, complete, orthonormalize, triangle
from opframe._linalg.frame import Frame
from opframe._linalg.maps import WeightMaps, whitened_one
from opframe._linalg.singular import singular_values
from opframe._registry import Resolved
from opframe._representations.contract import Domain
from opframe._subspace.basis import Basis
from opframe._types import Array

_LARGEST_COMPLETION = 2**24


@dataclass(frozen=True, eq=False)
class Pick:
    """A basis for one group.

    Attributes:
        rank: The number of vectors wanted. In short coordinates there may be room for fewer.
        vectors: What the constraint returned.
        upper: The triangular factor in ``vectors = Q @ upper``.
        captured: The group's factor vectors in the basis Q.
        missed: Rows as long as their parts outside it. Kept only by an accurate fit.
        penalty: What the constraint adds to the squared error.
    """

    rank: int
    vectors: Array
    upper: Array
    captured: Projected
    missed: Array | None
    penalty: float


class Side:
    """The left or the right side of a family, under one constraint and one weighting.

    Attributes:
        is_invariant: Whether its bases are chosen in short coordinates.
        is_free: Whether they are then simply the leading singular vectors.
    """

    def __init__(
        self, family: CompressedSamples, side: int, constraint: Resolved, weights: Array
    ) -> None:
        self.family, self.index, self.constraint, self.weights = family, side, constraint, weights
        self.groups = family.groups[side]
        self.says_invariant = bool(getattr(constraint.instance, "rotation_invariant", False))
        # A cluster of an H-matrix is a node of the tree already, so any vectors on it will do.
        on_clusters = all(group.domain.index is not None for group in self.groups)
        kind = type(constraint.instance)
        self.is_free = kind is Orthogonal or (kind is Hierarchical and on_clusters)
        self.is_invariant = self.is_free or self.says_invariant
        self._chooser = replace(constraint, instance=Orthogonal()) if self.is_free else constraint
        self._uses_pixels = bool(getattr(constraint.instance, "uses_pixels", True))
        self._energy = float(weights @ family.energies)
        unfoldings = family.unfoldings(side, weights, None)
        views = (self._view(g, m, None) for g, m in zip(self.groups, unfoldings, strict=True))
        # Together, the unfoldings of many groups are as large as the samples.
        compact = self.is_free and len(self.groups) > 1
        self._views = [view._compacted() if compact else view for view in views]
        self._starts: dict[int, list[Pick]] = {}

    @property
    def ranks(self) -> range:
        """The total numbers of vectors that this side can have."""
        least = sum(allowed.start for allowed in self._allowed)
        return range(max(least, 1), sum(allowed[-1] for allowed in self._allowed) + 1)

    @property
    def columns(self) -> int:
        """The rank beyond which a constraint that is a linear subspace gains nothing."""
        return sum(min(view.shape) for view in self._views)

    @property
    def spectrum(self) -> Array:
        """The singular values of all groups, in descending order."""
        return np.sort(np.concatenate([view._spectrum() for view in self._views]))[::-1]

    def prepare(self, rank: int | None, for_als: bool) -> None:
        """Decompose the unfoldings ahead of time. It calls no plugin, so any thread may run it.

        ALS needs only a good start, and then the full spectrum waits until someone asks for it.
        """
        view, *others = self._views
        worth_keeping = not others and view.shape[1] <= 2 * view.shape[0]
        if rank and for_als and worth_keeping and self.is_invariant and not self.family.accurate:
            view._may_iterate = True
            view._singular(rank)
        else:
            for view in self._views:
                view._spectrum()

    def deferred_spectrum(self) -> Array | Callable[[], Array]:
        """The spectrum, or a function for it if the fit has not needed it."""
        view = self._views[0]
        return partial(singular_values, view._coordinates) if view._may_iterate else self.spectrum

    def start(self, rank: int) -> list[Pick]:
        """The bases of the HOSVD: the best for the samples with their other side left whole."""
        if rank not in self._starts:
            picks: list[Pick] = []
            for group, view, share in zip(
                self.groups, self._views, self._share_out(rank), strict=True
            ):
                try:
                    picks.append(self._pick(group, view, share))
                except NoRoomError as error:
                    # The constraint did not declare this limit, but now it is known.
                    least = self._allowed[len(picks)].start
                    self._allowed[len(picks)] = range(least, max(share - error.excess, least) + 1)
                    raise
            self._starts = {rank: picks}
        return self._starts[rank]

    def improve(self, picks: Sequence[Pick], opposite: Sequence[Pick]) -> list[Pick]:
        """The best bases for the other side's current ones."""
        captured = [pick.captured.product for pick in opposite]
        unfoldings = self.family.unfoldings(self.index, self.weights, captured)
        better = []
        for group, old, matrix in zip(self.groups, picks, unfoldings, strict=True):
            view = self._view(group, matrix, old.vectors)
            view._may_iterate = self.is_invariant
            better.append(self._pick(group, view, old.rank))
        return better

    def adopt(self, picks: Sequence[Pick], bases: Sequence[Array]) -> list[Pick]:
        """The picks of a free side, with other orthonormal vectors."""
        return [
            pick
            if basis is pick.vectors
            else replace(pick, vectors=basis, captured=Projected(group.coordinates, basis.conj()))
            for group, pick, basis in zip(self.groups, picks, bases, strict=True)
        ]

    def finish(self, picks: Sequence[Pick]) -> tuple[list[Basis], list[Projected]]:
        """The bases at full length, and each group's factor vectors in them."""
        bases, coefficients = [], []
        for group, pick in zip(self.groups, picks, strict=True):
            captured = pick.captured
            if self.is_invariant:
                basis, change = _expanded(group, pick)
            else:
                vectors: Array | WeightMaps = pick.vectors
                if group.axes is not None and not self._uses_pixels:
                    vectors = WeightMaps.from_whitened(pick.vectors, group.axes)
                plain = np.array_equal(pick.upper, np.eye(pick.rank))
                basis = Basis(vectors, None if plain else pick.upper)
                change = np.linalg.inv(pick.upper)
                if self._frame(group) is group.frame and group.frame.stack is not None:
                    # From the factors themselves, so that what a basis keeps, it keeps exactly.
                    rows = group.frame.stack.contract(pick.vectors @ change).conj()
                    captured = Projected(rows, np.eye(pick.rank))
            bases.append(basis.astype(self.family.samples.dtype))
            coefficients.append(Projected(captured.rows, captured.matrix @ change.T))
        return bases, coefficients

    @cached_property
    def _allowed(self) -> list[range]:
        if self.says_invariant:
            return [range(_most_vectors(group) + 1) for group in self.groups]
        views = self._views
        if self.is_free:
            views = [View(g.frame, g.coordinates.T, g.domain, None, 0) for g in self.groups]
        return [allowed_ranks(self.constraint, view) for view in views]

    def _share_out(self, rank: int) -> list[int]:
        """Each group's part of ``rank``: its minimum, and then the strongest singular values."""
        if len(self.groups) == 1:
            return [rank]
        offers = [
            np.pad(view._spectrum(), (0, allowed.stop))[allowed.start : allowed[-1]]
            for view, allowed in zip(self._views, self._allowed, strict=True)
        ]
        owners = np.repeat(np.arange(len(offers)), list(map(len, offers)))
        turns = np.concatenate([np.arange(len(offer)) for offer in offers])
        least = np.array([allowed.start for allowed in self._allowed])
        taken = np.lexsort((turns, -np.concatenate(offers)))[: rank - least.sum()]
        return (least + np.bincount(owners[taken], minlength=len(offers))).tolist()

    def _view(self, group: Group, matrix: Array, previous: Array | None) -> View:
        if previous is not None:
            previous = previous.view()
            previous.flags.writeable = False
        if self.is_invariant:
            frame, domain = Frame(len(matrix), self.family.accurate), Domain((len(matrix),))
            view = View(frame, matrix, domain, previous, self._energy)
            view._constant = _no_constant
            return view
        frame = self._frame(group)
        view = View(frame, triangle(matrix.T).T, group.domain, previous, self._energy)
        if group.axes is not None and not self._uses_pixels:
            view.domain, view._constant = group.whitened_domain, partial(whitened_one, group.axes)
        return view

    def _frame(self, group: Group) -> Frame:
        return group.full_frame if self._uses_pixels else group.frame

    def _pick(self, group: Group, view: View, rank: int) -> Pick:
        if count := min(rank, view.shape[0]):
            vectors, span, upper = checked_basis(self._chooser, view, count)
        else:
            vectors = span = np.zeros((view.shape[0], 0), view.dtype)
            upper = np.eye(0)
        inside = adjoint(view._frame.contract(span))
        missed = None
        if self.family.accurate:
            missed = view._frame.outside(span, inside, group.coordinates)
        kept = span if self.is_invariant else vectors
        penalty = checked_penalty(self.constraint, view, vectors)
        return Pick(rank, kept, upper, Projected(group.coordinates, inside.T), missed, penalty)


def _no_constant() -> Array:
    raise ValueError("a rotation_invariant constraint has no constant; set uses_pixels = False")


def _most_vectors(group: Group) -> int:
    # Vectors beyond the samples' span are arbitrary, and not worth exhausting memory for.
    size = group.frame.size
    return min(size, max(len(group.coordinates), _LARGEST_COMPLETION // size))


def _expanded(group: Group, pick: Pick) -> tuple[Basis, Array]:
    """An orthonormal basis from short coordinates, and the matrix that carries cores over to it."""
    vectors, upper = orthonormalize(group.frame.expand(pick.vectors))
    vectors = complete(vectors, pick.rank)
    change = np.pad(upper, [(0, pick.rank - len(upper)), (0, 0)])
    maps = None if group.axes is None else WeightMaps.from_whitened(vectors, group.axes)
    phases = _phases(vectors if maps is None else maps.coefficients.reshape(pick.rank, -1).T)
    if maps is None:  # In place, unless these are still the pick's own.
        vectors = np.multiply(vectors, phases, out=None if vectors is pick.vectors else vectors)
    signed = vectors if maps is None else maps @ np.diag(phases)
    return Basis(signed, None), change / phases[:, None]


def _phases(vectors: Array) -> Array:
    """Unit factors that make a large entry of each vector positive, whatever LAPACK chose."""
    sampled = vectors[:: max(len(vectors) // 8192, 1)]
    peaks = sampled[np.abs(sampled).argmax(axis=0), np.arange(sampled.shape[1])]
    return np.where(peaks == 0, 1, np.sign(peaks).conj())
