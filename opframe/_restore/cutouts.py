"""The sample, as a blind estimator gets it."""

from collections.abc import Sequence

import numpy as np
from pylops import LinearOperator

from opframe._restore.find_blur.contract import Cutout
from opframe._restore.fourier import bending
from opframe._restore.noise.estimate import precision
from opframe._restore.noise.jpeg import compression_error
from opframe._restore.noise.model import Noise
from opframe._restore.observe.holes import fill
from opframe._restore.observe.placement import Placement
from opframe._restore.observe.sample import Sample
from opframe._types import Array, Shape

# JPEG's error is shared by the channels, and its blocks pass for sharp detail. So it is drowned in
# white noise of this many times its variance.
_DITHER = 6.0


def cut_out(
    sample: Sample, frame: int, noises: Sequence[Noise], placement: Placement, given: bool
) -> list[Cutout]:
    """One frame's windows, each as the mean of its channels, which all have the same blur.

    A noise level that was ``given`` is taken to be each channel's own.
    """
    correlation = float(np.mean([noise.correlation for noise in noises]))
    then, cutouts = placement.then, []
    lifted = then is not None and only_selects(then)
    compression = np.mean([compression_error(sample.plane(frame, c)) for c in range(len(noises))])
    dither, rng = np.sqrt(_DITHER * compression), np.random.default_rng(0)
    correlation /= 1 + _DITHER * bool(compression)
    for region, window in zip(sample.regions, sample.windows, strict=True):
        usable = np.asarray(window[frame].usable.all(axis=0))
        if not usable.any():
            continue
        variance = np.mean(
            [1 / precision(window[frame, c], noise)[usable] for c, noise in enumerate(noises)], 0
        )
        values = window[frame].values
        image = values.mean(axis=0, dtype=np.result_type(values, np.float64))
        if compression:
            image += dither * rng.standard_normal(image.shape)
        else:
            variance *= 1 / len(values) if given else _left_by_the_mean(values, usable)
        weights = np.zeros(usable.shape)
        weights[usable] = 1 / (variance + dither**2)
        if lifted:
            image, weights = _on_the_blurs_pixels(image, weights, then, placement.shape)
        image = fill(image, weights > 0)
        image.flags.writeable = weights.flags.writeable = False
        offset = placement.cut(region).offset
        cutouts.append(Cutout(image, weights, offset, correlation, None if lifted else then))
    if not cutouts:
        raise ValueError("y has no pixel that is usable in all of its channels")
    return cutouts


def _left_by_the_mean(channels: Array, usable: Array) -> float:
    """The share of the noise's variance; more than 1 / C where demosaicing has mixed them."""
    if len(channels) == 1:
        return 1.0
    finest = np.array([bending(bending(channel.real))[usable] for channel in channels])
    own, mean = np.median(finest**2), np.median(finest.mean(axis=0) ** 2)
    return float(np.clip(mean / own if own else 0, 1 / len(channels), 1))


def only_selects(then: LinearOperator) -> bool:
    """Whether ``then`` picks or scales pixels and never mixes them: it only leaves holes."""
    if np.dtype(then.dtype).kind == "c":
        return False
    rng = np.random.default_rng(0)
    probe, weights = rng.standard_normal(then.shape[1]), rng.random(then.shape[0])
    diagonal, probed = (
        then.rmatvec(weights * then.matvec(x)) for x in (np.ones_like(probe), probe)
    )
    return bool(np.allclose(probed, diagonal * probe, atol=1e-6 * np.abs(probed).max()))


def _on_the_blurs_pixels(
    image: Array, weights: Array, then: LinearOperator, shape: Shape
) -> tuple[Array, Array]:
    total = then.rmatvec(weights.ravel() * then.matvec(np.ones(then.shape[1])))
    values = np.divide(
        then.rmatvec((weights * image).ravel()), total, where=total > 0, out=0 * total
    )
    return values.reshape(shape), total.reshape(shape)
