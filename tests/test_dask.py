import os
import signal
from functools import partial

import dask.array
import numpy as np
import pytest
import rasterio
import xarray
from command_line import MEUSE, MEUSE_MODEL, run
from distributed import Client, LocalCluster
from examples import DATA, meuse

import geokrig as gk
from geokrig.engine.cluster import on_cluster

FIELD = gk.Model(gk.Exponential(0.6, 400), 0.05).condition(meuse())


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as running:
        yield running


def test_chunks_give_a_lazy_dataset_with_the_same_values(tmp_path):
    grid = gk.Grid.like(DATA / "meuse_dist.tif")
    lazy, eager = FIELD.predict(grid, chunks={"x": 50, "y": 30}), FIELD.predict(grid)
    assert isinstance(lazy.estimate.data, dask.array.Array) and lazy.chunksizes["x"][0] == 50
    xarray.testing.assert_allclose(lazy.compute(), eager, rtol=1e-12)
    gk.write_geotiff(lazy, tmp_path / "m.tif")
    with rasterio.open(tmp_path / "m.tif") as raster:
        np.testing.assert_allclose(raster.read(2), eager.error_variance, rtol=1e-6)


def test_a_lazy_map_computes_on_a_cluster(cluster):
    grid = gk.Grid.around(meuse(), 30)
    with Client(cluster):
        xarray.testing.assert_allclose(
            FIELD.predict(grid, chunks=64).compute(), FIELD.predict(grid), rtol=1e-12
        )


@pytest.mark.parametrize("command", [["krige"], ["simulate", "-n", 4, "--seed", 1]])
def test_the_scheduler_gives_what_threads_give(command, cluster, tmp_path):
    maps = []
    for more in ([], ["--scheduler", cluster.scheduler_address]):
        run(*command, *MEUSE, *MEUSE_MODEL, "--cell-size", 30, "-o", tmp_path / "m.tif", *more)
        with rasterio.open(tmp_path / "m.tif") as raster:
            maps.append(raster.read())
    np.testing.assert_array_equal(*maps)


def test_what_is_shared_reaches_each_worker_once(cluster):
    def mark(shared, task):
        shared.append(task)
        return os.getpid(), len(shared)

    with Client(cluster) as client:
        client.amm.stop()  # every two seconds it frees the copies that no task is waiting for
    seen = list(on_cluster(cluster.scheduler_address, partial(mark, []), range(40)))
    assert len(set(seen)) == 40  # a fresh copy would start counting again


def test_a_killed_worker_changes_nothing(cluster):
    grid, killed = gk.Grid.around(meuse(), 8), []
    with Client(cluster, set_as_default=False) as client:
        workers = list(client.run(os.getpid).values())

    def kill_one(_):
        if not killed:
            killed.append(os.kill(workers[0], signal.SIGKILL))

    from geokrig.kriging.layers import Layers

    found = FIELD._field.predict(
        grid, Layers(), "block", "unbiased", None, kill_one, cluster.scheduler_address
    )
    assert killed
    xarray.testing.assert_identical(found, FIELD.predict(grid))
