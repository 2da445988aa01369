"""Run an estimator alone, on data whose noise it is told."""

import numpy as np
import scipy.ndimage
from restore.scenes import distance

from opframe._restore.find_blur.contract import Cutout
from opframe._restore.find_blur.finder import BlurFinder


def find(y, model, noise, usable=True, correlation=0.0, estimator="auto", **options):
    """``options`` are those of ``estimate_blur``."""
    usable = np.broadcast_to(usable, y.shape)
    nearest = scipy.ndimage.distance_transform_edt(~usable, return_indices=True)[1]
    cutout = Cutout(y[tuple(nearest)], usable / noise**2, (0,) * y.ndim, correlation)
    found = BlurFinder(model, estimator, options.pop("widen", 1), **options).find(
        [[cutout]], lambda fraction: None
    )
    return Found(found, np.array(y.shape) // 2)


class Found:
    def __init__(self, found, middle):
        (self.operator,), (self.weights,) = found.operators, found.weights
        self.psf, self.diagnostics = self.operator.psf_at(middle), found.diagnostics

    def error(self, psf):
        return distance(self.psf, psf)

    def widening(self, psf):
        """Its width over that of a 2-D PSF."""
        return np.linalg.norm(psf) / np.linalg.norm(self.psf)


def cutout(y, noise, usable=True):
    return Cutout(y, np.broadcast_to(usable, y.shape) / noise**2, (0, 0))


def widths(psf):
    """The deviation along each axis."""
    offsets = np.indices(psf.shape) - len(psf) // 2
    return np.sqrt(np.sum(offsets**2 * psf, axis=(1, 2)))
