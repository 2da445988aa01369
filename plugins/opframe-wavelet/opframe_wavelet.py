"""A representation of low-rank operators in an orthogonal wavelet basis."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import pywt
from numpy.typing import NDArray

from opframe import LowRank
from opframe.plugins import Domain, Factors, Plugin, hookimpl

OPFRAME_API = 1


class WaveletDomain:
    """T(H) = W H Wᵀ for LowRank operators, so that constraints act on wavelet coefficients."""

    def __init__(
        self, dims: Sequence[int], dimsd: Sequence[int], wavelet: str, levels: int
    ) -> None:
        self.dims, self.dimsd, self.wavelet, self.levels = (
            tuple(dims),
            tuple(dimsd),
            wavelet,
            levels,
        )
        if not pywt.Wavelet(wavelet).orthogonal:
            raise ValueError(f"wavelet {wavelet!r} is not orthogonal, so distances would be wrong")
        if levels < 1 or any(size % 2**levels for size in (*dims, *dimsd)):
            raise ValueError(
                f"levels = {levels} must be positive, and halve {dims} and {dimsd} evenly"
            )

    @classmethod
    def for_family(cls, operators: Sequence[Any], wavelet: str = "db2", levels: int = 2) -> Self:
        return cls(operators[0].dims, operators[0].dimsd, wavelet, levels)

    def domains(self) -> tuple[list[Domain], list[Domain]]:
        return [Domain(self.dimsd)], [Domain(self.dims)]

    def factors(self, operator: Any) -> list[Factors]:
        if not isinstance(operator, LowRank):
            raise TypeError(f"a LowRank is needed, not a {type(operator).__name__}")
        if (operator.dims, operator.dimsd) != (self.dims, self.dimsd):
            raise ValueError(f"its shapes are not the family's {self.dims} and {self.dimsd}")
        return [
            Factors(
                self._analyse(operator.left, self.dimsd), self._analyse(operator.right, self.dims)
            )
        ]

    def operator(self, blocks: Sequence[Factors]) -> LowRank:
        left = self._synthesise(blocks[0].left, self.dimsd)
        return LowRank(
            left, self._synthesise(blocks[0].right, self.dims), dims=self.dims, dimsd=self.dimsd
        )

    def core_gradient(
        self, blocks: Sequence[Factors], u: NDArray[Any], v: NDArray[Any]
    ) -> list[NDArray[Any]]:
        outputs = self._analyse(v.conj(), self.dimsd).T @ blocks[0].left
        return [np.outer(outputs, self._analyse(u, self.dims).T @ blocks[0].right).conj()]

    def state(self) -> dict[str, Any]:
        return dict(vars(self))

    def _analyse(self, columns: Any, dims: tuple[int, ...]) -> NDArray[Any]:
        packed = self._pack(np.asarray(columns).reshape(*dims, -1))[0]
        return packed.reshape(len(columns), -1)

    def _synthesise(self, columns: NDArray[Any], dims: tuple[int, ...]) -> NDArray[Any]:
        packed = columns.reshape(*dims, -1)
        bands = pywt.array_to_coeffs(packed, self._pack(packed)[1])
        return pywt.waverecn(bands, self.wavelet, "periodization", range(len(dims))).reshape(
            columns.shape
        )

    def _pack(self, images: NDArray[Any]) -> tuple[NDArray[Any], Any]:
        """The coefficients in one array, coarsest in the first corner, and where each band lies."""
        axes = range(images.ndim - 1)
        bands = pywt.wavedecn(images, self.wavelet, "periodization", self.levels, axes)
        return pywt.coeffs_to_array(bands, axes=axes)


@hookimpl
def opframe_representations() -> Iterator[Plugin]:
    yield Plugin("wavelet", WaveletDomain)
