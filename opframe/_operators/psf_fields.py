"""Turning the usual descriptions of a PSF field into kernels and weight maps."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opframe import _checks
from opframe._linalg.axis import Axis
from opframe._linalg.maps import WeightMaps
from opframe._types import Array, Shape


def constant_map(dims: Shape) -> WeightMaps:
    return WeightMaps(np.ones((1,) * (len(dims) + 1)), tuple(Axis(n, (0.0,)) for n in dims))


def hat_maps(positions: Any, grid: Shape, dims: Shape) -> WeightMaps:
    """A multilinear hat for each node of a grid, in C order."""
    if not hasattr(positions, "__len__"):
        raise TypeError(f"positions must hold an array of nodes for each axis, not {positions!r}")
    if len(dims) == 1 and all(np.ndim(entry) == 0 for entry in positions):
        positions = [positions]
    if len(positions) != len(dims):
        raise ValueError(
            f"positions must hold a node array for each of {len(dims)} axes, not {len(positions)}"
        )
    given = []
    for axis, (values, count, size) in enumerate(zip(positions, grid, dims, strict=True)):
        nodes = _checks.real(f"positions[{axis}]", values)
        if nodes.shape != (count,):
            raise ValueError(
                f"positions[{axis}] has shape {nodes.shape}, but psfs has {count} nodes on that "
                "axis; axes are in array order, so rows come before columns"
            )
        if (np.diff(nodes) <= 0).any():
            raise ValueError(
                f"positions[{axis}] must be sorted and strictly increasing, not {nodes}; "
                "write a jump, as at a chip gap, as two nodes one pixel apart"
            )
        given.append(Axis(size, tuple(nodes.tolist())))
    hats = WeightMaps(np.eye(math.prod(grid)).reshape(-1, *grid), tuple(given))
    return hats.resampled(tuple(Axis.within(axis.size, axis.nodes) for axis in given))


def monomial_maps(
    powers: ArrayLike, dims: Shape, centre: ArrayLike | None, scale: ArrayLike | None
) -> WeightMaps:
    """The maps ``Π ((x − centre) / scale) ** power``, one for each row of ``powers``."""
    exponents = _checks.point_cloud("powers", powers, len(dims))
    if (exponents < 0).any() or (exponents % 1).any():
        raise ValueError("powers must be whole numbers, none of them negative")
    last = np.array(dims) - 1.0
    centres = _per_axis("centre", last / 2 if centre is None else centre, len(dims))
    scales = _per_axis("scale", last.clip(1) if scale is None else scale, len(dims))
    if not scales.all():
        raise ValueError("scale must not be zero")
    axes = tuple(
        Axis.within(size, (0, size - 1), int(degree))
        for size, degree in zip(dims, exponents.max(axis=0), strict=True)
    )
    values = _monomials((_lattice(axes) - centres) / scales, exponents)
    return WeightMaps(values.T.reshape(-1, *(axis.count for axis in axes)), axes)


def polynomial_field(
    psfs: Array, positions: Array, dims: Shape, degree: int
) -> tuple[Array, WeightMaps]:
    """The polynomial of total ``degree`` that is closest to the PSFs in least squares."""
    every = itertools.product(range(degree + 1), repeat=len(dims))
    powers = np.array(sorted((power for power in every if sum(power) <= degree), key=sum))
    centre, scale = positions.mean(axis=0), np.ptp(positions, axis=0).clip(1)
    design = _monomials((positions - centre) / scale, powers)
    if np.linalg.matrix_rank(design) < len(powers):
        raise ValueError(
            f"degree {degree} has {len(powers)} terms, which these {len(positions)} positions "
            "do not determine; lower it, or add positions"
        )
    kernels = np.tensordot(np.linalg.pinv(design), psfs, 1).astype(psfs.dtype)
    return kernels, monomial_maps(powers, dims, centre, scale)


def scattered_maps(positions: Array, dims: Shape) -> WeightMaps:
    """Non-negative maps that sum to 1, each of them 1 at its own position.

    They are barycentric on the Delaunay triangulation, and nearest-neighbour outside it. They are
    sampled on the lattice of the positions' coordinates, so that they need no full-size storage.
    """
    from scipy.spatial import Delaunay, KDTree, QhullError

    if len(np.unique(positions, axis=0)) < len(positions):
        raise ValueError("positions has a repeated point; average its PSFs, or give a degree")
    axes = tuple(Axis.within(size, nodes) for size, nodes in zip(dims, positions.T, strict=True))
    lattice = _lattice(axes)
    weights = np.zeros((len(positions), len(lattice)))
    weights[KDTree(positions).query(lattice)[1], np.arange(len(lattice))] = 1
    try:
        mesh = Delaunay(positions) if len(dims) > 1 else None
    except QhullError:  # Too few positions, or all in one line or plane: nothing lies inside.
        mesh = None
    if mesh is not None:
        simplex = mesh.find_simplex(lattice)
        inside = np.flatnonzero(simplex >= 0)
        affine = mesh.transform[simplex[inside]]
        shares = np.einsum("pij,pj->pi", affine[:, :-1], lattice[inside] - affine[:, -1])
        weights[:, inside] = 0
        corners = mesh.simplices[simplex[inside]]
        weights[corners, inside[:, None]] = np.c_[shares, 1 - shares.sum(axis=1)]
    return WeightMaps(weights.reshape(-1, *(axis.count for axis in axes)), axes)


def _lattice(axes: Sequence[Axis]) -> Array:
    grids = np.meshgrid(*(axis.points for axis in axes), indexing="ij")
    return np.stack(grids, axis=-1).reshape(-1, len(axes))


def _monomials(points: Array, powers: Array) -> Array:
    return np.prod(points[:, None, :] ** powers, axis=2)


def _per_axis(name: str, value: ArrayLike, ndim: int) -> Array:
    values = _checks.real(name, value)
    if values.shape not in ((), (ndim,)):
        raise ValueError(f"{name} must have one entry per axis ({ndim}), not shape {values.shape}")
    return values
