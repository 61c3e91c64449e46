import tracemalloc

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import resample_accessor as ra

rng = np.random.default_rng(0)
FIELD = xr.DataArray(rng.normal(size=(4, 24, 5)), dims=("y", "time", "x"))
FIELD = FIELD.where(rng.random(FIELD.shape) > 0.05)


def no_computing(*arguments, **options):
    raise AssertionError("A lazy cube was computed.")


@settings(max_examples=20)
@given(
    st.fixed_dictionaries({dim: st.integers(1, size) for dim, size in FIELD.sizes.items()}),
    st.sampled_from(["mean", "var", "median"]),
)
def test_any_chunking_is_lazy_and_equals_the_eager_result(chunks, name):
    def results(data):
        cube = getattr(
            data.resample_se("time").bootstrap(60, rng=1).groupby(np.arange(24) % 2), name
        )()
        reducers = cube.resample_se
        return [
            cube,
            reducers.se(),
            reducers.ci(0.5, "t"),
            reducers.bias(),
            reducers.cov("group"),
            reducers.test(),
        ]

    with dask.config.set(scheduler=no_computing):
        lazy = results(FIELD.chunk(chunks))
    for computed, eager in zip(dask.compute(*lazy), results(FIELD), strict=True):
        xr.testing.assert_allclose(computed, eager)


def test_a_lazy_cube_warns_when_it_is_computed():
    cube = FIELD.where(FIELD["time"] == 0).chunk().resample_se("time").jackknife().mean()
    se = cube.resample_se.se()
    with pytest.warns(ra.ResampleWarning, match="skipna"):
        se.compute()


def test_a_lazy_source_needs_a_block_length():
    with pytest.raises(ra.ResampleError, match="Give a number"):
        FIELD.chunk().resample_se("time").block_bootstrap()


def test_a_lazy_cube_may_be_larger_than_memory_in_chunks_that_are_not():
    huge = xr.DataArray(
        dask.array.zeros((500, 2000, 2000), chunks=(10, -1, -1)), dims=("time", "y", "x")
    )
    cube = huge.resample_se("time").bootstrap(1000).mean()
    assert 8 * np.prod(cube.data.chunksize) < 1e8


def test_slabs_of_cells_give_the_same_cube():
    resampler = FIELD.resample_se("time").bootstrap(4, rng=1)
    with ra.set_options(max_memory=5000):
        in_slabs = resampler.agg(["std", "median"])
    xr.testing.assert_allclose(in_slabs, resampler.agg(["std", "median"]))


def peak_memory(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["mean", "median"])
def test_the_weight_matrix_never_exists_whole(name):
    resampler = pd.Series(rng.normal(size=4000)).resample_se.bootstrap(2000, rng=1)
    with ra.set_options(max_memory="4MB"):
        assert peak_memory(getattr(resampler, name)) < 4e6


@pytest.mark.parametrize(
    ("work", "remedy"),
    [
        (lambda f: f[:120].resample_se(strata=np.arange(120) // 2).half_samples(), "brr"),
        (lambda f: f.resample_se.jackknife(pairs=True), "blocks="),
        (lambda f: f.resample_se.bootstrap().groupby(["a", "b", "c"]).mean("y"), "flat=True"),
        (lambda f: f.resample_se.bootstrap().groupby(["a", "b", "c"]).apply(len), "flat=True"),
        (lambda f: f.resample_se.jackknife().weights(), "fewer replicates"),
    ],
)
def test_a_cube_too_large_is_refused_before_it_is_allocated(work, remedy):
    frame = pd.DataFrame(rng.integers(1000, size=(100_000, 4)), columns=list("abcy"))

    def refused():
        with pytest.raises(ra.ResampleError, match=f"would take .*B, and max_memory.*{remedy}"):
            work(frame)

    assert peak_memory(refused) < 5e7


def test_variables_may_be_chunked_differently():
    dataset = xr.Dataset({"a": FIELD.chunk(x=2), "b": FIELD.chunk(x=1), "c": FIELD})
    se = dataset.resample_se("time").jackknife().mean().resample_se.se().compute()
    xr.testing.assert_allclose(
        se["b"], FIELD.std("time", ddof=1) / FIELD.count("time") ** 0.5, rtol=0.01
    )


def test_a_lazy_cell_in_one_unit_warns_when_it_is_computed():
    cube = FIELD.where(FIELD["time"] == 0).chunk().resample_se("time").bayesian_bootstrap(9).mean()
    with pytest.warns(ra.ResampleWarning, match="one sampling unit"):
        cube.compute()
