"""A fit on a Dask cluster whose workers cannot hold the factors."""

import resource
import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np
import zarr
from distributed import Client, LocalCluster
from harness import Scoreboard, run

import opframe

WORKERS, WORKER_LIMIT = 2, 500e6
SAMPLES, TERMS, ROWS_PER_CHUNK, CHUNKS = 25, 10, 16384, 62


def write_factor(path: Path, block: np.ndarray) -> da.Array:
    """The same block in every chunk, so that a small fit in memory can check the large one."""
    shape = (CHUNKS * ROWS_PER_CHUNK, TERMS)
    array = zarr.create_array(path, shape=shape, chunks=block.shape, dtype=float, compressors=None)
    for start in range(0, shape[0], ROWS_PER_CHUNK):
        array[start : start + ROWS_PER_CHUNK] = block
    return da.from_zarr(path)


def peak_bytes() -> int:
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage also counts the process that spawned this one.
    return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])


def four_times_the_memory(board: Scoreboard) -> None:
    """Zarr factors four times the memory limit of two workers together, at ranks 10"""
    rng = np.random.default_rng(0)
    directions = rng.standard_normal((ROWS_PER_CHUNK, 100)) / np.arange(1, 101)
    blocks = directions @ rng.standard_normal((SAMPLES, 2, 100, TERMS))
    expected = opframe.fit([opframe.LowRank(*pair) for pair in blocks], 10).error
    with tempfile.TemporaryDirectory() as folder:
        family = [
            opframe.LowRank(
                *(write_factor(Path(folder, f"{i}-{side}"), pair[side]) for side in (0, 1))
            )
            for i, pair in enumerate(blocks)
        ]
        cluster = LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=1,
            memory_limit=WORKER_LIMIT,
            host="127.0.0.1",
            dashboard_address=None,
            local_directory=folder,
        )
        with cluster, Client(cluster) as client:
            start = time.perf_counter()
            model = opframe.fit(family, 10)
            seconds, peaks = time.perf_counter() - start, client.run(peak_bytes).values()
    size = CHUNKS * blocks.nbytes
    print(
        f"  {size / 1e9:.2f} GB in {seconds:.0f} s; the client's peak: {peak_bytes() / 1e6:.0f} MB"
    )
    board.at_least("factors, relative to all the workers' memory", size / WORKERS / WORKER_LIMIT, 4)
    board.at_most("a worker's peak, relative to its limit", max(peaks) / WORKER_LIMIT, 1)
    board.at_most("difference from the error in memory", abs(model.error - expected), 1e-9)


if __name__ == "__main__":
    run(four_times_the_memory)
