import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import resample_accessor as ra
from tests.reference import quietly

Y = np.array([1.0, 5, 2, 8, 3, 14])
CODES = np.array([1, 0, 1, 0, 1, 0])
DAYS = pd.to_datetime(["2020-01-01", "2020-06-01"])
LEVELS = {
    "object": pd.Index(["a", "b"], dtype=object),
    "python strings": pd.Index(["a", "b"], dtype="string[python]"),
    "arrow strings": pd.Index(["a", "b"], dtype="string[pyarrow]"),
    "arrow integers": pd.Index([3, 10], dtype="int64[pyarrow]"),
    "nullable": pd.Index([3, 10], dtype="Int8"),
    "extreme integers": pd.Index(np.int8([-128, 127])),
    "unsigned": pd.Index(np.uint64([1, 2**63 + 1])),
    "floats": pd.Index([0.5, 1.5]),
    "booleans": pd.Index([False, True]),
    "dates": DAYS,
    "python dates": pd.Index([datetime.date(2020, 1, 1), datetime.date(2020, 6, 1)]),
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "clock change": pd.to_datetime(["2020-10-25 00:30", "2020-10-25 01:30"], utc=True).tz_convert(
        "Europe/Paris"
    ),
    "durations": pd.to_timedelta([1, 2], "D"),
    "periods": DAYS.to_period("M"),
    "intervals": pd.interval_range(0, 2),
    "mixed": pd.Index([1, "1"], dtype=object),
    "tuples": pd.Index([(1, "a"), (1, "b")], tupleize_cols=False),
    "categories": pd.CategoricalIndex(["low", "high"], ["none", "low", "high"], ordered=True),
}


@pytest.mark.parametrize("levels", LEVELS.values(), ids=LEVELS)
def test_any_key_groups_and_stratifies_and_saves(levels, tmp_path):
    frame = pd.DataFrame({"y": Y, "key": levels.take(CODES)}, levels.take(CODES))
    cube = frame.resample_se(strata="key").jackknife().groupby("key").mean("y")
    assert_allclose(cube[0], [9, 2])
    assert_allclose(cube.resample_se.se(), [np.sqrt(7), np.sqrt(1 / 3)])
    assert len(set(cube["key"].values)) == 2
    assert all(isinstance(c.dtype, np.dtype) and c.dtype != object for c in cube.coords.values())
    cube.to_netcdf(tmp_path / "cube.nc", engine="h5netcdf")
    saved = xr.load_dataarray(tmp_path / "cube.nc", engine="h5netcdf", decode_timedelta=True)
    xr.testing.assert_equal(saved.resample_se.se(), cube.resample_se.se())


@pytest.mark.parametrize(
    "key",
    [
        CODES,
        list(CODES),
        [CODES],
        pd.Series(CODES, list("uvwxyz"))[::-1],
        pd.Categorical(CODES),
        lambda frame: frame["y"] < 4,
        "level",
        0,
    ],
)
def test_ways_to_give_a_key(key):
    frame = pd.DataFrame({"y": Y, 0: CODES}, list("uvwxyz"))
    if isinstance(key, str):
        frame = frame.set_index(pd.Index(CODES, name="level"), append=True)
    assert_allclose(frame.resample_se.jackknife().groupby(key).mean("y")[0], [9, 2])


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("Regoin", "Did you mean 'region'"),
        (CODES[:5], "5 values for 6 rows"),
        (pd.Series(CODES, range(1, 7)), "lacks 1 of"),
        (pd.Series(CODES, [0] * 6), "repeated labels"),
        (np.ones((6, 2)), "one value for each row"),
        ([], "empty"),
        ("twice", "2 columns are named 'twice'"),
        ("role", "named 'role'.*Rename"),
        (["region", "region"], "named 'region'"),
    ],
)
def test_bad_keys(key, message):
    frame = pd.DataFrame(np.tile(CODES, (4, 1)).T, columns=["region", "twice", "twice", "role"])
    with pytest.raises(ra.ResampleError, match=message):
        frame.resample_se.jackknife().groupby(key)


@pytest.mark.parametrize(
    ("name", "call"), [("variable", lambda r: r.mean(["y"])), ("term", lambda r: r.ols("y ~ 1"))]
)
def test_a_key_named_like_a_statistics_dimension_works_until_they_meet(name, call):
    resampler = pd.DataFrame({"y": Y, name: CODES}).resample_se.jackknife().groupby(name)
    assert_allclose(resampler.mean("y")[0], [9, 2])
    with pytest.raises(ra.ResampleError, match="Rename"):
        call(resampler)


