"""What a prior is asked to solve, and the quadratic steps that most priors reduce to."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from opframe._restore import fourier
from opframe._restore.boxes import box_mean
from opframe._restore.fourier import inner
from opframe._restore.observe.holes import copy_nearest, fill
from opframe._restore.progress import Report
from opframe._restore.solve.exposure import Exposure
from opframe._restore.solve.statistics import SceneSummary
from opframe._types import Array, Region

# Data that are no picture give no first guess and a poor preconditioner, so steps count for less.
_EXTRA_STEPS = 4
# The side of the window over which photon noise counts as even.
_EVEN_NOISE = {1: 25, 2: 7, 3: 3}
# A pixel that gets less than this share of its light from inside the frame is not scaled up more.
_LEAST_LIT = 0.2
# In a scene this large the border, which alone is slow to settle, counts for little. Inner loops
# then stop at this fall of the objective per pixel.
_LARGE, _ENOUGH = 2**17, 0.003


class SceneProblem:
    """Find the scene x behind data, whose misfit is ``½ Σ precision · |H x − y|²``.

    It holds one channel of one tile, with a margin for the light that came from outside the frame.
    Values are in multiples of ``unit``, so that a typical pixel's noise is 1 for any image.

    Attributes:
        scene: The current estimate, margin included. It starts as the data themselves.
        frame: The index of the part of ``scene`` that the user gets.
        unit: What 1 is in the image's own units.
        strength: The user's factor on the prior; above 1 is smoother.
        error: The root-mean-square error that the best linear filter would leave.
        floor: The level below which the scene cannot lie, or None if it is signed.
        report: Takes the fraction of the work that is done.

    Example:
        >>> import numpy as np, opframe
        >>> class Flat:
        ...     def solve(self, problem):
        ...         return problem.pull_toward(problem.scene.mean(), 1 / problem.error**2, 20)
        >>> y = np.random.default_rng(0).normal(5, 1, (32, 32))
        >>> blur = opframe.ProductConvolution.from_psf(np.ones((3, 3)) / 9, y.shape)
        >>> bool(opframe.deconvolve(y, blur, prior=Flat()).image.std() < y.std())
        True
    """

    def __init__(
        self,
        exposures: Sequence[Exposure],
        statistics: SceneSummary,
        strength: float,
        report: Report,
    ) -> None:
        self.exposures, self.statistics = list(exposures), statistics
        self.strength, self.report = strength, report
        self.unit, self.floor = statistics.unit, statistics.floor
        self.error = statistics.error**0.5
        self.frame: Region = exposures[0].blur.frame
        self.precisions = [exposure.precision(exposure.smoothed()) for exposure in exposures]
        pairs = zip(exposures, self.precisions, strict=True)
        self.best = exposures[int(np.argmax([e.blur.response.energy * w.mean() for e, w in pairs]))]
        self.scene = self._first_guess()
        self.enough = _ENOUGH if self.scene.size > _LARGE else 0.0
        self._pull: Array | None = None
        self._symbols: dict[bool, Array] = {}

    def residuals(self, scene: Array) -> list[Array]:
        """What a scene leaves unexplained.

        Args:
            scene: Of the shape of ``self.scene``.

        Returns:
            For each frame of data, ``y − H scene``; 0 where the data are missing.
        """
        return [(e.data - e.blur.forward(scene)) * e.usable for e in self.exposures]

    def gradient(self, scene: Array) -> Array:
        """The gradient of the misfit.

        Args:
            scene: Where to take it; of the shape of ``self.scene``.

        Returns:
            An array of that shape.
        """
        pairs = zip(self.exposures, self.precisions, strict=True)
        terms = (e.blur.adjoint(e.weigh(w, e.blur.forward(scene) - e.data)) for e, w in pairs)
        return functools.reduce(np.add, terms)

    def pull_toward(self, target: Array | float, coupling: float, steps: int = 3) -> Array:
        """Move ``scene`` toward the minimum of ``misfit(x) + ½ coupling · ‖x − target‖²``.

        This is the misfit's proximal map, by preconditioned conjugate gradients.

        Args:
            target: A scene, or one level.
            coupling: The inverse of the variance by which x may differ from ``target``.
            steps: The number of iterations. A few are enough inside a loop.

        Returns:
            The new ``scene``.
        """
        linear = np.broadcast_to(coupling * target, self.scene.shape).astype(self.scene.dtype)
        self.descend(lambda x: coupling * x, coupling, linear, steps)
        return self.scene

    def reweight(self, scene: Array) -> None:
        """Give data with photon noise the variances that a scene predicts.

        This is Fisher scoring: at its fixed point the gradient is that of the Poisson likelihood.

        Args:
            scene: The best estimate so far.
        """
        if self.has_photon_noise:
            self.precisions = [e.precision(e.blur.forward(scene)) for e in self.exposures]
            self._pull = None

    def require_light(self, name: str) -> None:
        """Refuse data that are no real, blurred picture of light.

        Args:
            name: That of the prior which needs them to be.
        """
        if not self.best.blur.response.keeps_level or self.scene.dtype.kind == "c":
            raise ValueError(f"prior={name!r} needs real data that are a blurred picture of light")

    @property
    def has_photon_noise(self) -> bool:
        """Whether the noise grows with the level."""
        return any(exposure.noise.gain for exposure in self.exposures)

    @functools.cached_property
    def local_precision(self) -> Array | float:
        """On the scene, a smooth map of how far photon noise makes the precision differ from 1."""
        exposure = self.best
        if not exposure.noise.gain or exposure.blur.seen is None:
            return 1.0
        levels = copy_nearest(exposure.data.real + exposure.background, exposure.usable)
        for _ in range(2):
            levels = box_mean(levels, _EVEN_NOISE[levels.ndim])
        weight = _sampled_median(exposure.weights)
        return self.widened(1 / (exposure.noise.variance(levels) / weight + exposure.blur_variance))

    def widened(self, picture: Array) -> Array:
        """An array on the data's pixels, continued over the margin.

        Args:
            picture: Of the shape of the data.

        Returns:
            An array of the shape of ``scene``.
        """
        blur = self.best.blur
        sides = zip(blur.seen or (), blur.scene_shape, strict=True)
        return np.pad(picture, [(span.start, size - span.stop) for span, size in sides], "edge")

    def descend(
        self,
        penalty: Callable[[Array], Array],
        symbol: Array | float,
        target: Array | float,
        steps: int,
        tolerance: float = 0.0,
        local: bool = False,
    ) -> bool:
        """Move ``scene`` toward the minimum of ``misfit(x) + ½ xᵀ penalty(x) − xᵀ target``.

        Args:
            penalty: A symmetric, positive linear map, which returns a new array.
            symbol: Its approximate eigenvalues, on the grid of a real Fourier transform.
            target: The linear term, of the scene's type. An array is overwritten.
            steps: The most iterations to take.
            tolerance: Stop when an iteration lowers the objective by less than this per pixel.
            local: Whether the penalty is ``symbol`` times ``local_precision``.

        Returns:
            Whether the tolerance was reached.
        """
        local = local and np.ndim(self.local_precision) > 0
        inverse = self.data_symbol(local) + symbol
        inverse = np.reciprocal(np.maximum(inverse, 1e-9 * inverse.max()), dtype=self._real)
        del symbol
        if self._pull is None:
            self._pull = -self.gradient(self.scene)
        residual = np.asarray(target) if np.ndim(target) else np.full_like(self.scene, target)
        residual += self._pull
        residual -= penalty(self.scene)
        direction, size = None, 1.0
        for _ in range(steps * (_EXTRA_STEPS if self.best.blur.seen is None else 1)):
            if local:
                guess = np.sqrt(self.local_precision, dtype=residual.dtype)
                guess = fourier.filtered(np.divide(residual, guess, out=guess), inverse)
                guess /= np.sqrt(self.local_precision)
            else:
                guess = fourier.filtered(residual, inverse)
            size, before = inner(residual, guess), size
            if direction is not None:
                direction *= size / before
                guess += direction
            direction = guess
            from_data = self._normal(direction)  # First, since it needs the most memory.
            bent = penalty(direction)
            bent += from_data
            curvature = inner(direction, bent)
            if min(size, curvature) <= 0:
                return True
            step = size / curvature
            self._pull -= np.multiply(from_data, step, out=from_data)
            residual -= np.multiply(bent, step, out=bent)
            # A new array, since callers may hold the old one.
            self.scene = np.add(self.scene, np.multiply(direction, step, out=bent), out=bent)
            del from_data, bent
            if step * size < 2 * tolerance * residual.size:
                return True
        return False

    def data_symbol(self, local: bool = False) -> Array:
        """The misfit's approximate eigenvalues, with the field's average blur and precision.

        Args:
            local: Whether to divide the precision by ``local_precision`` first.

        Returns:
            An array on the grid of a real Fourier transform.
        """
        local = local and np.ndim(self.local_precision) > 0
        if local not in self._symbols:
            even = np.asarray(self.local_precision)[self.best.blur.seen] if local else 1.0
            pairs = zip(self.exposures, self.precisions, strict=True)
            axes = fourier.frequencies(self.scene.shape)
            terms = [e.blur.transfer() / e.colour(axes) * _typical(w, even) for e, w in pairs]
            self._symbols[local] = functools.reduce(np.add, terms).astype(self._real)
        return self._symbols[local]

    @property
    def _real(self) -> np.dtype[np.floating]:
        return np.finfo(self.scene.dtype).dtype

    def _normal(self, scene: Array) -> Array:
        pairs = zip(self.exposures, self.precisions, strict=True)
        return functools.reduce(
            np.add, (e.blur.adjoint(e.weigh(w, e.blur.forward(scene))) for e, w in pairs)
        )

    def _first_guess(self) -> Array:
        """The frame that keeps most detail, filled in and continued into the margin."""
        blur, data = self.best.blur, self.best.data
        if not blur.response.keeps_level:
            return np.zeros(blur.scene_shape, data.dtype)
        gain: Array | float = blur.response.gain
        if blur.lit is not None:
            shine = blur.forward(np.ones(blur.scene_shape, data.dtype)).real
            gain = np.maximum(shine, _LEAST_LIT * blur.response.gain)
        return self.widened(fill(data, self.best.usable) / gain)


def _typical(precision: Array, even: Array | float) -> float:
    """One precision to stand for a frame's, in which missing pixels count for nothing."""
    return _sampled_median(precision / even) * int(np.count_nonzero(precision)) / precision.size


def _sampled_median(values: Array) -> float:
    """That of the positive values, from a few thousand of them."""
    some = values.flat[:: values.size // 4096 | 1]
    some = some[some > 0] if some.any() else values[values > 0]
    return float(np.median(some)) if some.size else 0.0
