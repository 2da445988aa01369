"""The data term, and the quadratic problems that every prior reduces to."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft

from opframe._restore.blur import Blur
from opframe._restore.fourier import inner
from opframe._restore.noise import fill
from opframe._types import Array

# A pixel expected to hold fewer photons than this is weighted as if it held this many.
_FEWEST_PHOTONS = 0.2


class Misfit:
    """``½ Σ_f ‖H_f x − y_f‖²``, weighted by inverse variances, with the current scene x.

    Args:
        blurs: The H_f, on one scene.
        data: The y_f.
        precisions: Their inverse variances; 0 where data are missing.
        photons: For Poisson data, each frame's background and the signal of one photon.
    """

    def __init__(
        self,
        blurs: Sequence[Blur],
        data: Sequence[Array],
        precisions: Sequence[Array],
        photons: Sequence[tuple[Array, float]] | None = None,
    ) -> None:
        self.blurs, self.data, self.precisions = list(blurs), list(data), list(precisions)
        self.photons = photons
        self.frame = blurs[0].frame
        self.scene = self._first_guess()
        self._transfers = [blur.transfer(self.scene.shape) for blur in blurs]
        self.refresh()

    def refresh(self) -> None:
        """Recompute what depends on the scene, the data and their precisions."""
        frames = zip(self.blurs, self.data, self.precisions, strict=True)
        pulls = [blur.adjoint(w * (y - blur.forward(self.scene))) for blur, y, w in frames]
        self._pull = sum(pulls[1:], pulls[0])
        typical = map(typical_precision, self.precisions)
        self.symbol = np.asarray(sum(w * t for w, t in zip(typical, self._transfers, strict=True)))

    def reweight(self, scene: Array) -> None:
        """Give Poisson data the variances that ``scene`` predicts.

        This is Fisher scoring: at its fixed point the gradient is that of the Poisson likelihood.
        """
        if self.photons is None:
            return
        for index, (background, photon) in enumerate(self.photons):
            mean = self.blurs[index].forward(scene) + background
            variance = photon * np.maximum(mean, _FEWEST_PHOTONS * photon)
            self.precisions[index] = (self.precisions[index] > 0) / variance
        self.refresh()

    def descend(
        self,
        penalty: Callable[[Array], Array],
        penalty_symbol: Array | float,
        target: Array | float,
        steps: int,
        tolerance: float = 0.0,
    ) -> bool:
        """Move the scene toward the minimum of ``misfit + ½ xᵀ penalty(x) − xᵀ target``.

        The method is conjugate gradients, preconditioned with the field's average blur.

        Args:
            penalty: A symmetric, positive linear map.
            penalty_symbol: Its approximate eigenvalues, on the grid of a real transform.
            target: The linear term.
            steps: The most iterations to take.
            tolerance: Stop when an iteration lowers the objective by less than this per pixel.

        Returns:
            Whether the tolerance was reached.
        """
        symbol = self.symbol + penalty_symbol
        inverse = (1 / np.maximum(symbol, 1e-9 * symbol.max())).astype(self.scene.dtype)
        residual = self._pull + target - penalty(self.scene)
        direction, size = np.zeros_like(residual), 1.0
        for _ in range(steps):
            guess = scipy.fft.irfftn(scipy.fft.rfftn(residual) * inverse, residual.shape)
            size, before = inner(residual, guess), size
            direction = guess + size / before * direction
            from_data = self._normal(direction)
            bent = from_data + penalty(direction)
            curvature = inner(direction, bent)
            if min(size, curvature) <= 0:
                return True
            step = size / curvature
            self.scene = self.scene + step * direction
            self._pull -= step * from_data
            residual -= step * bent
            if step * size < 2 * tolerance * residual.size:
                return True
        return False

    def _normal(self, scene: Array) -> Array:
        pairs = zip(self.blurs, self.precisions, strict=True)
        terms = [blur.adjoint(precision * blur.forward(scene)) for blur, precision in pairs]
        return sum(terms[1:], terms[0])

    def _first_guess(self) -> Array:
        best = int(np.argmax([np.count_nonzero(precision) for precision in self.precisions]))
        blur, data = self.blurs[best], self.data[best]
        if blur.seen is None or blur.gain**2 < 0.01 * blur.transfer((8,) * data.ndim).max():
            return np.zeros(blur.scene_shape, data.dtype)
        sides = zip(blur.seen, blur.scene_shape, strict=True)
        margins = [(span.start, size - span.stop) for span, size in sides]
        return np.pad(fill(data, self.precisions[best] > 0) / blur.gain, margins, "edge")


def typical_precision(precision: Array) -> float:
    """One inverse variance to stand for a frame's, in which missing pixels count for nothing."""
    known = precision[precision > 0]
    return float(np.median(known)) * known.size / precision.size if known.size else 0.0
