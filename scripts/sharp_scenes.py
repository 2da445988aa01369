"""The sharp scenes that the built-in tables and networks learn from. None is from a benchmark."""

from importlib.metadata import distribution
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pywt
import scipy.ndimage
from PIL import Image, ImageDraw
from skimage import color, data, transform

PHOTOGRAPHS = ("chelsea", "coffee", "coins", "moon", "rocket", "text")
COLOUR_PHOTOGRAPHS = ("kodim23", "monarch", "sail", "tulips")
# In Debian 12's lomiri-wallpapers-16.04 and -20.04, mate-backgrounds, plasma-workspace-wallpapers.
BACKGROUNDS = (
    "Bridge_*", "Dragonfly_*", "Picture_0B_*", "Picture_1A_*", "Wine_*", "aitzgorri_*", "free_*",
    "friends_*", "greentock_*", "life_*", "picosdeeuropa_*", "sunset_*", "mate/*/Elephants",
    "mate/*/Blinds", "mate/*/Dune", "mate/*/GreenMeadow", "mate/*/RainDrops", "mate/*/Wood",
    "mate/*/YellowFlower",
)  # fmt: skip
WALLPAPERS = (
    "BytheWater", "ColdRipple", "ColorfulCups", "EveningGlow", "FallenLeaf", "Grey",
    "OneStandsOut", "Path",
)  # fmt: skip
HEIGHTS = (160, 200, 260, 340, 450)


