"""groupby(margins=True): each margin is the statistic without that key."""

from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import resample_accessor as ra
import resample_accessor.dask

SAMPLE = pd.read_csv(Path(__file__).parents[1] / "survey_sample.csv")
SAMPLE["sex"] = SAMPLE["sex"].where(SAMPLE["x"] < 9)
KEYS = {"strata": "stratum", "cluster": "psu", "weights": "w"}
FAY = SAMPLE.resample_se(**KEYS).brr(fay=0.5, rng=1)
ON_DASK = {
    "size": lambda r: r.size(),
    "count": lambda r: r.count(["y", "region"]),
    "value_counts": lambda r: r.value_counts("stratum"),
    "gaps": lambda r: r.value_counts("y", normalize=True, dropna=False),
    "crosstab": lambda r: r.crosstab("region", "stratum", normalize="index", margins=True),
    "agg": lambda r: r.agg(["mean", "std"], ["x", "y"]),
    "ols": lambda r: r.ols("y ~ x"),
}
STATISTICS = {
    **ON_DASK,
    "median": lambda r: r.median("y"),
    "deff": lambda r: r.deff("y"),
    "domain_df": lambda r: r.domain_df("y"),
    "apply": lambda r: r.apply(lambda d, w: {"a": d["x"] @ w, "n": len(d)}, weighted=True),
}


@pytest.mark.parametrize("name", STATISTICS)
def test_a_margin_is_the_statistic_without_its_key(name):
    run, known = STATISTICS[name], FAY.where("sex.notna()")
    cube = run(FAY.groupby(["sex", "z"], margins=True))
    assert cube["sex"].values.tolist() == ["f", "m", "All"]
    assert cube["z"].values.tolist() == ["0", "1", "All"]
    assert_allclose(cube.isel(sex=[0, 1], z=[0, 1]), run(FAY.groupby(["sex", "z"])))
    assert_allclose(cube.sel(sex="All", z=["0", "1"]), run(known.groupby("z")))
    assert_allclose(cube.sel(sex=["f", "m"], z="All"), run(known.groupby("sex")))
    assert_allclose(cube.sel(sex="All", z="All"), run(known))
    corner = cube.sel(sex="All", z="All")
    assert (corner["n_rows"], corner["n_units"]) == (SAMPLE["sex"].count(), 16)


@pytest.mark.parametrize("name", ON_DASK)
def test_dask_gives_the_cube_of_pandas(name):
    lazy = dd.from_pandas(SAMPLE, npartitions=2).resample_se(**KEYS).brr(fay=0.5, rng=1)
    ours, theirs = (ON_DASK[name](r.groupby("sex", margins=True)) for r in (lazy, FAY))
    assert_allclose(ours, theirs, atol=1e-10)
    assert (
        ours[0]
        .coords.to_dataset()
        .drop_vars("recipe")
        .equals(theirs[0].coords.to_dataset().drop_vars("recipe"))
    )


def test_dask_counts_rows_with_no_column_to_read():
    lazy = dd.from_pandas(SAMPLE, npartitions=2)
    ours, theirs = (data.resample_se.poisson_bootstrap(5, rng=1) for data in (lazy, SAMPLE))
    assert_allclose(ours.size(), theirs.size())
    assert_allclose(ours.where("x > 4").size(), theirs.where("x > 4").size())


def test_flat_groups_gain_margins():
    flat = FAY.groupby(["sex", "z"], flat=True, margins=True).mean("y")
    grid = FAY.groupby(["sex", "z"], margins=True).mean("y")
    assert flat["group"].values.tolist()[-3:] == ["All, 0", "All, 1", "All, All"]
    assert_allclose(flat, grid.sel(sex=flat["sex"], z=flat["z"]))


def test_only_the_keys_of_that_call_have_margins():
    cube = FAY.groupby("z").groupby("sex", margins=True, dropna=False).size()
    assert cube["z"].values.tolist() == [0, 1]
    assert cube["sex"].values.tolist() == ["f", "m", "NaN", "All"]
    assert_allclose(cube.sel(sex="All"), FAY.groupby("z").size())


def test_a_function_may_give_the_margin_other_labels():
    plan = SAMPLE.resample_se.bootstrap(3, rng=1).groupby("z", margins=True)
    cube = plan.apply(lambda d: {"b": 1.0} if d["z"].nunique() == 1 else {"a": 2.0, "b": 3.0})
    assert cube["statistic"].values.tolist() == ["b", "a"]
    assert_allclose(cube[0], [[1, np.nan], [1, np.nan], [3, 2]])
    with pytest.raises(ra.ResampleError, match="another shape"):
        plan.apply(lambda d: np.ones(d["z"].nunique() + 1))


def test_simulations_and_lazy_fields_have_margins():
    smooth = SAMPLE.resample_se(strata="z").smoothed_bootstrap(5, columns="x", rng=1)
    assert_allclose(smooth.groupby("z", margins=True).mean("x").sel(z="All"), smooth.mean("x"))
    field = xr.DataArray(
        SAMPLE[["x", "y"]].to_numpy(), {"z": ("row", SAMPLE["z"])}, ["row", "site"]
    )
    plan = field.chunk(site=1).resample_se(dim="row").jackknife()
    cube = plan.groupby("z", margins=True).mean()
    assert cube.chunks
    assert_allclose(cube.sel(z="All"), plan.mean())


def test_a_level_called_all_is_refused():
    plan = SAMPLE.replace({"region": {"a": "All"}}).resample_se.jackknife()
    with pytest.raises(ra.ResampleError, match="Rename that level"):
        plan.groupby("region", margins=True).size()
    with pytest.raises(ra.ResampleError, match="Rename that level"):
        plan.crosstab("region", "z", margins=True)


JOINING = [
    lambda cube, dim: cube.resample_se.wald(dim, null="equal"),
    lambda cube, dim: cube.resample_se.average(dim),
    lambda cube, dim: cube.resample_se.pool(dim),
]


@pytest.mark.parametrize("reduce", JOINING)
def test_a_margin_is_not_taken_for_a_level(reduce):
    grouped = FAY.groupby("region", margins=True)
    table = FAY.crosstab("region", "sex", normalize="index", margins=True)
    for cube in grouped.mean("x"), grouped.mean("x").sortby("region").to_dataset(), table:
        with pytest.raises(ra.ResampleError, match=r"drop_sel\({'region': 'All'}\)"):
            reduce(cube, "region")
    got = reduce(grouped.mean("x").drop_sel({"region": "All"}), "region")
    assert repr(got) == repr(reduce(FAY.groupby("region").mean("x"), "region"))
    flat = FAY.groupby(["region", "sex"], margins=True, flat=True).mean("x")
    with pytest.raises(ra.ResampleError, match=r"cube\['region'\] != 'All'"):
        reduce(flat, "group")


def test_a_level_named_all_is_a_level_and_a_group_may_be_set_against_the_whole():
    key = pd.Series(np.resize(["All", "Some", "None"], len(SAMPLE)), name="key")
    for cube in FAY.groupby(key).mean("x"), FAY.proportion(key):
        assert_allclose(cube.resample_se.average("key"), cube.mean("key"))
    pair = FAY.groupby("region", margins=True).mean("x").isel(region=[0, -1])
    t = pair.diff("region").resample_se.test()["tvalue"].item()
    assert_allclose(pair.resample_se.wald("region", null="equal")["fvalue"], t**2)
