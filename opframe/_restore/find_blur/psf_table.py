"""A hull seen through few directions, and as a table of PSFs."""

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.spatial
from pylops import LinearOperator

from opframe._hull.hull import Hull
from opframe._operators.product_convolution import ProductConvolution
from opframe._restore.find_blur.contract import Cutout
from opframe._restore.fourier import box
from opframe._types import Array, Shape

# By dimension: the width of the PSFs that are read off an operator that is no convolution, and at
# how many places along an axis a varying blur is compared with another.
_PROBED_WIDTH = {1: 65, 2: 25, 3: 11}
_PLACES = {1: 9, 2: 4, 3: 2}
# Directions this much smaller than the PSF are rounding.
_NEGLIGIBLE = 1e-5
# Samples that differ by less than this share of the family's extent are the same.
_SAME = 1e-3
_UNRELATED_NOVELTY = 0.4


def generic_member(hull: Hull) -> LinearOperator:
    """A member that shares no accident, such as being stationary, that the others lack."""
    return hull.operator(np.random.default_rng(0).dirichlet(np.ones(len(hull))))


def directions(hull: Hull) -> tuple[Array, Array]:
    """Few combinations of the samples that span them all.

    Returns:
        The weights of each combination, (R, L), and each sample in terms of them, (L, R).
    """
    cores = hull.cores.reshape(len(hull), -1)
    parts = np.c_[cores.real, cores.imag] if cores.dtype.kind == "c" else cores
    left, sizes, _ = np.linalg.svd(parts, full_matrices=False)
    span = left[:, sizes > _NEGLIGIBLE * sizes[0]].astype(np.float64)
    return span.T, span


