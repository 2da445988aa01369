"""Sums of weighted convolutions by overlap-add, one cache-sized tile at a time."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from opframe._linalg.maps import WeightMaps
from opframe._operators.tiling import choose_tiles
from opframe._parallel import single_threaded_blas, thread_map
from opframe._types import Array, Shape

Region = tuple[slice, ...]

_KEPT_WEIGHT_BYTES = 2**28
_POINTS_PER_TASK = 2**16


@dataclass
class _Tile:
    """One block of the weighted image. ``result[kept]`` of its convolution lands on ``target``."""

    source: Region
    target: Region
    kept: Region
    fft_shape: Shape
    spectra: list[Array]
    # What multiplies the data before the transform along each axis; None until it is computed.
    stages: list[Array | None] | None


class Engine:
    """The map ``x ↦ (Σ_k h_k ⋆ (w_k ⊙ x))[window]`` for a full convolution, and its adjoint.

    Args:
        kernels: The h_k, of the type in which to compute.
        maps: The w_k.
        pixels: For each axis, the pixel of the maps that weights each entry of x.
        start: The first index of the window.
        shape: The shape of the window.
    """

    def __init__(
        self, kernels: Array, maps: WeightMaps, pixels: Sequence[Array], start: Shape, shape: Shape
    ) -> None:
        self._dtype = kernels.dtype
        self._maps, self._pixels = maps, pixels
        self._source_shape, self._target_shape = tuple(map(len, pixels)), shape
        self._ndim = len(shape)
        weight_bytes = len(kernels) * math.prod(self._source_shape) * self._dtype.itemsize
        self._keep_weights = weight_bytes <= _KEPT_WEIGHT_BYTES
        tiles = list(self._plan(kernels, start))
        group = max(_POINTS_PER_TASK // math.prod(tiles[0].fft_shape), 1)
        self._tasks = [tiles[first : first + group] for first in range(0, len(tiles), group)]

    def spread(self, image: Array) -> Array:
        result = np.zeros(self._target_shape, self._dtype)
        for tile, block in self._over_tiles(self._spread_tile, image):
            result[tile.target] += block
        return result

    def gather(self, image: Array) -> Array:
        result = np.zeros(self._source_shape, self._dtype)
        for tile, block in self._over_tiles(self._gather_tile, image):
            result[tile.source] = block
        return result

    def _over_tiles(
        self, action: Callable[[_Tile, Array], Array], image: Array
    ) -> Iterator[tuple[_Tile, Array]]:
        def run(tiles: list[_Tile]) -> list[tuple[_Tile, Array]]:
            return [(tile, action(tile, image)) for tile in tiles]

        with single_threaded_blas():
            for blocks in thread_map(run, self._tasks):
                yield from blocks

    def _spread_tile(self, tile: _Tile, image: Array) -> Array:
        data = image[tile.source]
        for axis, weights in reversed(list(enumerate(self._stages(tile), -self._ndim))):
            if weights is not None:
                data = weights * data
            data = self._transform(data, tile.fft_shape[axis], axis, weights is not None)
        terms = data.reshape(-1, *data.shape[-self._ndim :])
        total = terms[0]
        total *= tile.spectra[0]
        for term, spectrum in zip(terms[1:], tile.spectra[1:], strict=True):
            term *= spectrum
            total += term
        for axis, kept in enumerate(tile.kept, -self._ndim):
            total = self._invert(total, tile.fft_shape[axis], axis, kept)
        return total

    def _gather_tile(self, tile: _Tile, image: Array) -> Array:
        # The adjoint is conj ∘ transpose ∘ conj, so that both directions share the spectra.
        data = np.zeros([kept.stop for kept in tile.kept], self._dtype)
        data[tile.kept] = image[tile.target]
        for axis in range(-1, -self._ndim - 1, -1):
            data = self._transform(data, tile.fft_shape[axis], axis, True)
        np.conjugate(data, out=data)
        terms = np.empty((len(tile.spectra), *data.shape), data.dtype)
        for term, spectrum in zip(terms, tile.spectra, strict=True):
            np.conjugate(np.multiply(data, spectrum, out=term), out=term)
        stages = self._stages(tile)
        data = terms.reshape(*(len(s) for s in stages if s is not None), *data.shape)
        for axis, (weights, source) in enumerate(
            zip(stages, tile.source, strict=True), -self._ndim
        ):
            data = self._invert(data, tile.fft_shape[axis], axis, slice(source.stop - source.start))
            if weights is not None:
                data *= weights.conj()
                data = data.sum(axis=0) if len(data) > 1 else data[0]
        return data

    def _transform(self, data: Array, length: int, axis: int, scratch: bool) -> Array:
        if axis == -1 and self._dtype.kind != "c":
            return scipy.fft.rfft(data, length, axis, workers=1)
        return scipy.fft.fft(data, length, axis, overwrite_x=scratch, workers=1)

    def _invert(self, data: Array, length: int, axis: int, kept: slice) -> Array:
        inverse = scipy.fft.irfft if axis == -1 and self._dtype.kind != "c" else scipy.fft.ifft
        data = inverse(data, length, axis, overwrite_x=True, workers=1)
        return data[(..., kept, *[slice(None)] * (-1 - axis))]

    def _stages(self, tile: _Tile) -> list[Array | None]:
        if tile.stages is not None:
            return tile.stages
        pixels = [index[span] for index, span in zip(self._pixels, tile.source, strict=True)]
        weights = np.ascontiguousarray(self._maps.on_grid(pixels), self._dtype)
        stages: list[Array | None] = [*[None] * (self._ndim - 1), weights]
        if self._keep_weights:
            tile.stages = stages
        return stages

    def _plan(self, kernels: Array, start: Shape) -> Iterator[_Tile]:
        widths = kernels.shape[1:]
        cuts, by_cell = choose_tiles(self._maps.axes, self._pixels, widths, len(kernels))
        if by_cell:
            kernels = np.tensordot(self._maps.coefficients, kernels, (0, 0)).astype(self._dtype)
        spectra: dict[Any, Array] = {}

        def spectrum(term: Shape, fft_shape: Shape) -> Array:
            if (term, fft_shape) not in spectra:
                data = kernels[term]
                for axis in range(-1, -self._ndim - 1, -1):
                    data = self._transform(data, fft_shape[axis], axis, False)
                spectra[term, fft_shape] = data
            return spectra[term, fft_shape]

        lines = []
        for axis, cut in enumerate(cuts):
            line = []
            for span, length in zip(cut.spans, cut.lengths, strict=True):
                shift = span.start - start[axis]
                first = max(shift, 0)
                last = min(span.stop + widths[axis] - 1 - start[axis], self._target_shape[axis])
                if first < last:
                    functions, weights = self._corners(axis, span) if by_cell else (None, None)
                    kept = slice(first - shift, last - shift)
                    line.append((span, slice(first, last), kept, length, functions, weights))
            lines.append(line)
        for parts in itertools.product(*lines):
            source, target, kept, fft_shape, functions, stages = zip(*parts, strict=True)
            terms = itertools.product(*(functions if by_cell else [range(len(kernels))]))
            tile_spectra = [spectrum(term, fft_shape) for term in terms]
            yield _Tile(
                source, target, kept, fft_shape, tile_spectra, list(stages) if by_cell else None
            )

    def _corners(self, axis: int, span: slice) -> tuple[range, Array]:
        """The basis functions alive on a span, shaped to add a leading axis to the data."""
        functions, values = self._maps.axes[axis].active(self._pixels[axis][span])
        later = [1] * (self._ndim - 1 - axis)
        shaped = values.T.reshape(values.shape[1], *later, *[1] * axis, len(values), *later)
        return range(functions.start, functions.stop), shaped.astype(
            np.finfo(self._dtype).dtype, order="C"
        )
