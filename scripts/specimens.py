"""Simulated fluorescent specimens in 2-D, of as many kinds as a microscopist meets."""

import numpy as np
import scipy.ndimage
import scipy.spatial
from PIL import Image, ImageDraw

Shape = tuple[int, int]
smoothed = scipy.ndimage.gaussian_filter


def between(rng: np.random.Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(low * (high / low) ** rng.random())


def mottle(rng: np.random.Generator, shape: Shape, size: float, fall: float) -> np.ndarray:
    """A Gaussian field whose power is flat up to one cycle in ``size`` pixels, and then falls."""
    squares = np.add.outer(np.fft.fftfreq(shape[0]) ** 2, np.fft.rfftfreq(shape[1]) ** 2)
    noise = rng.standard_normal((*squares.shape, 2)) @ [1, 1j]
    field = np.fft.irfft2(noise * (1 + size**2 * squares) ** (-fall / 4), shape)
    return (field - field.mean()) / field.std()


def texture(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """A positive factor: grainy, clumped or veined."""
    field = mottle(rng, shape, between(rng, 6, 50), rng.uniform(2, 4.5))
    field = (field, np.tanh(2 * field), 1.5 * (0.8 - np.abs(field)))[rng.integers(3)]
    return np.exp(between(rng, 0.04, 0.45) * field)


def profile(rng: np.random.Generator, depth: np.ndarray, radius: float, form: float) -> np.ndarray:
    """A body's light at some depth inside it: a slab at a ``form`` of 0, and a ball at 1."""
    inside = np.clip(depth + 0.5, 0, 1)
    dome = np.sqrt(1 - (1 - np.clip((depth + 0.5) / radius, 0, 1)) ** 2)
    return inside * dome ** (form * rng.uniform(0.8, 1.2))


def bodies(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Nuclei with their nucleoli, at times in a cytoplasm, or rods and rings."""
    radius, long = between(rng, 3, 45), between(rng, 1.2, 1.8 if rng.random() < 0.85 else 6)
    count = int(np.clip(np.prod(shape) / radius**2 * between(rng, 0.01, 0.25), 2, 90))
    rough = mottle(rng, shape, 8 * radius, 5)
    form, rim = rng.choice([0, 0.3, 0.6, 1, 1, 1.5]), rng.exponential(1) * (rng.random() < 0.25)
    halo, spread = between(rng, 0.1, 0.8) * (rng.random() < 0.45), rng.uniform(1.8, 3.5)
    (nuclei, plasm), pixels = np.zeros((2, *shape)), np.indices(shape)
    wobble, taper = between(rng, 0.01, 0.12), rng.uniform(0.3, 2.5)
    for _ in range(count):
        size, centre = radius * rng.lognormal(0, 0.2), rng.uniform(0, shape)
        reach = size * long * (1.5 * spread if halo else 1.3)
        box = tuple(slice(max(int(c - reach), 0), int(c + reach) + 1) for c in centre)
        turned = (pixels[1][box] - centre[1] + 1j * (pixels[0][box] - centre[0])) * 1j ** (
            4 * rng.random()
        )
        distance = np.hypot(turned.real / rng.uniform(1, long), turned.imag)
        depth, light = size - distance + wobble * size * rough[box], rng.lognormal(0, 0.35)
        body = profile(rng, depth, size, form) + rim * np.exp(-((depth - 0.7) ** 2))
        nuclei[box] = np.maximum(nuclei[box], light * body)
        if halo:
            depth = size * (spread + 0.4 * rough[box]) - distance
            thickness = 0.12 + np.clip(depth / (size * spread), 0, 1) ** taper
            plasm[box] = np.maximum(plasm[box], light * np.clip(depth, 0, 1) * thickness)
    nucleoli = np.clip(3 * (mottle(rng, shape, 1.5 * radius, 7) - 1.4), 0, 1)
    nuclei *= texture(rng, shape) * (1 + rng.uniform(-0.5, 0.7) * nucleoli)
    return nuclei * rng.choice([1, 1, 1, -0.5 * halo or 1]) + 2 * halo * plasm * texture(rng, shape)


def filaments(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Fibres, tubules and neurites, from tangled to aligned."""
    bend, order, heading = between(rng, 0.003, 0.15), between(rng, 0.1, 3), rng.uniform(0, np.pi)
    image = np.zeros(shape)
    for width in (0.3, between(rng, 0.5, 1.2), between(rng, 1, 2.5))[: rng.integers(1, 4)]:
        count, length = (
            max(round(between(rng, 4, 200) * 0.3 / width), 2),
            int(between(rng, 40, 300)),
        )
        angles = heading + order * rng.standard_normal((count, 1))
        angles = angles + bend * np.cumsum(rng.standard_normal((count, length)), axis=1)
        starts = rng.uniform(0, shape, (count, 2)) @ [1j, 1]
        paths = starts[:, None] + 0.5 * np.cumsum(np.exp(1j * angles), axis=1)
        light = rng.lognormal(0, 0.7, (count, 1)) * np.hanning(length) ** 0.5
        image += width**1.3 * smoothed(splat(paths.ravel(), light.ravel(), shape), width)
    return image * texture(rng, shape)


def splat(places: np.ndarray, light: np.ndarray, shape: Shape) -> np.ndarray:
    """Points at x + iy, each shared among its four pixels. The field wraps round."""
    image, row, column = np.zeros(shape), np.floor(places.imag), np.floor(places.real)
    for rows, columns in ((row + i, column + j) for i in (0, 1) for j in (0, 1)):
        shares = (1 - np.abs(places.imag - rows)) * (1 - np.abs(places.real - columns))
        np.add.at(
            image, (rows.astype(int) % shape[0], columns.astype(int) % shape[1]), light * shares
        )
    return image


def puncta(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Vesicles and granules of several sizes, in clusters."""
    image, crowd = np.zeros(shape), np.exp(rng.uniform(0, 1.5) * mottle(rng, shape, 80, 5)).ravel()
    typical, count = between(rng, 0.3, 1.3), between(rng, 15, 400)
    for size, share in ((0.7, 0.4), (1, 0.4), (1.6, 0.15), (2.5, 0.05)):
        chosen = rng.choice(crowd.size, rng.poisson(count * share), p=crowd / crowd.sum())
        places = np.transpose(np.divmod(chosen, shape[1])) + rng.random((len(chosen), 2))
        layer = splat(places @ [1j, 1], rng.lognormal(0, 0.7, len(chosen)), shape)
        image += size**2 * smoothed(layer, size * typical)
    return image


def tissue(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """The walls or the fillings of packed cells of uneven size."""
    size, pixels = between(rng, 7, 35), np.indices(shape).reshape(2, -1).T
    grid = np.mgrid[: shape[0] + size : size, : shape[1] + size : size].reshape(2, -1).T
    seeds = grid + size * rng.uniform(0.15, 0.4) * rng.standard_normal(grid.shape)
    seeds = seeds[rng.random(len(seeds)) < rng.uniform(0.6, 1)]
    warp = np.transpose([mottle(rng, shape, 100, 6).ravel() for _ in range(2)])
    distances, owners = scipy.spatial.KDTree(seeds).query(pixels + rng.uniform(0, 6) * warp, 3)
    rounding = between(rng, 0.1, 0.15 * size)
    gaps = (distances[:, 1:] - distances[:, :1]) / 2
    depth = -rounding * np.logaddexp(*-gaps.T / rounding).reshape(shape)
    thickness = between(rng, 0.3, 1.8) * np.exp(0.3 * mottle(rng, shape, 100, 5))
    walls = np.clip(thickness + 0.5 - depth, 0, 1) * np.exp(0.4 * mottle(rng, shape, 60, 4))
    filling = rng.lognormal(0, 0.5, len(seeds))[owners[:, 0]].reshape(shape)
    filling = filling * np.clip(depth - thickness + 0.5, 0, 1)
    return (walls + between(rng, 0.01, 3) * filling * (rng.random() < 0.5)) * texture(rng, shape)


def tubes(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Vessels, hyphae and whole small animals."""
    image, form = np.zeros(shape), rng.choice([0, 0.5, 1, 1.5])
    radius = between(rng, 2, 16)
    for _ in range(rng.integers(1, 2 + 20 / radius)):
        angles = rng.uniform(0, 7) + between(rng, 0.01, 0.2) * np.cumsum(rng.standard_normal(60))
        path = 5 * np.cumsum(np.exp(1j * angles))
        path += rng.uniform(0.2, 0.8, 2) * shape @ [1j, 1] - path[30]
        canvas = Image.new("L", (2 * shape[1], 2 * shape[0]), 1)
        ImageDraw.Draw(canvas).line([(2 * z.real, 2 * z.imag) for z in path], 0)
        distance = smoothed(scipy.ndimage.distance_transform_edt(canvas), 1)[::2, ::2] / 2
        lumen = rng.uniform(0, 0.8) * (rng.random() < 0.4)
        solid, hollow = (
            profile(rng, r - distance, r, form) for r in (radius, radius * lumen + 0.01)
        )
        image += rng.lognormal(0, 0.4) * (solid - lumen * hollow)
    return image * texture(rng, shape)


def specimen(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """One or two kinds of structure, perfectly sharp."""
    kinds = rng.choice(
        [bodies, filaments, puncta, tissue, tubes], 2, p=[0.42, 0.18, 0.18, 0.13, 0.09]
    )
    image = np.zeros(shape)
    for kind, light in zip(kinds[: rng.integers(1, 3)], (1, between(rng, 0.1, 1)), strict=False):
        layer = kind(rng, shape).clip(0)
        layer *= light / (np.quantile(layer, 0.995) + 0.1 * layer.max() + 1e-9)
        if kind not in (bodies, tubes) and rng.random() < 0.6:  # Within the outline of a cell.
            depth = 25 * (mottle(rng, shape, 250, 6) + rng.uniform(0, 1))
            cortex = rng.exponential(0.5) * (rng.random() < 0.3) * np.exp(-((depth / 1.5) ** 2))
            layer += between(rng, 0.02, 0.3) * texture(rng, shape)
            layer = layer * np.clip(depth / between(rng, 1, 10), 0, 1) + cortex
        image += layer
    return image + between(rng, 0.002, 0.1) * np.exp(0.4 * mottle(rng, shape, 100, 5))


def as_phantom(rng: np.random.Generator, image: np.ndarray) -> np.ndarray:
    """As a simulation would have it: perfectly sharp, and at times of a few flat levels."""
    if rng.random() < 0.4:
        return image
    return np.round(rng.choice([1.2, 1.2, 2, 3]) * np.minimum(image / np.quantile(image, 0.99), 1))


def as_recorded(rng: np.random.Generator, image: np.ndarray, haze: float = 1.0) -> np.ndarray:
    """With the haze, softness and grain that even a good picture of a thick sample has."""
    shape, sharp = image.shape, smoothed(image, rng.lognormal(np.log(0.65), 0.4))
    near = smoothed(sharp, between(rng, 1.2, 3.5), truncate=3)
    far = smoothed(near, between(rng, 3, 12), truncate=2.5)
    # Some parts lie further from the focus than others.
    astray = between(rng, 0.03, 0.7) * np.exp(rng.uniform(0, 1) * mottle(rng, shape, 150, 6))
    astray *= haze
    image = (sharp + astray * near) / (1 + astray) + haze * between(rng, 0.02, 0.6) * far
    level = np.quantile(image[::2, ::2], 0.99)
    grain = between(rng, 0.003, 0.09) * np.sqrt(level * (image + between(rng, 0.003, 0.3) * level))
    image += grain * smoothed(rng.standard_normal(shape), rng.uniform(0, 0.5))
    return np.minimum(image, np.quantile(image, 0.98)) if rng.random() < 0.05 else image


def as_imaged(rng: np.random.Generator, image: np.ndarray) -> np.ndarray:
    """The same at some contrast: at times an optical section, or with its darkest parts cut off."""
    haze = rng.random() ** 2 if rng.random() < 0.3 else 1.0
    image = as_recorded(rng, image ** rng.lognormal(0, 0.2), haze)
    darkest = rng.uniform(0, 0.3) if rng.random() < 0.2 else 0.01
    return np.maximum(image, np.quantile(image[::2, ::2], darkest))
