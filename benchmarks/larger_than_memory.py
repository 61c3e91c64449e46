"""A survey and a field on two small Dask workers: python benchmarks/larger_than_memory.py [folder].

Each data set is over twice the workers' memory together. They need about 7 GB of disk.
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import xarray as xr
from distributed import Client, LocalCluster
from measure import peak_megabytes, print_row, print_setting

import resample_accessor.dask  # noqa: F401

LIMIT = 1.5e9
ROWS, FILES, GROUPS = 20_000_000, 100, 50


def write_survey(folder):
    """Write the files; return their size in memory, and the groups' SEs by plain NumPy."""
    sums, size = np.zeros((2, 81, GROUPS)), 0
    for number in range(FILES):
        rng, n = np.random.default_rng(number), ROWS // FILES
        y, group, main = (
            rng.lognormal(size=n),
            rng.integers(GROUPS, size=n),
            rng.integers(10, 200, n),
        )
        weights = [main, *(main * rng.uniform(0.3, 1.7, (80, n))).round()]
        frame = pd.DataFrame(
            {f"w{r or ''}": w.astype(np.int32) for r, w in enumerate(weights)}
        ).assign(y=y, group=group)
        frame.to_parquet(folder / f"{number:03}.parquet")
        sums += [[np.bincount(group, w * values) for w in weights] for values in (y, 1)]
        size += frame.memory_usage().sum()
    means = sums[0] / sums[1]
    return size, np.sqrt(4 / 80 * ((means[1:] - means[0]) ** 2).sum(axis=0))


def survey(folder):
    size, expected = write_survey(folder)

    def work():
        resampler = (
            dd.read_parquet(folder)
            .resample_se(weights="w")
            .replicate_weights(r"w\d+", method="sdr")
        )
        np.testing.assert_allclose(
            resampler.groupby("group").mean("y").resample_se.se(), expected, rtol=1e-8
        )

    return f"Parquet, {ROWS:,} rows with 80 replicate weights: mean by {GROUPS} groups", size, work


def field(folder):
    values = da.random.default_rng(0).normal(size=(2000, 500, 800), chunks=(200, 50, 100))
    xr.Dataset({"t": (("time", "y", "x"), values)}).to_zarr(folder, zarr_format=2)

    def se(data):
        return (
            data.resample_se("time").block_bootstrap(200, rng=1, length=20).mean().resample_se.se()
        )

    corner = {"y": slice(3), "x": slice(3)}
    expected = se(xr.open_zarr(folder)["t"][corner].compute())

    def work():
        xr.testing.assert_allclose(se(xr.open_zarr(folder)["t"]).compute()[corner], expected)

    return (
        "Zarr, 2,000 x 500 x 800, chunked along time too: block bootstrap mean x 200",
        values.nbytes,
        work,
    )


if __name__ == "__main__":
    print_setting("dask")
    print_row(
        "Work",
        "GB in memory",
        "Seconds",
        f"Peak MB of a worker (limit {LIMIT / 1e6:,.0f})",
        header=True,
    )
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": LIMIT, "host": "127.0.0.1"}
    for prepare in survey, field:
        with (
            tempfile.TemporaryDirectory(dir=next(iter(sys.argv[1:]), None)) as folder,
            LocalCluster(
                **options, dashboard_address="127.0.0.1:0", silence_logs=logging.ERROR
            ) as cluster,
            Client(cluster) as client,
        ):
            title, size, work = prepare(Path(folder))
            workers = [psutil.Process(worker.pid) for worker in cluster.workers.values()]
            began = time.perf_counter()
            peak = peak_megabytes(work, workers)
            print_row(
                title, f"{size / 1e9:.1f}", f"{time.perf_counter() - began:.0f}", f"{peak:,.0f}"
            )
