import os
import signal

import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster
from oracles import assert_close, low_rank_family, random

import opframe
from opframe import LowRank, ProductConvolution


@pytest.fixture(scope="module")
def family():
    return low_rank_family(np.random.default_rng(0), 5, (70_000, 30_000), terms=4)


def assert_same_model(model, expected):
    assert model.error == pytest.approx(expected.error, rel=1e-9, abs=1e-14)
    assert_close(model.subspace.E, expected.subspace.E, 1e-8)
    assert_close(model.hull.cores, expected.hull.cores, 1e-8)


def stored(kind, path, array, rows=9000):
    if kind == "dask":
        return da.from_array(array, chunks=(rows, *[n // 2 for n in array.shape[1:]]))
    if kind == "zarr":
        return zarr.create_array(path, data=array, chunks=(rows, *array.shape[1:]))
    np.save(path.with_suffix(".npy"), array)
    return np.load(path.with_suffix(".npy"), mmap_mode="r")


@pytest.mark.parametrize("kind", ["memmap", "zarr", "dask"])
def test_stored_factors_give_the_same_results(family, tmp_path, rng, kind):
    lazy = [
        LowRank(
            stored(kind, tmp_path / f"left{i}", op.left),
            stored(kind, tmp_path / f"right{i}", op.right),
        )
        for i, op in enumerate(family)
    ]
    model, u = opframe.fit(lazy, (4, 3)), random(rng, 30_000)
    assert_same_model(model, opframe.fit(family, (4, 3)))
    assert_close(lazy[0].H @ (lazy[0] @ u), family[0].H @ (family[0] @ u))
    assert model.subspace.project(lazy[1]).relative_distance == pytest.approx(model.errors[1])
    options = {
        "constraints": (opframe.constraint("support", mask=np.arange(70_000) % 3 > 0), None),
        "method": "hosvd",
    }
    assert opframe.fit(lazy, 3, **options).error == pytest.approx(
        opframe.fit(family, 3, **options).error
    )


@pytest.mark.parametrize("kind", ["memmap", "zarr", "dask"])
def test_stored_weight_maps(tmp_path, rng, kind):
    kernels, weights = random(rng, (3, 2, 3, 3)), random(rng, (3, 2, 90, 70))
    smooth = ProductConvolution.from_psf(kernels[0, 0], (90, 70))
    lazy = [
        ProductConvolution(h, stored(kind, tmp_path / str(i), weights[i], 1))
        for i, h in enumerate(kernels)
    ]
    plain = list(map(ProductConvolution, kernels, weights))
    assert_same_model(opframe.fit([*lazy, smooth], 3), opframe.fit([*plain, smooth], 3))
    assert_close(lazy[0] @ weights[1, 0], plain[0] @ weights[1, 0])


@pytest.mark.parametrize("order", ["weight-convolve", "convolve-weight"])
@pytest.mark.parametrize("boundary", ["zero", "periodic", "reflect", "edge", "valid"])
def test_blurs_apply_chunk_by_chunk(rng, tmp_path, boundary, order):
    psfs, nodes = random(rng, (2, 3, 6, 9), complex), ([3, 30], [0, 20, 45])
    op = ProductConvolution.from_psf_grid(psfs, nodes, (41, 50), boundary=boundary, order=order)
    image, data = random(rng, op.dims), random(rng, op.dimsd, complex)
    blurred = op @ zarr.create_array(tmp_path / "image", data=image, chunks=(20, 24))
    assert isinstance(blurred, da.Array)
    assert_close(blurred.compute(), op @ image)
    assert_close((op.H @ da.from_array(data, ((3, len(data) - 3), 17))).compute(), op.H @ data)


class Counted:
    """A chunked array that counts how often each row is read."""

    def __init__(self, array):
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.chunks, self.reads, self.longest = (5000, array.shape[1]), np.zeros(len(array)), 0

    def __getitem__(self, rows):
        self.reads[rows] += 1
        self.longest = max(self.longest, len(self.array[rows]))
        return self.array[rows]


@pytest.mark.parametrize(("rank", "passes"), [(4, 2), (20, 3)])
def test_passes_are_bounded(family, rank, passes):
    lefts = [Counted(op.left) for op in family]
    opframe.fit([LowRank(left, op.right) for left, op in zip(lefts, family, strict=True)], rank)
    for left in lefts:
        assert (left.reads == passes).all()
        assert left.longest < 35_000


@pytest.fixture
def client(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.filterwarnings("ignore:Sending large graph")
def test_on_a_cluster_that_loses_a_worker(family, client, tmp_path):
    marker, parent = tmp_path / "killed", os.getpid()

    def die_once(block, block_id=None):
        if block_id == (3, 0) and os.getpid() != parent and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    lazy = [LowRank(*(da.from_array(f, (9000, -1)) for f in (op.left, op.right))) for op in family]
    expected = opframe.fit(family, (4, 3))
    assert_same_model(opframe.fit(lazy, (4, 3)), expected)
    blur = ProductConvolution.from_psf_grid(family[0].left[:9].reshape(3, 12), [0, 9, 7e4], 70_000)
    line = lazy[0].left[:, 0]
    assert_close((blur.H @ (blur @ line)).compute(), blur.H @ (blur @ line.compute()))
    lazy[2] = LowRank(lazy[2].left.map_blocks(die_once, dtype=float), lazy[2].right)
    assert_same_model(opframe.fit(lazy, (4, 3)), expected)
    assert marker.exists()
