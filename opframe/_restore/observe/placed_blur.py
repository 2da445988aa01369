"""An operator as the solvers see it: a map from a scene, margin included, to one frame of data."""

import functools
from dataclasses import dataclass

import numpy as np
from pylops import LinearOperator

from opframe._operators.product_convolution import ProductConvolution
from opframe._restore import fourier
from opframe._restore.observe.blockwise import Blockwise, suits_blocks
from opframe._restore.observe.response import Response
from opframe._types import Array, Region, Shape


@dataclass(eq=False)
class PlacedBlur:
    """One operator, placed on a scene.

    Attributes:
        operator: Maps ``scene[support]`` to the data.
        scene_shape: The shape of the unknown, margin included.
        data_shape: The shape of the data.
        support: The part of the scene that reaches the data.
        frame: The part of the scene that the caller gets.
        seen: The part of the scene that the data picture, if they picture one.
        anchor: Where on the scene the first pixel of the operator's whole field would lie.
        lit: If the scene is dark in parts of ``support``, a mask of the rest.
    """

    operator: LinearOperator
    scene_shape: Shape
    data_shape: Shape
    support: Region
    frame: Region
    seen: Region | None
    anchor: Shape
    lit: Array | None = None

    def forward(self, scene: Array) -> Array:
        if self.lit is not None:
            scene = scene * self.lit
        if self._blockwise and scene.dtype.kind != "c":
            return self._blockwise.forward(scene[self.support])
        if self._spectrum is not None and scene.dtype.kind != "c":
            spectrum = fourier.transform(scene)
            spectrum *= self._spectrum
            return fourier.invert(spectrum, self.scene_shape, self.seen)
        data = self.operator.matvec(scene[self.support].ravel())
        # A copy, since an operator may hand back its input, and callers write to the result.
        return data.reshape(self.data_shape).astype(scene.dtype)

    def adjoint(self, data: Array) -> Array:
        if self._blockwise and data.dtype.kind != "c":
            scene = np.zeros(self.scene_shape, data.dtype)
            self._blockwise.adjoint(data, scene[self.support])
        elif self._spectrum is not None and data.dtype.kind != "c":
            spectrum = fourier.transform(data, self.scene_shape, self.seen)
            # Conjugating twice lets both directions share one spectrum.
            np.conjugate(spectrum, out=spectrum)
            spectrum *= self._spectrum
            scene = fourier.invert(np.conjugate(spectrum, out=spectrum), self.scene_shape)
        else:
            scene = np.zeros(self.scene_shape, data.dtype)
            reached = scene[self.support]
            reached[...] = self.operator.rmatvec(data.ravel()).reshape(reached.shape)
        if self.lit is not None:
            scene *= self.lit
        return scene

    def transfer(self) -> Array:
        """|Ĥ|² on the scene's own grid."""
        if self._spectrum is not None:
            return np.abs(self._spectrum) ** 2
        return self.response.transfer(self.scene_shape)

    @functools.cached_property
    def response(self) -> Response:
        if self._is_real_convolution:
            return Response.of_convolution(self.operator)
        flat = np.ones(self.scene_shape, np.result_type(self.operator.dtype, np.float32))
        return Response.probed(self.forward, self.adjoint, flat, self.seen is not None)

    @property
    def _is_real_convolution(self) -> bool:
        return isinstance(self.operator, ProductConvolution) and self.operator.dtype.kind != "c"

    @functools.cached_property
    def _psf(self) -> Array | None:
        """That of a stationary blur whose margin lets it act as one periodic convolution."""
        operator = self.operator
        if not (self._is_real_convolution and operator.stationary and self.seen is not None):
            return None
        if operator.boundary != "valid":
            return None
        return np.asarray(operator.psf_at(np.zeros(len(self.scene_shape))), operator.dtype)

    @functools.cached_property
    def _spectrum(self) -> Array | None:
        if self._psf is None:
            return None
        return fourier.spectra(self._psf, self.operator.origin, self.scene_shape)

    @functools.cached_property
    def _blockwise(self) -> Blockwise | None:
        if self._psf is None or not suits_blocks(self.data_shape, self._psf.shape):
            return None
        return Blockwise(self._psf, self.data_shape)
