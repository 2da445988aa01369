"""Product-convolutions of Dask and Zarr images, a chunk and its margin at a time."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from opframe._extras import require
from opframe._operators.boundary import Extent
from opframe._operators.plan import Plan
from opframe._types import Array, Region, Shape


def apply_by_chunk(plan: Plan, image: Any, adjoint: bool) -> Any:
    """The product as a Dask array, chunked like ``image``."""
    dask, dask_array = require("dask", "dask"), require("dask.array", "dask")
    image = dask_array.asarray(image).astype(plan.kernels.dtype)
    chunks = image.chunks
    if not adjoint:
        for axis, extent in enumerate(plan.extents):
            if len(extent.source) > extent.size:
                image = dask_array.take(image, extent.source, axis)
    spread = plan.spreads != adjoint
    shape = plan.shape if spread else tuple(map(len, plan.pixels))
    spans = [_spans(own, size) for own, size in zip(chunks, shape, strict=True)]
    shared = dask.delayed(plan, traverse=False)
    blocks = np.empty([len(own) for own in spans], object)
    for index, wanted in zip(np.ndindex(blocks.shape), itertools.product(*spans), strict=True):
        task = dask.delayed(_block)(shared, spread, wanted, image[plan.part(spread, wanted)[1]])
        size = tuple(span.stop - span.start for span in wanted)
        blocks[index] = dask_array.from_delayed(task, size, image.dtype)
    result = dask_array.block(blocks.tolist())
    if adjoint:
        result = _fold(result, plan.extents)
    return result.rechunk(chunks) if result.shape == tuple(map(sum, chunks)) else result


def _block(plan: Plan, spread: bool, wanted: Region, data: Array) -> Array:
    return plan.part(spread, wanted)[0].run(spread, data)


def _spans(chunks: Shape, size: int) -> list[slice]:
    """The input's chunks, with the last one stretched or dropped to end at ``size``."""
    edges = [edge for edge in itertools.accumulate(chunks[:-1]) if 0 < edge < size]
    return list(itertools.starmap(slice, itertools.pairwise([0, *sorted(set(edges)), size])))


def _fold(extended: Any, extents: Sequence[Extent]) -> Any:
    """`boundary.fold` without assignment, which a Dask array does not do well."""
    dask_array = require("dask.array", "dask")
    for axis, extent in enumerate(extents):
        lines, end = dask_array.moveaxis(extended, axis, 0), extent.lead + extent.size
        image = lines[extent.lead : end]
        for outside in (slice(extent.lead), slice(end, None)):
            if len(copied := extent.source[outside]):
                first, last = copied.min(), copied.max() + 1
                adder = np.equal.outer(np.arange(first, last), copied).astype(lines.dtype)
                touched = image[first:last] + dask_array.tensordot(adder, lines[outside], 1)
                image = dask_array.concatenate([image[:first], touched, image[last:]])
        extended = dask_array.moveaxis(image, 0, axis)
    return extended
