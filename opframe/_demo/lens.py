"""A simulated lens, whose softness and astigmatism change from shot to shot."""

import numpy as np

from opframe._operators.product_convolution import ProductConvolution
from opframe._types import Array, Shape

_RADIUS = 10
_NODES = 3


def lens_blur(dims: Shape, width: float, astigmatism: float, angle: float) -> ProductConvolution:
    """An elliptical Moffat profile, which grows towards the corners and down the frame.

    Args:
        dims: The frame.
        width: The profile's FWHM in the middle of the frame, in pixels.
        astigmatism: The logarithm of how much one axis is stretched and the other squeezed.
        angle: The direction of the stretch, in radians.
    """
    field = np.linspace(-1, 1, _NODES)
    psfs = [
        [_moffat(width * (1 + 0.1 * (y * y + x * x + y)), astigmatism, angle) for x in field]
        for y in field
    ]
    nodes = [np.linspace(0, length - 1, _NODES) for length in dims]
    return ProductConvolution.from_psf_grid(psfs, nodes, dims, boundary="reflect")


def _moffat(width: float, astigmatism: float, angle: float) -> Array:
    y, x = np.mgrid[-_RADIUS : _RADIUS + 1, -_RADIUS : _RADIUS + 1]
    turned = (x + 1j * y) * np.exp(-1j * angle)
    distance = np.hypot(turned.real / np.exp(astigmatism), turned.imag * np.exp(astigmatism))
    profile = (1 + (2 ** (1 / 3) - 1) * (2 * distance / width) ** 2) ** -3
    return profile / profile.sum()
