"""A family in short coordinates. From here on, no step depends on the length of the vectors."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from opframe._fit.samples import Samples
from opframe._linalg.axis import Axis
from opframe._linalg.dense import times, triangle
from opframe._linalg.frame import Frame, NotFiniteError, compress, refine
from opframe._linalg.maps import WeightMaps, shorten
from opframe._linalg.stack import Stack
from opframe._parallel import thread_map
from opframe._representations.contract import Domain
from opframe._types import Array

LEFT, RIGHT = SIDES = (0, 1)
_SHORT_VECTORS = 2**14


@dataclass(frozen=True, eq=False)
class Term:
    """One block, for all the samples in which it has the same number of columns.

    Attributes:
        groups: The block's left and right group.
        starts: Where its vectors begin among those of each of the two groups.
        samples: Which samples they belong to.
        width: The number of vectors per sample and side.
    """

    groups: tuple[int, int]
    starts: tuple[int, int]
    samples: Array
    width: int

    def part(self, side: int, per_group: Sequence[Array]) -> Array:
        """The term's rows of its group's array, as (samples, width, columns)."""
        return self.rows(side, per_group[self.groups[side]])

    def rows(self, side: int, array: Array) -> Array:
        """The same, given that array alone."""
        start, shape = self.starts[side], (len(self.samples), self.width, array.shape[1])
        return array[start : start + shape[0] * shape[1]].reshape(shape)


@dataclass(eq=False)
class Group:
    """All the factor vectors on one domain.

    Attributes:
        frame: An orthonormal frame for them.
        coordinates: Their coordinates in it, a vector per row.
        axes: For smooth weight maps, the axes to which the rows of the frame refer.
    """

    domain: Domain
    frame: Frame
    coordinates: Array
    axes: tuple[Axis, ...] | None
    terms: list[Term] = field(default_factory=list)

    @cached_property
    def whitened_domain(self) -> Domain:
        """A domain for the rows of the frame of smooth weight maps."""
        return Domain((self.frame.size,))

    @cached_property
    def full_frame(self) -> Frame:
        """The frame with one row per entry of the domain."""
        if self.axes is None:
            return self.frame
        columns = self.frame.expand(np.eye(self.coordinates.shape[1]))
        maps = WeightMaps.from_whitened(columns, self.axes)
        return Frame(self.domain.size, self.frame.accurate, Stack([maps]))


@dataclass(frozen=True, eq=False)
class Projected:
    """A group's factor vectors in a basis, one per row, as the product ``rows @ matrix``."""

    rows: Array
    matrix: Array

    @cached_property
    def product(self) -> Array:
        return self.rows @ self.matrix


