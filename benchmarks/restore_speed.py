"""Deconvolution at its defaults, against scikit-image's Richardson-Lucy."""

import itertools
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from harness import DATA, Scoreboard, peak, run
from scipy import ndimage, signal, special
from skimage import color, data
from skimage.restoration import richardson_lucy

import opframe

STEPS, STACK = 30, (32, 256, 256)


def bell(width: float, shape: tuple[int, ...]) -> np.ndarray:
    """A core in a halo."""
    offsets = np.indices(shape).T - np.array(shape) // 2
    psf = (1 + np.sum(offsets**2, axis=-1).T / width**2) ** -3
    return (psf / psf.sum()).astype(np.float32)


def volume(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A 16-bit camera's stack of membranes, and its PSF."""
    rng, psf = np.random.default_rng(0), bell(3, (15, 25, 25))
    field = ndimage.gaussian_filter(rng.standard_normal(np.add(shape, psf.shape) - 1), 4)
    light = signal.fftconvolve(500 * np.exp(-((3 * field / field.std()) ** 2)) + 5, psf, "valid")
    return (rng.poisson(light) + rng.normal(100, 1.5, shape)).round().astype(np.uint16), psf


def picture(side: int, noise: float = 0.01) -> tuple[np.ndarray, np.ndarray]:
    psf = bell(3.5, (25, 25))
    scene = np.pad(color.rgb2gray(data.astronaut()), (0, side + 24 - 512), "symmetric")
    y = np.random.default_rng(0).normal(signal.fftconvolve(scene, psf, "valid"), noise)
    return y.astype(np.float32), psf


def ours(y: np.ndarray, psf: np.ndarray, **options: Any) -> opframe.Restoration:
    return opframe.deconvolve(y, opframe.ProductConvolution.from_psf(psf, y.shape), **options)


def peer(y: np.ndarray, psf: np.ndarray, steps: int = STEPS) -> np.ndarray:
    return richardson_lucy(y.astype(np.float32), psf, steps, clip=False)


def timed(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def ratio(first: Callable[[], Any], second: Callable[[], Any], rounds: int = 3) -> float:
    """The median, as they take turns, since a machine's speed can drift by more than a margin."""
    times = np.array([[timed(first), timed(second)] for _ in range(rounds)])
    print("  " + "; ".join(f"{a:.3g} s against {b:.3g} s" for a, b in times), flush=True)
    return float(np.median(times[:, 0] / times[:, 1]))


def stack(board: Scoreboard) -> None:
    """A 16-bit stack of 32×256×256, against 30 steps"""
    y, psf = volume(STACK)
    board.at_most("time", ratio(lambda: ours(y, psf), lambda: peer(y, psf)), 2)
    board.at_most("peak memory", peak(lambda: ours(y, psf)) / peak(lambda: peer(y, psf)), 2)


def larger_stack(board: Scoreboard) -> None:
    """Ten times the voxels"""
    small, large = volume(STACK), volume((32, 810, 810))
    board.at_most("times as long", ratio(lambda: ours(*large), lambda: ours(*small), 1), 13)


def photograph(board: Scoreboard) -> None:
    """A float32 photograph of 2048², against 30 steps"""
    y, psf = picture(2048)
    board.at_most("time", ratio(lambda: ours(y, psf), lambda: peer(y, psf)), 2)


def accelerated(board: Scoreboard) -> None:
    """The prior "richardson-lucy" on photon counts of 1024², to the likelihood of 100 steps"""
    y, psf = picture(1024, noise=0)
    counts = np.random.default_rng(0).poisson(1000 * y.clip(0)).astype(np.float32)

    def deviance(image: np.ndarray) -> float:
        mean = signal.fftconvolve(image, psf, "same").clip(1e-9)
        return float(special.kl_div(counts, mean)[50:-50, 50:-50].sum(dtype=float))

    plain = deviance(peer(counts, psf, 100))
    for iterations in itertools.count(12):
        prior = opframe.plugins.choose("prior", "richardson-lucy", iterations=iterations)
        if deviance(ours(counts, psf, prior=prior).image) <= plain:
            break
    speed_up = ratio(lambda: peer(counts, psf, 100), lambda: ours(counts, psf, prior=prior))
    board.at_least(f"speed-up, with {iterations} steps", speed_up, 5)


def survey_frame(board: Scoreboard) -> None:
    """A real SDSS frame of 1489×2048, blind, against 30 steps"""
    if not DATA.is_dir():
        print(f"  skipped: the real data are not in {DATA}")
        return
    y = opframe.io.read_image(DATA / "sdss/frame-g-002583-2-0136.fits.bz2").data
    others = [path for path in sorted(DATA.glob("sdss/psField*")) if "002583" not in path.name]
    model = opframe.fit(opframe.io.read_operators(others), tol=0.01)
    mean = model.hull.operator(np.full(len(model.hull), 1 / len(model.hull)))
    psf = mean.psf_at(np.array(y.shape) // 2).astype(np.float32)
    board.at_most(
        "time", ratio(lambda: opframe.blind_deconvolve(y, model), lambda: peer(y + 1, psf), 1), 10
    )


def main() -> None:
    warnings.simplefilter("ignore", opframe.OpframeWarning)
    run(stack, larger_stack, photograph, accelerated, survey_frame)


if __name__ == "__main__":
    main()