class PsfTable:
    """The PSFs of a hull's L samples, over the part of the field that some cutouts cover.

    A blur is a vector of L weights that sum to 1. Lengths are root mean squares, over that part,
    of the norms of PSFs, in units of the mean sample's.

    Attributes:
        stationary: Whether each blur has one PSF.
        origin: The index in a PSF that causes no shift.
        centre: The position of the middle of the cutouts.
        coordinates: The samples less their mean, (L, R), along their principal axes.
        axes: The change of weights that makes a unit step along each of those, (R, L).
    """

    def __init__(self, hull: Hull, cutouts: Sequence[Cutout]) -> None:
        member, self._shape = generic_member(hull), cutouts[0].image.shape
        self.stationary = isinstance(member, ProductConvolution) and member.stationary
        combinations, self._samples = directions(hull)
        self._spanning = [hull.operator(weights) for weights in combinations]
        self._tables: dict[bytes, Array] = {}
        self.origin: Shape = (_PROBED_WIDTH[len(self._shape)] // 2,) * len(self._shape)
        if isinstance(member, ProductConvolution):
            self.origin = member.origin

        offsets = np.array([cutout.offset for cutout in cutouts])
        first, extent = offsets.min(axis=0), np.ptp(offsets, axis=0) + self._shape
        self.centre = first + extent / 2
        count = 1 if self.stationary else _PLACES[len(first)]
        fractions = list(itertools.product((np.arange(count) + 0.5) / count, repeat=len(first)))
        psfs = self._read(first + extent * np.array(fractions))
        vectors = self._samples @ np.asarray(np.linalg.qr(psfs.reshape(len(psfs), -1).T, "r")).T
        size = np.linalg.norm(vectors.mean(axis=0)) or np.abs(vectors).max() or 1.0
        self._unit, self._vectors = size / np.sqrt(len(fractions)), vectors / size
        left, sizes, _ = np.linalg.svd(self._vectors - self._vectors.mean(axis=0), False)
        kept = sizes > _NEGLIGIBLE * np.sqrt(len(hull))
        self.coordinates, self.axes = (left * sizes)[:, kept], (left[:, kept] / sizes[kept]).T

    def __len__(self) -> int:
        return len(self._samples)

    def psfs(self, weights: Array, positions: Array) -> Array:
        """Of each row of weights at each position: (*rows, positions, *kernel_shape)."""
        psfs = self._read(positions[:1] if self.stationary else positions)
        psfs = np.tensordot(weights @ self._samples / self._unit, psfs, 1)
        kernel_shape = psfs.shape[weights.ndim :]
        return np.broadcast_to(psfs, (*weights.shape[:-1], len(positions), *kernel_shape))

    def grouped(self, positions: Array, count: int) -> tuple[Array, Array]:
        """Positions in a grid of at most ``count`` cells a side, over which the PSF counts as one.

        Returns:
            The mean position in each cell that has any, and the cell of each position.
        """
        first, extent = positions.min(axis=0), np.ptp(positions, axis=0) + 1
        cells = ((positions - first) / extent * (1 if self.stationary else count)).astype(int)
        groups = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
        means = [positions[groups == group].mean(axis=0) for group in range(groups.max() + 1)]
        return np.array(means), groups

    def norms(self, weights: Array) -> Array:
        """The length of each row of weights; a sharper blur is longer."""
        return np.maximum(np.linalg.norm(weights @ self._vectors, axis=-1), _NEGLIGIBLE)

    def gaps(self, weights: Array) -> Array:
        """The distance of each row of weights from each sample."""
        return scipy.spatial.distance.cdist(weights @ self.coordinates, self.coordinates)

    @cached_property
    def widths(self) -> Array:
        """Each sample's width along each axis, (L, d): a Gaussian's is its deviation."""
        energy = self.psfs(np.eye(len(self)), self.centre[None])[:, 0] ** 2 + 1e-300
        widths = []
        for axis in range(1, energy.ndim):
            profile = np.moveaxis(energy, axis, 1).reshape(len(self), energy.shape[axis], -1)
            share = profile.sum(axis=2) / profile.sum(axis=(1, 2))[:, None]
            pixels = np.arange(energy.shape[axis])
            widths.append(np.sqrt(2 * np.vecdot(share, (pixels - (share @ pixels)[:, None]) ** 2)))
        return np.transpose(widths)

    @property
    def narrow(self) -> Array:
        """The widths of the narrower samples."""
        return np.quantile(self.widths, 0.3, axis=0)

    @property
    def wide(self) -> Array:
        """The widths of the wider samples."""
        return np.quantile(self.widths, 0.8, axis=0)

    @cached_property
    def distances(self) -> Array:
        """Between the samples, (L, L); infinite between those that are the same."""
        distances = scipy.spatial.distance.cdist(self.coordinates, self.coordinates)
        return np.where(distances > _SAME * distances.max(), distances, np.inf)

    @cached_property
    def beyond_span(self) -> Array:
        """How far each sample lies from the span of the others."""
        # A sample that the others span has leverage below 1; any other is 1 / |its axes| away.
        leverage = np.vecdot(self.coordinates, self.axes.T) + 1 / len(self)
        apart = (leverage > 1 - _SAME) / np.maximum(np.linalg.norm(self.axes, axis=0), _NEGLIGIBLE)
        return apart * (len(self.axes) > 0)

    @cached_property
    def novelty(self) -> float:
        """The same as a share of a typical sample: near 1 for the paths of a shaken camera."""
        return float(np.median(self.beyond_span / self.norms(np.eye(len(self)))))

    @property
    def unrelated(self) -> bool:
        """Whether nothing of the family lies between its samples."""
        return self.novelty > _UNRELATED_NOVELTY

    def _read(self, positions: Array) -> Array:
        if (key := positions.tobytes()) not in self._tables:
            tables = [_psfs(each, positions, self._shape) for each in self._spanning]
            self._tables[key] = np.array(tables, float)
        return self._tables[key]


def _psfs(operator: LinearOperator, positions: Array, shape: Shape) -> Array:
    if isinstance(operator, ProductConvolution):
        lead = np.subtract(operator.kernels.shape[1:], operator.origin) - 1
        return operator.psf_at(positions + lead * (operator.boundary == "valid"))
    half = _PROBED_WIDTH[len(shape)] // 2
    psfs = []
    for pixel in positions.astype(int):
        impulse = np.zeros(shape)
        impulse[tuple(pixel)] = 1
        response = np.pad(operator.matvec(impulse.ravel()).reshape(shape), half)
        psfs.append(response[box(pixel, [2 * half + 1] * len(shape))])
    return np.array(psfs)
