"""Blind deconvolution of an image on disk, tile by tile, in bounded memory."""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import zarr
from blind import NODES, SAMPLES, draw, photograph, seeing
from harness import Scoreboard, run

import opframe

SIDE, MARGIN, NOISE = 4096, 200, 0.01


def operators() -> list[opframe.ProductConvolution]:
    nodes = [np.linspace(0, SIDE - 1, NODES)] * 2
    grids = draw(seeing, np.random.default_rng(0), SAMPLES + 1)
    return [opframe.ProductConvolution.from_psf_grid(grid, nodes, (SIDE, SIDE)) for grid in grids]


def deblur(folder: Path) -> tuple[float, int]:
    """From Zarr to Zarr. Returns the seconds taken, and the process's peak resident bytes."""
    import dask

    model = opframe.fit(operators()[1:], tol=5e-3)
    start = time.perf_counter()
    # Each thread holds one tile, so memory grows with their number.
    with dask.config.set(scheduler="threads", num_workers=2), opframe.set_workers(1):
        result = opframe.blind_deconvolve(zarr.open_array(folder / "blurred.zarr"), model)
        result.image.to_zarr(folder / "sharp.zarr")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - start, peak * (1 if sys.platform == "darwin" else 1024)


def large_image(board: Scoreboard) -> None:
    """Blind deconvolution of 4096² in float32, from Zarr to Zarr, on two Dask threads"""
    # The worker starts first: a process inherits the peak memory of its parent.
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker,
        tempfile.TemporaryDirectory() as name,
    ):
        worker.submit(int).result()
        folder = Path(name)
        truth = np.pad(photograph("astronaut", 1), (MARGIN, SIDE - 512 - MARGIN), "symmetric")
        y = operators()[0] @ truth + NOISE * np.random.default_rng(1).standard_normal(truth.shape)
        zarr.create_array(folder / "blurred.zarr", data=y.astype(np.float32), chunks=(512, 512))
        seconds, peak = worker.submit(deblur, folder).result()
        error = zarr.open_array(folder / "sharp.zarr")[...] - truth
    print(f"  {seconds:.0f} s")
    board.at_most("peak resident memory, GB", peak / 1e9, 2)
    board.at_least("gain, dB", 10 * np.log10(np.mean((y - truth) ** 2) / np.mean(error**2)), 0)
    # A seam would be a step in the error where tiles meet. The scene is mirrored about its
    # margin, so that each such line has a twin with the same content and no seam.
    steps = np.mean(np.diff(error, axis=1) ** 2, axis=0)
    seams = np.arange(1023, SIDE - 1, 1024)
    twins = 2 * MARGIN - 1 + 1024 * np.arange(4)
    ratio = steps[seams].mean() / steps[twins].mean()
    board.at_most("error's step at seams, over that at their twins", ratio, 1.2)


def main() -> None:
    run(large_image)


if __name__ == "__main__":
    main()
