import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import resample_accessor  # noqa: F401
from resample_accessor.kernels import compiled, generator
from resample_accessor.kernels.arrays import offsets

KEYS = generator.streams(3, np.arange(4))


# Strata of a million units see hundreds of rejected draws.
@pytest.mark.parametrize("sizes", [[5], [1, 2, 3, 1023, 1, 1025], [1_000_003, 7]])
@pytest.mark.parametrize("fewer", [0, 1])
def test_counts_equal_the_numpy_twins(sizes, fewer):
    sizes = np.array(sizes)
    starts, draws = offsets(sizes), sizes - fewer
    counts = np.empty((4, starts[-1]), np.uint8)
    assert compiled.multinomial(KEYS, starts, draws, counts)
    drawn = generator.bounded(KEYS, np.repeat(sizes, draws)) + np.repeat(starts[:-1], draws)
    assert_array_equal(counts, [np.bincount(row, minlength=starts[-1]) for row in drawn])


def test_a_count_that_wraps_is_noticed():
    assert not compiled.multinomial(
        KEYS, np.array([0, 2]), np.array([2000]), np.empty((4, 2), np.uint8)
    )


def test_uniforms_equal_the_numpy_twins():
    looped = generator.uniforms(KEYS, 50_001, n_replicates=10**6)
    assert_array_equal(looped, generator.uniforms(KEYS, 50_001))


def test_poisson_counts_equal_the_numpy_twins():
    counts = np.empty((4, 50_000), np.uint8)
    compiled.poisson(KEYS, 17, counts)
    assert_array_equal(counts, generator.poisson(KEYS, 50_000, 17))


@pytest.mark.parametrize("design", [{}, {"strata": "g"}, {"weights": "w"}])
def test_a_large_job_starts_with_the_replicates_of_a_small_one(design):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"x": rng.normal(size=20_000), "g": rng.integers(5, size=20_000), "w": rng.random(20_000)}
    )
    small, large = (frame.resample_se(**design).bootstrap(size, rng=1) for size in (10, 600))
    for statistic in (
        lambda r: r.var("x"),
        lambda r: r.groupby("g").mean("x"),
        lambda r: r.median("x"),
    ):
        assert_allclose(statistic(large)[:11], statistic(small), rtol=1e-10)


def run(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_small_job_imports_nothing_heavy():
    code = """
import sys, resample_accessor as ra
ra.datasets.law_school().resample_se.bootstrap(bca=True).corr("lsat", "gpa").resample_se.summary()
print([*{"numba", "formulaic", "matplotlib", "scipy.stats", "tqdm"} & set(sys.modules)])
"""
    assert run(code) == "[]"


def test_text_keys_work_without_pyarrow_or_dask():
    code = """
from importlib.machinery import PathFinder as finder
find = finder.find_spec
finder.find_spec = lambda name, *rest: None if name in ("pyarrow", "dask") else find(name, *rest)
import resample_accessor as ra
print(*ra.datasets.leukemia().resample_se(strata="arm").jackknife().groupby("arm").sum("weeks")[0].values)
"""
    assert run(code) == "182.0 359.0"


def test_loops_work_where_no_cache_can_be_written():
    code = """
import numba.core.caching as caching
def refuse(self):
    raise PermissionError
getattr(caching, "_CacheLocator").ensure_cache_path = refuse
from resample_accessor.kernels import compiled
import numpy as np
print(compiled._dots(*[np.ones(3)] * 4)[0], type(compiled._dots._cache).__name__)
"""
    assert run(code) == "3.0 NullCache"
