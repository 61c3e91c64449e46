"""Arguments that are matched to a cube's cells by label: df, null and weights."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import resample_accessor as ra

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"g": list("abc") * 20, "x": RNG.normal(1, 1, 60), "y": RNG.normal(1, 2, 60)})
PLAN = DATA.resample_se.jackknife()
CUBE = PLAN.groupby("g").mean(["x", "y"])
DF = pd.Series({"d": 1, "c": 0, "b": 3, "a": 7}).rename_axis("g")


@pytest.mark.parametrize("df", [DF, DF.to_xarray(), DF.to_xarray().chunk()])
@pytest.mark.parametrize(
    "form", [lambda c: c, lambda c: c.chunk(g=1), lambda c: c.to_dataset("variable")]
)
def test_df_is_matched_by_label_and_is_nan_at_0(df, form):
    table = form(CUBE).resample_se.summary(null=1, df=df).xs("y", level="variable")
    t = (DATA.groupby("g")["y"].mean() - 1) / table["se"]
    assert_allclose(table["pvalue"], 2 * stats.t.sf(abs(t), [7, 3, np.nan]))
    margin = table["se"] * stats.t.ppf(0.975, [7, 3, np.nan])
    assert_allclose(table["upper"], table["estimate"] + margin)


def test_df_follows_a_selected_label():
    assert CUBE.sel(g="b").resample_se.test(df=DF)["df"].values.tolist() == [3, 3]


def test_no_variance_and_no_df_is_not_a_point():
    assert (0 * CUBE).resample_se.ci(df=DF).sel(g="c").isnull().all()


def test_joint_reducers_take_df_by_cell_and_the_least_along_their_dimension():
    wald = CUBE.resample_se.wald("variable", null=1, df=DF)
    assert_allclose(wald["pvalue"][1], CUBE.resample_se.wald("variable", null=1, df=3)["pvalue"][1])
    assert wald["pvalue"][2].isnull()
    two = CUBE.sel(g=["b", "a"]).resample_se.wald("g", null="equal", df=DF)
    assert two["df"].values.tolist() == [3, 3]
    pooled = CUBE.resample_se.pool("variable", df=DF)
    assert_allclose(pooled.loc["a"], CUBE.resample_se.pool("variable", df=7).loc["a"])
    assert np.isnan(pooled.loc["c", "lower"])


@pytest.mark.parametrize(
    ("df", "message"),
    [
        (DF[:3], "'a'"),
        (-DF, "0 or more"),
        ([1, 2, 3], "by label"),
        (DF.rename_axis("h"), "'h'"),
        (DF.rename_axis(None), "named after"),
    ],
)
def test_df_that_does_not_fit_is_refused(df, message):
    with pytest.raises(ra.ResampleError, match=message):
        CUBE.resample_se.ci(df=df)


@pytest.mark.parametrize("transform", [np.exp, math.exp, lambda x: -x])
def test_a_transform_maps_the_ends_and_keeps_the_test(transform):
    plain, mapped = (CUBE.resample_se.summary(null=0, transform=f) for f in (None, transform))
    ends = np.sort(plain[["lower", "upper"]].map(transform))
    assert_allclose(mapped[["lower", "upper"]], ends)
    assert_allclose(mapped["pvalue"], plain["pvalue"])
    assert list(mapped) == [name for name in plain if name not in ("se", "bias")]


def test_a_transform_that_turns_is_refused():
    with pytest.raises(ra.ResampleError, match="rises and falls"):
        (CUBE - CUBE.resample_se.estimate()).resample_se.summary(transform=abs)


@pytest.mark.parametrize(
    "weights", [{"c": 5, "a": 2, "b": 3}, pd.Series([0.5, 0.3, 0.2], list("cba")), [2, 3, 5]]
)
def test_average_is_the_weighted_sum(weights):
    mean = CUBE.resample_se.average("g", weights)
    assert_allclose(mean, np.einsum("rgv,g->rv", CUBE, [0.2, 0.3, 0.5]))
    assert "n_rows" not in mean.resample_se.summary()


def test_average_by_estimated_shares_is_the_overall_mean():
    mean = CUBE.resample_se.average("g", PLAN.proportion("g"))
    assert_allclose(mean.resample_se.se(), DATA[["x", "y"]].sem())


@pytest.mark.parametrize("weights", [None, [1, 1, 0]])
def test_average_skips_no_nan(weights):
    assert CUBE.where(CUBE["g"] != "c").resample_se.average("g", weights).isnull().all()


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"a": 1, "b": 1, "C": 1}, "'C'.*'c'"),
        ({"a": 1, "b": 1, "c": 1, "d": 1}, "'d'"),
        ({"a": 1, "b": 1, "c": np.nan}, "finite"),
        ([1, -1, 1], "negative"),
        ([1, 1], "2 values"),
        ("w", "dict"),
    ],
)
def test_weights_that_do_not_fit_are_refused(weights, message):
    with pytest.raises(ra.ResampleError, match=message):
        CUBE.resample_se.average("g", weights)


def test_counts_from_the_first_piece_of_a_concat_are_not_shown():
    pieces = [CUBE.sel(g=g) for g in "ab"]
    joined = xr.concat(pieces, "g", coords="minimal", compat="override")
    assert "n_rows" not in joined.resample_se.summary()
    assert "n_rows" in pieces[0].resample_se.summary()


@pytest.mark.parametrize("form", [lambda c: c, lambda c: c.to_dataset(name="y")])
def test_errors_and_intervals_keep_units_and_variances_and_tests_do_not(form):
    reducers = form(CUBE.sel(variable="y", drop=True).assign_attrs(units="K")).resample_se
    kept = reducers.se(), reducers.ci(df=DF), reducers.average("g", [1, 2, 3])
    dropped = reducers.var(), reducers.cov("g"), reducers.effective_df(), reducers.test()["pvalue"]
    units = [getattr(each, "y", each).attrs.get("units") for each in (*kept, *dropped)]
    assert units == ["K"] * 3 + [None] * 4
