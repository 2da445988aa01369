"""Every boundary rule and product order, reduced to the one map that the engine computes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from opframe._linalg.maps import WeightMaps
from opframe._operators.boundary import Extent, extend, fold
from opframe._operators.engine import Engine
from opframe._types import Array, Region, Shape


@dataclass(frozen=True, eq=False)
class Plan:
    """The arguments of an `Engine`, and how the operator's input and output meet it.

    Attributes:
        extents: How the input is continued past its border.
        spreads: Whether the forward product is the engine's ``spread``, or else its ``gather``.
    """

    kernels: Array
    maps: WeightMaps
    pixels: Sequence[Array]
    start: Shape
    shape: Shape
    extents: Sequence[Extent]
    spreads: bool

    @classmethod
    def of(cls, kernels: Array, maps: WeightMaps, extents: Sequence[Extent], order: str) -> "Plan":
        if order == "weight-convolve":
            start, shape = tuple(e.start for e in extents), tuple(len(e.centres) for e in extents)
            return cls(kernels, maps, [e.source for e in extents], start, shape, extents, True)
        # The other order is the adjoint of this one, with mirrored kernels and all conjugated.
        mirrored = np.flip(kernels, tuple(range(1, kernels.ndim))).conj()
        if maps.dtype.kind == "c":
            maps = WeightMaps(np.conjugate(maps.coefficients), maps.axes)
        start = tuple(n - 1 - e.start for n, e in zip(kernels.shape[1:], extents, strict=True))
        shape = tuple(len(e.source) for e in extents)
        return cls(mirrored, maps, [e.centres for e in extents], start, shape, extents, False)

    @cached_property
    def engine(self) -> Engine:
        return Engine(self.kernels, self.maps, self.pixels, self.start, self.shape)

    def forward(self, image: Array) -> Array:
        return self.run(self.spreads, extend(image, self.extents))

    def backward(self, image: Array) -> Array:
        return fold(self.run(not self.spreads, image), self.extents)

    def run(self, spread: bool, image: Array) -> Array:
        return self.engine.spread(image) if spread else self.engine.gather(image)

    def part(self, spread: bool, wanted: Region) -> tuple["Plan", Region]:
        """The plan for one block of the engine's result, and the block of input that it needs."""
        sources, targets = [], []
        for axis, span in enumerate(wanted):
            reach, start = self.kernels.shape[1 + axis] - 1, self.start[axis]
            if spread:
                first, size = span.start + start - reach, len(self.pixels[axis])
            else:
                first, size = span.start - start, self.shape[axis]
            needed = slice(max(first, 0), min(first + span.stop - span.start + reach, size))
            sources.append(needed if spread else span)
            targets.append(span if spread else needed)
        part = replace(
            self,
            pixels=[index[source] for index, source in zip(self.pixels, sources, strict=True)],
            start=tuple(
                s + t.start - x.start for s, t, x in zip(self.start, targets, sources, strict=True)
            ),
            shape=tuple(target.stop - target.start for target in targets),
            extents=(),
        )
        return part, tuple(sources if spread else targets)
