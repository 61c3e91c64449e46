"""A real cluster of two worker processes, one of which dies while it works."""

import os

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import resample_accessor.dask  # noqa: F401

# Sockets of the dead worker are closed by the garbage collector.
pytestmark = pytest.mark.filterwarnings(
    "ignore::pytest.PytestUnraisableExceptionWarning", "ignore::ResourceWarning"
)

rng = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": rng.normal(size=4000), "psu": rng.integers(40, size=4000)})


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options, silence_logs=50) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def fatal_once(client, tmp_path):
    """An identity function that ends the first worker process to call it."""
    client.wait_for_workers(2)
    marker, main = tmp_path / "died", os.getpid()

    def identity(value):
        if os.getpid() != main:
            try:
                marker.touch(exist_ok=False)
            except FileExistsError:
                return value
            os._exit(1)
        return value

    yield identity
    assert marker.exists()


def test_a_function(client, fatal_once):
    resampler = FRAME["x"].resample_se.bootstrap(100, rng=1)
    xr.testing.assert_identical(
        resampler.apply(lambda x: fatal_once(x.max()), executor=client), resampler.apply(np.max)
    )


def test_a_data_frame(fatal_once):
    lazy = dd.from_pandas(FRAME, npartitions=6)
    lazy["y"] = lazy["x"].map_partitions(fatal_once, meta=("y", float))
    cube = lazy.resample_se(cluster="psu").bootstrap(50, rng=1).var("y")
    assert_allclose(cube, FRAME.resample_se(cluster="psu").bootstrap(50, rng=1).var("x"))


def test_a_field(fatal_once):
    field = xr.DataArray(rng.normal(size=(60, 8)), dims=("time", "x"))
    lazy = field.copy(data=field.chunk(time=20, x=2).data.map_blocks(fatal_once, dtype=float))
    results = (
        f.resample_se("time").block_bootstrap(50, rng=1, length=4).median().resample_se.se()
        for f in (lazy, field)
    )
    xr.testing.assert_allclose(*results)
