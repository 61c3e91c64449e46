import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import resample_accessor  # noqa: F401

RESAMPLER = pd.Series(np.random.default_rng(0).normal(size=5000)).resample_se.bootstrap(
    200, rng=1, better_bias=False
)


class CountingPool(ProcessPoolExecutor):
    laden = submitted = 0

    def submit(self, function, token, payload, chunk):
        self.submitted += 1
        self.laden += payload is not None
        return super().submit(function, token, payload, chunk)


def test_processes_get_the_data_about_once_and_give_the_serial_result():
    with CountingPool(2, multiprocessing.get_context("spawn")) as pool:
        cube = RESAMPLER.apply(lambda x: {"top": x.max()}, executor=pool)
        with pytest.raises(ZeroDivisionError, match="replicate"):
            RESAMPLER.apply(lambda x: 1 / int(x.index.is_unique), executor=pool)
    xr.testing.assert_identical(cube, RESAMPLER.apply(lambda x: {"top": x.max()}))
    assert pool.laden <= 8 < pool.submitted


def test_threads_give_the_serial_result():
    with ThreadPoolExecutor(3) as pool:
        xr.testing.assert_identical(RESAMPLER.apply(np.std, executor=pool), RESAMPLER.apply(np.std))


def test_an_interrupt_leaves_the_rest_undone():
    calls = []

    def interrupted(x):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return 0

    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        RESAMPLER.apply(interrupted, executor=pool)
    assert len(calls) < 110


def test_a_nested_apply_may_use_the_same_pool():
    sample = pd.Series(np.arange(6.0) ** 2).resample_se.bootstrap(8, rng=1)
    with ThreadPoolExecutor(2) as pool:

        def error_of_mean(x):
            return x.resample_se.jackknife().apply(np.mean, executor=pool).resample_se.se().item()

        cube = sample.apply(error_of_mean, executor=pool)
    xr.testing.assert_allclose(cube, sample.apply(pd.Series.sem))
