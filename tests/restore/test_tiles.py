import os
import signal

import dask.array as da
import numpy as np
import pyproximal
import pytest
import zarr
from distributed import Client, LocalCluster
from restore.scenes import blur, degrade, gain, gaussian, photograph

import opframe
from opframe._restore.observe import sample
from opframe._restore.observe.placement import Placement
from opframe._restore.tiles import plan_tiles

SHAPE, NOISE = (150, 170), 0.01


def field(narrow, wide, **options):
    psfs = [[gaussian((narrow, narrow), 9), gaussian((wide, narrow), 9)]] * 2
    return opframe.ProductConvolution.from_psf_grid(psfs, [[0, 149], [0, 169]], SHAPE, **options)


@pytest.fixture(scope="module")
def case():
    truth, op = photograph(size=170)[:150], field(1.1, 1.7)
    y = op @ truth + NOISE * np.random.default_rng(1).standard_normal(SHAPE)
    return y.astype(np.float32), op, truth


@pytest.fixture(scope="module")
def model():
    return opframe.fit([field(a, b) for a in (0.9, 1.1, 1.4) for b in (1.2, 1.5, 1.9)], tol=1e-3)


@pytest.mark.parametrize("prior", ["patches", "spectral", "tv", "richardson-lucy"])
def test_tiles_leave_no_seam(case, prior):
    y, op, _ = case
    whole = opframe.deconvolve(y, op, prior=prior).image
    difference = opframe.deconvolve(y, op, prior=prior, tile=(75, 85)).image - whole
    seams = np.concatenate([difference[73:77, 10:-10].ravel(), difference[10:-10, 83:87].ravel()])
    assert 0 < np.sqrt(np.mean(seams**2)) < 0.15 * NOISE


def test_tiles_of_a_valid_operator_cover_its_larger_scene(rng):
    scene, psf = photograph(size=100), gaussian((1, 1.3), 9)[1:]
    y, _ = degrade(scene, psf, NOISE, rng)
    op = blur(psf, scene, boundary="valid")
    whole, tiled = (opframe.deconvolve(y, op, tile=tile).image for tile in (None, 50))
    assert tiled.shape == scene.shape
    assert np.sqrt(np.mean((tiled - whole)[4:-4, 4:-4] ** 2)) < 0.2 * NOISE


def test_a_dask_image_gives_a_lazy_result_equal_to_the_one_in_memory(case, rng):
    y, op, _ = case
    colour, mask = np.dstack([y, y**2]), rng.random(SHAPE) > 0.02
    options = {"channel_axis": 2, "tile": 90}
    lazy = opframe.deconvolve(
        da.from_array(colour, 64), op, mask=da.from_array(mask, 40), **options
    )
    assert lazy.image.chunks == ((75, 75), (85, 85), (2,))
    expected = opframe.deconvolve(colour, op, mask=mask, **options).image
    np.testing.assert_allclose(lazy.image.compute(), expected, atol=1e-5)


def test_only_a_sample_of_a_large_image_is_read_before_the_result_is_computed(
    case, model, monkeypatch
):
    monkeypatch.setitem(sample._SAMPLING, 2, (40, 2))
    y, _, truth = case
    read = set()

    def record(block, block_id=None):
        read.add(block_id)
        return block

    source = da.from_array(y, 10).map_blocks(record, meta=y[:0, :0])
    result = opframe.blind_deconvolve(source, model, tile=90)
    assert 0 < len(read) < 0.75 * source.npartitions
    assert gain(result.image.compute(), y, truth) > 3


def test_a_zarr_image_is_restored_blindly_on_a_cluster_that_loses_a_worker(case, model, tmp_path):
    y, _, truth = case
    source = zarr.create_array(tmp_path / "in.zarr", data=y, chunks=(64, 64))
    expected = opframe.blind_deconvolve(y, model, tile=90)
    marker, parent = tmp_path / "killed", os.getpid()

    def die_once(block, block_id=None):
        if block_id == (1, 0) and os.getpid() != parent and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    options = {"n_workers": 2, "threads_per_worker": 1, "local_directory": str(tmp_path)}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            host="127.0.0.1", scheduler_port=0, dashboard_address=None, **options
        ) as cluster,
        Client(cluster),
    ):
        result = opframe.blind_deconvolve(source, model, tile=90)
        result.image.map_blocks(die_once, dtype=y.dtype).to_zarr(tmp_path / "out.zarr")
    assert marker.exists()
    np.testing.assert_allclose(result.weights, expected.weights)
    np.testing.assert_allclose(
        zarr.open_array(tmp_path / "out.zarr")[...], expected.image, atol=1e-5
    )
    assert gain(expected.image, y, truth) > 3


def test_a_tile_without_data_stays_finite(case):
    y, op, _ = case
    y = y.copy()
    y[:110, :120] = np.nan
    assert np.isfinite(opframe.deconvolve(y, op, tile=(75, 85)).image).all()


def test_a_chunked_image_refuses_a_prior_that_cannot_be_cut(case):
    with pytest.raises(ValueError, match=r"a chunked y needs .* a named prior"):
        opframe.deconvolve(da.from_array(case[0]), case[1], prior=pyproximal.L1())


@pytest.mark.parametrize(
    ("shape", "grid"),
    [
        ((2048, 2048), (2, 2)),
        ((100, 9000), (1, 1)),
        ((32, 810, 810), (1, 2, 2)),
        ((400,) * 3, (2,) * 3),
    ],
)
def test_default_tiles_are_bounded_by_their_size_and_not_by_their_side(shape, grid):
    op = opframe.ProductConvolution.from_psf(np.ones((3,) * len(shape)), shape)
    assert plan_tiles(Placement((op,), shape, (0,) * len(shape), True), None).shape == grid
