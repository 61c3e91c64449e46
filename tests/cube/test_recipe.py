"""Saved cubes, and cubes that must not be reduced."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import resample_accessor as ra
from tests.reference import jackknife_se
from tests.test_pairings import PLANS, resampler_for

X = ra.datasets.sawyer()
SAVED = Path(__file__).with_name("format_1.nc")


def through_netcdf(cube, path):
    cube.to_netcdf(path, engine="h5netcdf")
    return xr.load_dataarray(path, engine="h5netcdf")


def through_zarr(cube, path):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(specification|Consolidated)")  # Zarr 3's, on text.
        cube.to_dataset().to_zarr(path)
    return xr.open_zarr(path)[cube.name]


@pytest.mark.filterwarnings("ignore::resample_accessor.ResampleWarning")
@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize(
    "save", [through_netcdf, through_zarr, lambda cube, _: pickle.loads(pickle.dumps(cube))]
)
def test_every_plans_cube_survives_saving(plan, save, tmp_path):
    cube = resampler_for(plan).std(["x", "y"]).rename("spread")
    saved = save(cube, tmp_path / "cube")
    pd.testing.assert_frame_equal(
        saved.resample_se.summary(), cube.resample_se.summary(), check_index_type=False
    )
    xr.testing.assert_equal(saved.compute(), cube)


def test_cubes_of_format_1_open():
    """The file is a promise: never write it again. Its cubes are means of Sawyer's sample."""
    cubes = {
        name: xr.load_dataarray(SAVED, group=name, engine="h5netcdf")
        for name in ("bootstrap", "jackknife", "blocks", "infinitesimal", "brr")
    }
    reducers = {name: cube.resample_se for name, cube in cubes.items()}
    assert_allclose(reducers["bootstrap"].se(), cubes["bootstrap"][1:201].std(ddof=1))
    assert_allclose(reducers["bootstrap"].bias("better"), 0, atol=1e-12)
    assert reducers["bootstrap"].ci(0.8).attrs["method"] == "bca"
    assert_allclose(
        reducers["jackknife"].se_of_se(), jackknife_se([X.drop(i).sem() for i in X.index])
    )
    blocks, halves = (
        X.groupby(np.repeat(range(6), [3, 3, 2] * 2)).mean(),
        X.groupby(X.index // 8).mean(),
    )
    assert_allclose(reducers["blocks"].influence(), (blocks - halves.to_numpy().repeat(3)) / 2)
    assert_allclose(reducers["infinitesimal"].influence(), X - X.mean())
    assert_allclose(
        reducers["brr"].se(), np.linalg.norm(X[::2].to_numpy() - X[1::2].to_numpy()) / 16
    )


def test_seeded_draws_are_those_of_the_first_release():
    saved = xr.load_dataarray(SAVED, group="bootstrap", engine="h5netcdf")
    xr.testing.assert_allclose(
        X.resample_se.bootstrap(200, rng=1, bca=True, better_bias=True).mean(), saved
    )


def edited(old, new):
    return lambda cube: cube.assign_coords(recipe=cube["recipe"].item().replace(old, new))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (edited('"format":1', '"format":3'), "format 3, newer"),
        (edited("{", "__import__('os').abort() or {"), "damaged"),
        (edited('"df":15.0', '"df":"x"'), "damaged"),
        (edited('"seed":1,', ""), "damaged"),
        (edited('"df":15.0', '"df":16.0'), "not its recipe's"),
        (lambda cube: cube.assign_coords(recipe=5), "damaged"),
        (lambda cube: cube.drop_vars("recipe"), "lost its recipe"),
        (lambda cube: cube.drop_vars("coefficient"), "lost its 'coefficient'"),
        (lambda cube: cube[:-1], "truncated"),
        (lambda cube: cube.assign_coords(replicate=range(51)), "not its recipe's"),
        (lambda cube: xr.concat([cube, cube], "replicate"), "not its recipe's"),
        (lambda cube: cube * 1j, "complex"),
    ],
)
def test_a_damaged_cube_is_refused_by_name(damage, message):
    with pytest.raises(ra.ResampleError, match=message):
        damage(X.resample_se.bootstrap(50, rng=1).mean()).resample_se.se()


@pytest.mark.parametrize(
    "other",
    [
        lambda: X[:8].resample_se.bootstrap(8, rng=1),
        lambda: X[8:].resample_se.jackknife(),
        lambda: X[:8].resample_se(weights=np.arange(1, 9)).jackknife(),
        lambda: X[:8].resample_se(strata=np.arange(8) % 2).jackknife(),
    ],
)
def test_cubes_of_other_plans_designs_or_rows_do_not_combine(other):
    a, b = X[:8].resample_se.jackknife().mean(), other().mean()
    for mixed in a - b, (a - b) / a:
        with pytest.raises(ra.ResampleError, match=r"one Resampler.*ra.combine"):
            mixed.resample_se.se()


def test_cubes_of_one_resampler_combine_in_every_way():
    resampler = ra.datasets.leukemia().resample_se.jackknife()
    mean, share = (
        resampler.where("weeks > 2").mean("weeks"),
        resampler.groupby("arm").mean("relapsed"),
    )
    expected = jackknife_se(mean.to_numpy()[1:])
    stacked = xr.concat(
        [mean, resampler.std("weeks")], "statistic", coords="minimal", compat="equals"
    )
    assert_allclose(stacked.resample_se.se()[0], expected)
    assert_allclose(xr.Dataset({"a": mean, "b": share}).resample_se.se()["a"], expected)
    assert_allclose((share * mean / share).sortby(mean).transpose().resample_se.se(), expected)


def test_the_recipe_does_not_swamp_the_repr():
    lines = repr(X.resample_se.bootstrap(rng=1).mean()).splitlines()
    assert len(lines) < 10
    assert max(map(len, lines)) <= 80


def test_dates_of_any_century_are_saved(tmp_path):
    days = np.array(["1500-01-01", "1600-01-01", "2020-01-01"], "M8[s]")
    cube = pd.Series([1.0, 2, 6], days).resample_se.jackknife().mean()
    assert through_netcdf(cube, tmp_path / "cube.nc")["omitted"][1] == "1500-01-01"


def test_a_dimension_that_a_reducer_needs_is_refused():
    with pytest.raises(ra.ResampleError, match=r"'bound'.*rename"):
        X.resample_se.jackknife().mean().expand_dims("bound").resample_se.ci()