def photographs() -> list[np.ndarray]:
    """At half their size, where the cameras' own blur is under half a pixel."""
    images = [getattr(data, name)() for name in PHOTOGRAPHS]
    images += [data.stereo_motorcycle()[0], pywt.data.ascent(), pywt.data.aero()]
    folder = distribution("sporco").locate_file("sporco/data")
    images += [iio.imread(f"{folder}/{name}.png")[..., :3] for name in COLOUR_PHOTOGRAPHS]
    greys = [color.rgb2gray(image) if image.ndim == 3 else image / 255 for image in images]
    even = [grey[: len(grey) // 2 * 2, : grey.shape[1] // 2 * 2] for grey in greys]
    return [transform.downscale_local_mean(grey, 2) for grey in even]


def wallpapers(share: Path) -> list[np.ndarray]:
    """More photographs, each at several sizes, from the folder that Debian installs them in."""
    patterns = [f"backgrounds/{name}.jpg" for name in BACKGROUNDS]
    patterns += [f"wallpapers/{name}/contents/images/2560x1600.jpg" for name in WALLPAPERS]
    images = []
    for pattern in patterns:
        if not (paths := sorted(share.glob(pattern))):
            raise SystemExit(f"{share / pattern} is missing; see BACKGROUNDS in {__file__}")
        grey = Image.open(paths[0]).convert("F")
        images += [np.array(grey.reduce(min(grey.size) // rows)) / 255 for rows in HEIGHTS]
    return images


def leaves(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Discs, boards and strokes of all sizes that hide each other, under uneven light."""
    canvas = Image.new("F", (3 * shape[1], 3 * shape[0]), 0.5)
    draw, tilt, order = ImageDraw.Draw(canvas), rng.uniform(0, np.pi), rng.uniform(0, 1) ** 2
    sizes = rng.uniform(3, 15) / np.sqrt(rng.uniform(0.001, 1, rng.integers(100, 2000)))
    shares = rng.dirichlet(np.ones(3))
    for size in sizes:
        centre, level = rng.uniform(0, canvas.size), rng.random()
        angle, kind = (
            tilt + np.pi / 2 * rng.integers(2) + order * rng.normal(),
            rng.choice(3, p=shares),
        )
        if kind == 0:
            draw.ellipse([*centre - size, *centre + size], level)
        else:
            reach = size * (1, 5)[kind - 1] * np.array([np.cos(angle), np.sin(angle)])
            width = size if kind == 1 else rng.uniform(2, 12)
            draw.line([*centre - reach, *centre + reach], level, round(width))
    image = np.array(canvas.reduce(3))
    return image + rng.uniform(0, 0.15) * grain(rng, shape, 100, rng.uniform(1.5, 3.5))


def grain(rng: np.random.Generator, shape: tuple[int, ...], size: float, fall: float) -> np.ndarray:
    """A Gaussian field whose power is flat up to one cycle in ``size`` pixels, and then falls."""
    axes = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")
    amplitude = (1 + size**2 * sum(axis**2 for axis in axes)) ** (-fall / 4)
    field = np.fft.ifftn(amplitude * np.fft.fftn(rng.standard_normal(shape))).real
    return (field - field.mean()) / field.std()


def points(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """From a few stars or beads to a crowd."""
    present = rng.random(shape) < 10 ** rng.uniform(-1.9, -0.6) * 0.1 ** (len(shape) - 0.7)
    return present * 10 ** rng.uniform(0, 1.3, shape)


def texture(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Homogeneous and grainy, like gravel or cloth."""
    size = np.exp(rng.uniform(np.log(5), np.log(80)))
    field = np.tanh(rng.uniform(0.3, 1.5) * grain(rng, shape, size, rng.uniform(2.2, 4.2)))
    return scipy.ndimage.gaussian_filter(field, rng.uniform(0, 0.6))


def galaxies(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Exponential discs of many sizes and tilts, and a few stars."""
    pixels, image = np.indices(shape).T, np.zeros(shape)
    typical = rng.uniform(0.6, 2.0)
    for _ in range(rng.integers(10, 80)):
        size = typical * rng.lognormal(0, 0.6) if rng.random() < 0.85 else 0.25
        tilt = np.linalg.qr(rng.standard_normal((2, 2)))[0] * [1, rng.uniform(1, 2.5)]
        disc = np.exp(-np.linalg.norm((pixels - rng.uniform(0, shape)) @ tilt, axis=-1) / size).T
        image += size * rng.lognormal(0, 1) * disc / disc.sum()
    return image


def cells(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Mottled bodies, walls, filaments and puncta, with some haze and a softness of their own."""
    ndim = len(shape)
    # A stack's planes may lie further apart than its pixels.
    squash = np.r_[rng.uniform(1, 3) if ndim == 3 else 1, np.ones(ndim - 1)]
    pixels, radius = np.indices(shape).T * squash, np.exp(rng.uniform(np.log(4), np.log(25)))
    bodies, walls = np.zeros((2, *shape))
    room = np.prod(shape * squash) / (2 * radius) ** ndim
    for _ in range(int(np.clip(room * rng.uniform(0.05, 0.5), 2, 40))):
        tilt = np.linalg.qr(rng.standard_normal((ndim, ndim)))[0] * rng.uniform(0.7, 1.3, ndim)
        depth = radius - np.linalg.norm((pixels - rng.uniform(0, shape) * squash) @ tilt, axis=-1).T
        depth += 0.1 * radius * grain(rng, shape, 8 * radius, ndim + 4)
        brightness = rng.lognormal(0, 0.4)
        bodies += brightness * np.clip(depth / radius, 0, 1) ** rng.uniform(0.05, 0.8)
        walls += brightness * np.exp(-((depth / rng.uniform(0.7, 1.5)) ** 2))
    mottle = grain(rng, shape, rng.uniform(8, 40), ndim + rng.uniform(0.5, 2))
    filaments = np.exp(-((grain(rng, shape, rng.uniform(40, 120), ndim + 4) / 0.1) ** 2))
    puncta = sum(
        scipy.ndimage.gaussian_filter(1.0 * (rng.random(shape) < 0.001), size / squash)
        * (2.5 * size) ** ndim
        for size in (0.6, 1.0, 1.6)
    )
    amounts = rng.lognormal(0, 0.7, 3) * (rng.random(3) < 0.35)
    image = bodies * np.exp(rng.uniform(0.05, 0.4) * mottle) + amounts[0] * walls
    image += (amounts[1] * filaments + 3 * amounts[2] * puncta) * (0.2 + bodies)
    if ndim == 2:  # Cells and fibres often line up.
        turn = np.linalg.qr(rng.standard_normal((2, 2)))[0]
        stretch = turn * np.exp(rng.normal(0, 0.2) * np.array([1, -1])) @ turn.T
        image = scipy.ndimage.affine_transform(image, stretch, mode="reflect").clip(0)
    haze = scipy.ndimage.gaussian_filter(image, rng.uniform(3, 10) / squash)
    image = scipy.ndimage.gaussian_filter(image, rng.uniform(0.3, 0.7) / squash)
    image += rng.uniform(0, 1) * haze
    return image + rng.uniform(0, 0.03) * np.sqrt(image * image.mean()) * rng.standard_normal(shape)


def reflectors(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Signed spikes, as in a seismic trace."""
    return rng.standard_normal(shape) * (rng.random(shape) < 10 ** rng.uniform(-1.7, 0))


def steps(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Levels that change at random places."""
    return np.cumsum(rng.standard_normal(shape) * (rng.random(shape) < rng.uniform(0.02, 0.2)))
