"""Tall matrices side by side, read a block of rows at a time from memory, disk or a cluster."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from opframe import _checks
from opframe._linalg.dense import adjoint, triangle
from opframe._parallel import thread_map
from opframe._types import Array

# Reading a block costs the least per row at about this size, if there are enough blocks to share.
_BLOCK_ENTRIES, _LARGEST_BLOCK_ENTRIES, _ENOUGH_BLOCKS = 2**19, 2**21, 16
# A product does little with each entry, so it joins only as many columns as stay in the cache.
_JOINED_COLUMNS = 30
_DASK_BLOCK_ENTRIES = 2**22


def is_dask(array: object) -> bool:
    return hasattr(array, "__dask_graph__")


class Stack:
    """The matrix ``hstack(pieces)[index]`` in double precision, which is never formed.

    A piece is anything with ``shape``, ``dtype`` and slicing of rows. Each method makes one pass.
    """

    def __init__(self, pieces: Sequence[Any], index: Array | None = None) -> None:
        self.pieces = list(pieces)
        self.index = index
        self._length: int = pieces[0].shape[0]
        width = sum(piece.shape[1] for piece in pieces)
        self.shape = (self._length if index is None else len(index), width)
        self.dtype = _checks.float_dtype(np.float64, *{piece.dtype for piece in pieces})
        self._lazy = [
            piece for piece in pieces if type(piece) is not np.ndarray and _checks.is_lazy(piece)
        ]

    def take(self, index: Array) -> "Stack":
        """The rows at the increasing positions ``index``."""
        return Stack(self.pieces, index if self.index is None else self.index[index])

    def toarray(self) -> Array:
        """The whole matrix, stored column by column."""
        if self._lazy or self.index is not None:
            return np.asfortranarray(np.concatenate(self._map(_unchanged)))
        whole = np.empty(self.shape, self.dtype, order="F")
        return np.concatenate([piece[:] for piece in self.pieces], axis=1, out=whole)

    def gram(self, function: Callable[[Array], Array] | None = None) -> Array:
        """The Gram matrix of the stack, or of a ``function`` of its rows."""
        return self._sum(functools.partial(_block_gram, function or _unchanged))

    def contract(self, other: Array) -> Array:
        """``stackᴴ @ other``."""
        return self._sum(_block_contract, other)

    def __matmul__(self, mixing: Array) -> Array:
        task = functools.partial(_block_product, mixing)
        if self._uses_dask():
            return np.concatenate(self._map(task))
        product = np.empty((self.shape[0], mixing.shape[1]), np.result_type(self.dtype, mixing))

        parts = self._narrow_parts()
        shares = np.split(mixing, np.cumsum([part.shape[1] for part in parts[:-1]], dtype=int))

        def fill(span: tuple[slice, slice]) -> None:
            rows = np.matmul(parts[0]._read(*span), shares[0], out=product[span[1]])
            for part, share in zip(parts[1:], shares[1:], strict=True):
                rows += part._read(*span) @ share

        for _ in thread_map(fill, self._spans(_BLOCK_ENTRIES * min(len(parts), 2))):
            pass
        return product

    def residual_triangle(self, basis: Array, weights: Array, mixing: Array | None) -> Array:
        """A small matrix with the Gram matrix of ``stack @ mixing − basis @ weights``."""
        task = functools.partial(_block_residual, weights, mixing)
        return self._fold(task, _merge_triangles, basis)

    def _uses_dask(self) -> bool:
        return any(map(is_dask, self._lazy))

    def _narrow_parts(self) -> list["Stack"]:
        """The same columns in a few stacks, if there are enough rows to repay that."""
        if math.prod(self.shape) < _ENOUGH_BLOCKS * _BLOCK_ENTRIES:
            return [self]
        count = max(_JOINED_COLUMNS * len(self.pieces) // self.shape[1], 1)
        starts = range(0, len(self.pieces), count)
        return [Stack(self.pieces[first : first + count], self.index) for first in starts]

    def _spans(self, most: int = _LARGEST_BLOCK_ENTRIES) -> list[tuple[slice, slice]]:
        """Blocks that are not empty, each as rows of the pieces and as rows of the stack."""
        entries = min(max(math.prod(self.shape) // _ENOUGH_BLOCKS, _BLOCK_ENTRIES), most)
        entries = _DASK_BLOCK_ENTRIES if self._uses_dask() else entries
        width = max(self.shape[1], 1)
        step = max(entries // width, min(width, 2048))
        # Whole stored chunks, so that a pass reads each of them once.
        stored = max(
            (int(np.max(piece.chunks[0])) for piece in self._lazy if piece.chunks), default=1
        )
        step = max(step // stored, 1) * stored
        edges = [*range(0, self._length, step), self._length]
        kept = edges if self.index is None else np.searchsorted(self.index, edges).tolist()
        pairs = zip(itertools.pairwise(edges), itertools.pairwise(kept), strict=True)
        return [(slice(*source), slice(*own)) for source, own in pairs if own[0] < own[1]]

    def _read(self, source: slice, own: slice) -> Array:
        if self.index is None:
            return _join(self.dtype, None, [piece[source] for piece in self.pieces])
        index = self.index[own]
        source = slice(int(index[0]), int(index[-1]) + 1)
        return _join(self.dtype, index - source.start, [piece[source] for piece in self.pieces])

    def _map(self, task: Callable[..., Array]) -> list[Array]:
        return self._fold(lambda block: [task(block)], operator.add, None)

    def _sum(self, task: Callable[..., Array], other: Array | None = None) -> Array:
        return self._fold(task, operator.add, other)

    def _fold(
        self, task: Callable[..., Any], merge: Callable[..., Any], other: Array | None
    ) -> Any:
        """Merge ``task(block, matching rows of other)`` over the blocks, in a fixed order."""
        spans = self._spans()

        def partners(own: slice) -> tuple[Array, ...]:
            return () if other is None else (other[own],)

        if not self._uses_dask():
            results = thread_map(lambda span: task(self._read(*span), *partners(span[1])), spans)
            return functools.reduce(operator.iadd if merge is operator.add else merge, results)

        from opframe._linalg.dask_fold import fold_with_dask

        jobs = []
        for source, own in spans:
            index = None if self.index is None else self.index[own] - source.start
            jobs.append(functools.partial(_run_block, task, self.dtype, index, partners(own)))
        return fold_with_dask(self.pieces, [source for source, _ in spans], jobs, merge)


def _join(dtype: Any, index: Array | None, parts: Sequence[Any]) -> Array:
    blocks = [np.asarray(part) if index is None else np.asarray(part)[index] for part in parts]
    if len(blocks) == 1:
        return blocks[0].astype(dtype, copy=False)
    first = blocks[0]
    alike = (b.dtype == dtype and b.shape == first.shape and b.flags.c_contiguous for b in blocks)
    if first.size and all(alike):
        # NumPy copies short rows much faster when each is a single item.
        row = np.dtype((np.void, first.shape[1] * first.itemsize))
        joined = np.empty((len(first), len(blocks)), row)
        return np.concatenate([b.view(row) for b in blocks], axis=1, out=joined).view(dtype)
    return np.concatenate(blocks, axis=1, dtype=dtype)


def _run_block(
    task: Callable[..., Any],
    dtype: Any,
    index: Array | None,
    partners: tuple[Array, ...],
    *parts: Any,
) -> Any:
    return task(_join(dtype, index, parts), *partners)


def _unchanged(block: Array) -> Array:
    return block


def _block_product(mixing: Array | None, block: Array) -> Array:
    return block if mixing is None else block @ mixing


def _block_gram(function: Callable[[Array], Array], block: Array) -> Array:
    block = function(block)
    # NaN and Inf reach the result, where the caller finds out which sample they came from.
    with np.errstate(invalid="ignore", over="ignore"):
        return adjoint(block) @ block


def _block_contract(block: Array, other: Array) -> Array:
    return adjoint(adjoint(other) @ block)


def _block_residual(weights: Array, mixing: Array | None, block: Array, basis: Array) -> Array:
    return triangle(_block_product(mixing, block) - basis @ weights)


def _merge_triangles(first: Array, second: Array) -> Array:
    return triangle(np.vstack([first, second]))