class CompressedSamples:
    """The samples, compressed side by side and group by group.

    An accurate family can start from the ``rough`` one of the same samples, which saves a pass.

    Attributes:
        groups: The groups of the left and of the right side.
        dense: The blocks themselves, for the terms whose factors are no smaller.
        energies: ‖S_l‖² for each sample.
        gross_energies: What that would be if no terms cancelled, which sets the rounding level.
    """

    def __init__(
        self, samples: Samples, accurate: bool, rough: "CompressedSamples | None" = None
    ) -> None:
        self.samples, self.accurate = samples, accurate
        self.count = len(samples.blocks)
        self.terms, pieces = _arrange(samples)
        dtype = np.result_type(samples.dtype, np.float64)

        def compress_side(side: int) -> list[Group]:
            if rough is not None:
                return list(map(_refined, rough.groups[side]))
            domains = enumerate(samples.representation.domains[side])
            with np.errstate(invalid="ignore", over="ignore"):
                return [_group(domain, pieces[side][g], accurate, dtype) for g, domain in domains]

        # Long vectors keep every thread busy by themselves; short ones are best done side by side.
        longest = max(domain.size for side in samples.representation.domains for domain in side)
        both: Any = thread_map if longest <= _SHORT_VECTORS else map
        try:
            with np.errstate(invalid="ignore", over="ignore"):
                self.groups: list[list[Group]] = list(both(compress_side, SIDES))
                self._measure()
        except NotFiniteError:
            raise samples.not_finite() from None
        for term in self.terms:
            for side in SIDES:
                self.groups[side][term.groups[side]].terms.append(term)

    def coordinates(self, side: int) -> list[Array]:
        return [group.coordinates for group in self.groups[side]]

    def cores(self, term: Term, left: Sequence[Projected], right: Sequence[Projected]) -> Array:
        """The term's block of each of its samples, in the bases of both sides."""
        pair = left[term.groups[LEFT]], right[term.groups[RIGHT]]
        own = (pair[s].rows is self.groups[s][term.groups[s]].coordinates for s in SIDES)
        if term in self.dense and all(own):
            return pair[LEFT].matrix.T @ times(self.dense[term], pair[RIGHT].matrix)
        return term.rows(LEFT, pair[LEFT].product).mT @ term.rows(RIGHT, pair[RIGHT].product)

    def unfoldings(
        self, side: int, weights: Array, opposite: Sequence[Array] | None
    ) -> Iterator[Array]:
        """For each group, the matrix whose columns its basis has to approximate.

        Args:
            side: The side in question.
            weights: The weight of each sample.
            opposite: The other side's vectors in its current bases; ``None`` leaves them whole.
        """
        own, other, roots = self.coordinates(side), 1 - side, np.sqrt(weights)
        for group in self.groups[side]:
            rows = [group.coordinates[:0]]
            for term in group.terms:
                root = roots[term.samples, None, None]
                if opposite is not None:
                    mixed = (root * triangle(term.part(other, opposite).mT)) @ term.part(side, own)
                elif term in self.dense:
                    blocks = self.dense[term].mT if side == LEFT else self.dense[term]
                    mixed = np.multiply(root, blocks, order="C")
                else:
                    mixed = (root * self.triangles[other][term]) @ term.part(side, own)
                rows.append(mixed.reshape(math.prod(mixed.shape[:2]), mixed.shape[2]))
            yield (rows[1] if len(rows) == 2 else np.concatenate(rows)).T

    def _measure(self) -> None:
        coordinates = [self.coordinates(side) for side in SIDES]
        self.triangles = [
            {term: triangle(term.part(side, coordinates[side]).mT) for term in self.terms}
            for side in SIDES
        ]
        self.dropped = np.array(
            [sum(b.dropped**2 for b in own) for own in self.samples.blocks], float
        )
        self.energies, self.gross_energies = self.dropped.copy(), self.dropped.copy()
        self.dense: dict[Term, Array] = {}
        for term in self.terms:
            left, right = (self.triangles[side][term] for side in SIDES)
            blocks = left @ right.mT
            if all(term.part(side, coordinates[side]).shape[2] <= term.width for side in SIDES):
                self.dense[term] = blocks
            self.energies[term.samples] += sample_energies(blocks)
            column_energies = _column_energies(left) * _column_energies(right)
            self.gross_energies[term.samples] += column_energies.sum(axis=1)
        if not np.isfinite(self.gross_energies.sum()):
            raise NotFiniteError


def sample_energies(batch: Array) -> Array:
    """The squared norm of each matrix in a batch."""
    flat = batch.reshape(len(batch), -1)
    return np.vecdot(flat, flat).real


def _column_energies(batch: Array) -> Array:
    return np.einsum("sij,sij->sj", batch.conj(), batch).real


def _arrange(samples: Samples) -> tuple[list[Term], list[dict[int, list[Any]]]]:
    """Sort the blocks into terms, and their factors into each side's groups."""
    alike = defaultdict(list)
    for sample, blocks in enumerate(samples.blocks):
        for block in blocks:
            if width := block.left.shape[1]:
                alike[block.row, block.column, width].append((sample, block))
    terms = []
    pieces: list[dict[int, list[Any]]] = [defaultdict(list), defaultdict(list)]
    filled: list[dict[int, int]] = [defaultdict(int), defaultdict(int)]
    for (row, column, width), members in alike.items():
        starts = filled[LEFT][row], filled[RIGHT][column]
        terms.append(Term((row, column), starts, np.array([owner for owner, _ in members]), width))
        pieces[LEFT][row] += [block.left for _, block in members]
        pieces[RIGHT][column] += [block.right for _, block in members]
        filled[LEFT][row] += width * len(members)
        filled[RIGHT][column] += width * len(members)
    return terms, pieces


def _group(domain: Domain, pieces: list[Any], accurate: bool, dtype: Any) -> Group:
    pieces, axes = shorten(pieces or [np.zeros((domain.size, 1))])
    frame, coordinates = compress(Stack(pieces), accurate)
    return Group(domain, frame, np.ascontiguousarray(coordinates.T, dtype), axes)


def _refined(group: Group) -> Group:
    own = group.coordinates.T
    real = group.frame.stack is not None and group.frame.stack.dtype.kind != "c"
    frame, coordinates = refine(group.frame, own.real if real else own)
    return Group(group.domain, frame, np.ascontiguousarray(coordinates.T, own.dtype), group.axes)
