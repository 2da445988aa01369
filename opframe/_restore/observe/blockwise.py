"""The convolution of a large picture with a small kernel, in blocks that fit the cache."""

import itertools

import numpy as np
import scipy.fft

from opframe._parallel import thread_map
from opframe._restore import fourier
from opframe._types import Array, Shape

_SIDE = 288
# Blocks pay if there are this many, and each is this many kernels wide.
_FEWEST_BLOCKS, _FEWEST_KERNELS = 4, 5


def suits_blocks(shape: Shape, kernel_shape: Shape) -> bool:
    large = len(shape) == 2 and shape[0] * shape[1] >= _FEWEST_BLOCKS * _SIDE**2
    return large and _FEWEST_KERNELS * max(kernel_shape) <= _SIDE


class Blockwise:
    """A real kernel's "valid" convolution, for results of the given ``shape``, and its adjoint."""

    def __init__(self, kernel: Array, shape: Shape) -> None:
        self._shape, self._reach = shape, np.subtract(kernel.shape, 1)
        counts = -(-(shape + self._reach) // (_SIDE - self._reach))
        sides = -(-(shape + self._reach) // counts) + self._reach
        self._block = tuple(scipy.fft.next_fast_len(int(side), real=True) for side in sides)
        self._spectra = scipy.fft.fft2(np.array([kernel, np.flip(kernel)]), self._block)

    def forward(self, scene: Array) -> Array:
        data = np.empty(self._shape, scene.dtype)
        self._convolve(scene, 0 * self._reach, self._spectra[0], data)
        return data

    def adjoint(self, data: Array, out: Array) -> None:
        self._convolve(data, self._reach, self._spectra[1], out)

    def _convolve(self, source: Array, padding: Array, spectrum: Array, out: Array) -> None:
        """By overlap-save, with ``padding`` zeros before the source and any number after it."""
        steps = self._block - self._reach

        def fill(pair: list[Shape]) -> None:
            # One complex transform is faster than two real ones.
            both = np.zeros(self._block, np.result_type(source, np.complex64))
            for corner, half in zip(pair, (both.real, both.imag), strict=False):
                first = corner - padding
                part = source[tuple(map(slice, first.clip(0), first + self._block))]
                half[fourier.box((-first).clip(0).tolist(), part.shape)] = part
            both = scipy.fft.fft2(both, overwrite_x=True)
            both *= spectrum
            both = scipy.fft.ifft(both, axis=0, overwrite_x=True)[self._reach[0] :]
            both = scipy.fft.ifft(both, overwrite_x=True)[:, self._reach[1] :]
            for corner, half in zip(pair, (both.real, both.imag), strict=False):
                target = out[fourier.box(corner, steps)]
                target[...] = half[: target.shape[0], : target.shape[1]]

        corners = list(itertools.product(*map(range, (0, 0), out.shape, steps)))
        list(thread_map(fill, (corners[k : k + 2] for k in range(0, len(corners), 2))))
