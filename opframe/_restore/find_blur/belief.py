"""What is believed of a blur, before the data and after: a mixture of Gaussians over weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opframe._restore.find_blur.psf_table import PsfTable
from opframe._types import Array

# The most directions in which one Gaussian spreads.
RANK = 20
# A new blur strays from a sample by this share of the way to that sample's neighbours.
_STRAY = 1.1
# Neighbours lie within this many times the distance of the third nearest.
_NEIGHBOURHOOD = 1.5
# The chances that it is a sample, that it is near one, and that it is merely in their span.
_SAMPLE, _NEAR, _SPAN = 0.2, 0.7, 0.1
# In the span, it spreads this many times as widely as the samples do.
SPAN_SPREAD = 2.0


@dataclass(frozen=True)
class Quadratic:
    """The negative log-likelihood ``cost + slope @ x + x @ curvature @ x / 2``."""

    cost: float
    slope: Array
    curvature: Array

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(
            self.cost + other.cost, self.slope + other.slope, self.curvature + other.curvature
        )

    def __mul__(self, share: float) -> "Quadratic":
        return Quadratic(share * self.cost, share * self.slope, share * self.curvature)

    def __getitem__(self, kept: Array) -> "Quadratic":
        """With all other unknowns held at 0."""
        return Quadratic(self.cost, self.slope[kept], self.curvature[np.ix_(kept, kept)])

    def of(self, matrix: Array, shift: Array) -> "Quadratic":
        """As a function of y, where ``x = y @ matrix + shift``."""
        bend = self.curvature @ shift
        cost = self.cost + float((self.slope + bend / 2) @ shift)
        return Quadratic(cost, matrix @ (self.slope + bend), matrix @ self.curvature @ matrix.T)

    def integrated(self, mean: Array, covariance: Array) -> "Quadratic":
        """With the last unknowns integrated out, under a Gaussian prior."""
        kept = len(self.slope) - len(mean)
        centred = self.of(np.eye(len(self.slope)), np.r_[np.zeros(kept), mean])
        slope, cross = centred.slope[kept:], self.curvature[:kept, kept:]
        gain = np.eye(len(mean)) + covariance @ self.curvature[kept:, kept:]
        posterior = np.linalg.solve(gain, covariance)
        return Quadratic(
            centred.cost + float(np.linalg.slogdet(gain)[1] - slope @ posterior @ slope) / 2,
            centred.slope[:kept] - cross @ posterior @ slope,
            self.curvature[:kept, :kept] - cross @ posterior @ cross.T,
        )


@dataclass(frozen=True)
class Belief:
    """K Gaussians over the weights of L samples. Weights sum to 1, and may be negative.

    Attributes:
        logs: The logarithm of each one's mass, which includes the likelihood of the data so far.
        means: Shape (K, L).
        roots: Shape (K, RANK, L). A draw is ``mean + standard_normal(RANK) @ root``.
    """

    logs: Array
    means: Array
    roots: Array

    @classmethod
    def near_samples(cls, table: PsfTable) -> "Belief":
        """The prior's part that follows the family's own curved shape: first the samples alone."""
        count = len(table)
        vertices, roots = np.eye(count), np.zeros((2 * count, RANK, count))
        for sample, row in enumerate(table.distances):
            distinct = np.flatnonzero(row < np.inf)
            nearest = distinct[np.argsort(row[distinct], kind="stable")[:RANK]]
            nearest = nearest[row[nearest] <= _NEIGHBOURHOOD * row[nearest[:3]].max(initial=0)]
            shares = row[nearest] ** -4 / np.sum(row[nearest] ** -4)
            steps = vertices[nearest] - vertices[sample]
            roots[count + sample, : len(nearest)] = _STRAY * np.sqrt(shares)[:, None] * steps
        logs = np.log(np.repeat([_SAMPLE, _NEAR], count) / count)
        return cls(logs, np.vstack([vertices, vertices]), roots)

    @classmethod
    def in_span(cls, table: PsfTable) -> "Belief":
        """The prior's other part: one wide Gaussian with the samples' mean and principal axes."""
        steps = (SPAN_SPREAD * table.coordinates.std(axis=0)[:, None] * table.axes)[:RANK]
        root = np.pad(steps, [(0, RANK - len(steps)), (0, 0)])
        return cls(np.log([_SPAN]), np.full((1, len(table)), 1 / len(table)), root[None])

    @classmethod
    def prior(cls, table: PsfTable) -> "Belief":
        return cls.either([cls.near_samples(table), cls.in_span(table)])

    @classmethod
    def either(cls, parts: Sequence["Belief"]) -> "Belief":
        """The mixture of several, each with its own mass."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __getitem__(self, kept: Array) -> "Belief":
        return Belief(self.logs[kept], self.means[kept], self.roots[kept])

    @property
    def evidence(self) -> float:
        """The logarithm of the whole mass."""
        return float(np.logaddexp.reduce(self.logs))

    @property
    def chances(self) -> Array:
        return np.exp(self.logs - self.evidence)

    @property
    def mean(self) -> Array:
        return self.chances @ self.means

    @property
    def likeliest(self) -> Array:
        """The mean of the heaviest Gaussian."""
        return self.means[self.logs.argmax()]

    def times(self, logarithm: float | Array) -> "Belief":
        return replace(self, logs=self.logs + logarithm)

    def with_mass(self, logarithm: float) -> "Belief":
        return self.times(logarithm - self.evidence)

    def given(self, data: Quadratic) -> "Belief":
        """Bayes's rule, for a likelihood of the weights."""
        bends = self.means @ data.curvature
        costs = data.cost + np.vecdot(data.slope + bends / 2, self.means)
        gain = np.eye(RANK) + self.roots @ data.curvature @ self.roots.mT
        lower = np.linalg.cholesky(gain)
        roots = np.linalg.solve(lower, self.roots)
        pulls = np.vecdot(roots, (data.slope + bends)[:, None])
        volumes = np.log(np.diagonal(lower, axis1=1, axis2=2)).sum(axis=1)
        logs = self.logs - costs + np.vecdot(pulls, pulls) / 2 - volumes
        return Belief(logs, self.means - (pulls[:, None] @ roots)[:, 0], roots)

    def draws(self, count: int) -> Array:
        """The same ``count`` random blurs each time, as rows of weights."""
        chosen = np.searchsorted(np.cumsum(self.chances), (np.arange(count) + 0.5) / count)
        normal = np.random.default_rng(0).standard_normal((count, 1, RANK))
        return self.means[chosen] + (normal @ self.roots[chosen])[:, 0]