@pytest.mark.parametrize(
    "values",
    [
        ["a", None, "a", None, "b", "b"],
        [1, np.nan, 1, np.nan, 2, 2],
        DAYS.insert(2, pd.NaT)[[0, 2, 0, 2, 1, 1]],
    ],
)
@pytest.mark.parametrize("dropna", [True, False])
def test_missing_group_keys_follow_pandas(values, dropna):
    frame = pd.DataFrame({"y": Y, "g": values})
    cube = frame.resample_se.jackknife().groupby("g", dropna=dropna).mean("y")
    assert_allclose(cube[0], frame.groupby("g", dropna=dropna)["y"].mean())
    assert len(cube) == 7


@pytest.mark.parametrize("what", ["strata", "cluster"])
def test_missing_or_blank_design_keys_are_counted(what):
    with pytest.raises(ra.ResampleError, match=f"'k' \\({what}\\) is missing in 2 "):
        pd.DataFrame({"y": Y, "k": ["a", "a", " ", None, "b", "b"]}).resample_se(**{what: "k"})


def test_labels_that_differ_by_case_or_spaces_warn():
    with pytest.warns(ra.ResampleWarning, match="'North ', 'north'"):
        pd.DataFrame({"y": Y, "g": ["north", "North "] * 3}).resample_se.jackknife().groupby("g")


def test_a_grid_has_every_combination_and_a_flat_list_the_observed():
    frame = pd.DataFrame({"y": Y, "a": list("xxxyyy"), "b": [1, 1, 2, 2, 2, 2]})
    resampler = frame.resample_se.jackknife()
    grid, flat = (
        resampler.groupby("a").groupby("b").mean("y"),
        resampler.groupby(["a", "b"], flat=True).mean("y"),
    )
    assert_allclose(grid[0], [[3, 2], [np.nan, 25 / 3]])
    assert_array_equal(grid["n_rows"], [[2, 1], [0, 3]])
    assert flat["group"].values.tolist() == ["x, 1", "x, 2", "y, 2"]
    assert flat["b"].values.tolist() == [1, 2, 2]
    with quietly():
        assert_allclose(flat.resample_se.se(), grid.resample_se.se().values.ravel()[[0, 1, 3]])


def test_joined_labels_stay_distinct():
    frame = pd.DataFrame({"y": Y, "a": ["a, b", "a"] * 3, "b": ["c", "b, c"] * 3})
    assert (
        len(
            set(
                frame.resample_se.jackknife()
                .groupby(["a", "b"], flat=True)
                .mean("y")["group"]
                .values
            )
        )
        == 2
    )


@pytest.mark.skipif(not hasattr(pd, "col"), reason="needs pandas 3")
def test_a_column_expression_is_a_key():
    resampler = pd.DataFrame({"y": Y, "k": CODES}).resample_se.jackknife()
    assert_allclose(resampler.groupby(pd.col("k") > 0).mean("y")[0], [9, 2])
    assert_allclose(resampler.where(pd.col("k") > 0).mean("y")[0], 2)


def test_huge_unsigned_levels_keep_their_names_in_a_formula():
    frame = pd.DataFrame({"y": Y, "k": LEVELS["unsigned"].take(CODES)})
    cube = frame.resample_se.jackknife().ols("y ~ C(k)")
    assert_allclose(cube[0].sel(term=f"C(k)[T.{2**63 + 1}]"), 2 - 9)


def test_columns_with_two_levels_are_labelled_alike_by_statistics_and_functions():
    resampler = pd.DataFrame({("a", "u"): Y, ("a", "v"): -Y}).resample_se.jackknife()
    assert resampler.mean()["variable"].values.tolist() == ["a, u", "a, v"]
    assert resampler.apply(lambda s: s.mean())["statistic"].values.tolist() == ["a, u", "a, v"]


def test_a_flat_cube_with_a_space_in_a_key_opens_again(tmp_path):
    frame = pd.DataFrame({"age group": list("aabb") * 3, "k": [1, 2] * 6, "x": np.arange(12.0)})
    cube = frame.resample_se.jackknife().groupby(["age group", "k"], flat=True).mean("x")
    cube.to_netcdf(tmp_path / "cube.nc")
    assert xr.load_dataarray(tmp_path / "cube.nc")["age_group"].values.tolist() == list("aabb")
