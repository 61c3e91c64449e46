import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import resample_accessor as ra


def field(calendar="standard"):
    time = xr.date_range("2000-01-01", periods=36, freq="MS", calendar=calendar)
    values = np.random.default_rng(0).normal(size=(2, 36, 1, 3))
    values[0, :, 0, 0] = values[1, 5, 0, 1] = np.nan  # land, and a gap
    coords = {
        "time": time,
        "lat": ("lat", [10, 20], {"units": "degrees_north"}),
        "area": (("lat", "lon"), np.ones((2, 3))),
    }
    return xr.DataArray(values, coords, ("lat", "time", "level", "lon"), "sst")


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("name", ["mean", "std", "median"])
def test_each_cell_is_its_own_series_under_one_draw(calendar, name):
    data = field(calendar)

    def cube(array):
        resampler = array.resample_se(dim="time", strata="time.season").bootstrap(
            30, rng=1, rescale=True
        )
        return getattr(resampler.groupby("time.season"), name)()

    whole = cube(data)
    assert whole.dims == ("replicate", "season", "lat", "level", "lon")
    assert whole["lat"].attrs == {"units": "degrees_north"}
    options = {"ddof": 1} if name == "std" else {}
    assert_allclose(
        whole[0],
        getattr(data.fillna(0).groupby("time.season"), name)(**options)
        .where(data.notnull().all("time"), whole[0])
        .transpose(*whole.dims[1:]),
    )
    xr.testing.assert_allclose(whole.isel(lat=1, lon=1), cube(data.isel(lat=1, lon=1)))
    assert whole.resample_se.se().isnull().sum() == 4  # The land is NaN, with no warning.


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_omitted_times_are_labelled(calendar):
    omitted = field(calendar).resample_se("time").jackknife(block_size=12).mean()["omitted_last"]
    assert [str(label)[:7] for label in omitted.values[1:]] == ["2000-12", "2001-12", "2002-12"]


def test_a_dataset_gives_a_dataset_and_keeps_what_has_no_rows():
    dataset = xr.Dataset(
        {
            "sst": field(),
            "index": ("time", np.arange(36)),
            "depth": ("lon", [5, 6, 7]),
            "name": ("time", ["x"] * 36),
        }
    )
    resampler = dataset.resample_se(dim="time").jackknife()
    cube = resampler.mean()
    assert list(cube) == ["sst", "index"]
    assert cube.resample_se.se()["depth"].values.tolist() == [5, 6, 7]
    assert_allclose(cube.resample_se.summary()["se"].iloc[-1], pd.Series(range(36)).sem())
    sea = dataset.isel(lat=1)
    assert_allclose(resampler.corr("sst", "index")[0, 1], xr.corr(sea["sst"], sea["index"], "time"))
    with pytest.raises(ra.ResampleError, match="'depth' does not vary along 'time'"):
        resampler.mean("depth")


def test_a_trend_in_each_cell():
    dataset = xr.Dataset({"sst": field()}, {"month": ("time", np.arange(36))})
    slopes = dataset.resample_se(dim="time").jackknife().ols("sst ~ month").sel(term="month")
    cell = dataset["sst"].isel(lat=1, level=0, lon=1).values
    known = ~np.isnan(cell)
    assert_allclose(slopes[0, 1, 0, 1], np.polyfit(np.arange(36)[known], cell[known], 1)[0])


def test_shares_of_a_field_of_labels():
    signs = np.sign(field())
    shares = signs.resample_se("time").jackknife().proportion()
    assert_allclose(
        shares.sel(sst=1), (signs > 0).where(signs.notnull()).resample_se("time").jackknife().mean()
    )


def test_keys_align_by_coordinate():
    data = field()
    days = data["time"].dt.days_in_month
    cube = data.resample_se(dim="time", weights=days[::-1]).jackknife().mean()
    assert_allclose(cube[0], data.weighted(days).mean("time"))


def test_a_stacked_dimension_can_be_resampled_or_kept():
    stacked = field().stack(cell=["lat", "lon"])
    assert_allclose(stacked.resample_se("time").jackknife().mean()[0], stacked.mean("time"))
    assert_allclose(
        stacked.resample_se("cell").jackknife().groupby("lat").mean()[0, 1],
        field().sel(lat=20).mean("lon"),
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: a.resample_se.jackknife(), "which dimension"),
        (lambda a: a.resample_se(dim="tiem"), "Did you mean 'time'"),
        (lambda a: a.resample_se(dim="time", strata="time.seasn"), "no column"),
        (
            lambda a: a.resample_se(dim="time").jackknife().where("sst > 0"),
            "one value for each 'time'",
        ),
        (
            lambda a: a.resample_se(dim="time").jackknife().mean().resample_se.bootstrap(),
            "already a cube",
        ),
        (lambda a: a.resample_se.se(), "not a cube"),
        (lambda a: a.rename(lon="bound").resample_se("time").jackknife().mean(), "Rename"),
        (lambda a: a.isel(lon=[]).resample_se("time").jackknife().mean(), "length 0"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(ra.ResampleError, match=message):
        call(field())


@pytest.mark.parametrize("name", ["bound", "role"])
def test_a_variable_named_like_one_of_ours_is_not_lost(name):
    for variable in field(), ("lon", [1, 2, 3]):
        with pytest.raises(ra.ResampleError, match="Rename"):
            xr.Dataset({"sst": field(), name: variable}).resample_se("time").jackknife().mean()


def test_replicate_weights_may_be_a_variable():
    dataset = xr.Dataset({"y": ("i", [1, 2, 6]), "rw": (("i", "replicate"), 1.5 - 1.5 * np.eye(3))})
    cube = dataset.resample_se("i").replicate_weights("rw", method="jk1").mean()
    assert list(cube) == ["y"]
    assert_allclose(cube["y"], [3, 4, 3.5, 1.5])


def test_the_dimension_is_not_taken_for_a_column():
    resampler = xr.DataArray([1.0, 2, 6], {"year": [2000, 2001, 2002]}).resample_se.jackknife()
    with pytest.raises(ra.ResampleError, match="dimension that is resampled"):
        resampler.mean("year")
    assert resampler["year"].mean()[0] == 2001


def test_an_open_file_is_read_at_once(tmp_path):
    data, path = xr.Dataset({"x": ("t", np.arange(10.0))}), tmp_path / "data.nc"
    data.to_netcdf(path)
    with xr.open_dataset(path) as opened:
        resampler = opened.resample_se.jackknife()
    (data * 100).to_netcdf(path)
    assert resampler.mean("x")[0] == 4.5
