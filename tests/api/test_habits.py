"""What users of pandas and xarray type first."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from xarray.groupers import BinGrouper, TimeResampler

import resample_accessor as ra

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {"x": rng.normal(size=120), "y": rng.lognormal(size=120).round(1), "z": rng.normal(5, size=120)}
)
FRAME = FRAME.assign(
    g=rng.choice(list("cab"), 120),
    k=np.arange(120) % 2,
    day=rng.permutation(pd.date_range("2024", periods=120)),
)
FRAME.loc[::17, "z"] = np.nan
PLAN = FRAME.resample_se.bootstrap(12, rng=1)
MONTHS = pd.Grouper(key="day", freq="MS")


@pytest.mark.parametrize("options", [{}, {"sort": False}, {"as_index": False}])
@pytest.mark.parametrize("keys", ["g", ["g", "k"], MONTHS])
def test_a_groupby_resamples_within_its_groups(keys, options):
    right = FRAME.resample_se(strata=keys).bootstrap(12, rng=1).groupby(keys).mean("y")
    grouped = FRAME.groupby(keys, **options)
    assert_allclose(right[0].to_series(), FRAME.groupby(keys)["y"].mean())
    cubes = [
        grouped.resample_se.bootstrap(12, rng=1).mean("y"),
        grouped["y"].resample_se.bootstrap(12, rng=1).mean(),
        grouped[["y", "x"]].resample_se.bootstrap(12, rng=1).mean().sel(variable="y", drop=True),
    ]
    for cube in cubes:
        assert cube.dims == right.dims
        assert_allclose(cube[0], right[0])
        # A Grouper sorts the rows by time, which changes the rows that are drawn.
        assert keys is MONTHS or np.allclose(cube, right)


def test_with_a_design_the_keys_are_only_groups():
    design = {"cluster": np.arange(120) // 4}
    cube = FRAME.groupby("g").resample_se(**design).jackknife().mean("y")
    xr.testing.assert_identical(
        cube, FRAME.resample_se(**design).jackknife().groupby("g").mean("y")
    )


@pytest.mark.parametrize("dropna", [True, False])
@pytest.mark.parametrize("kind", [object, pd.CategoricalDtype(list("dcba"))])
def test_a_groupby_keeps_pandas_order_and_gaps(dropna, kind):
    frame = FRAME.assign(g=FRAME["g"].mask(FRAME.index < 9).astype(kind))
    grouped = frame.groupby("g", dropna=dropna, observed=True)["y"]
    assert_allclose(grouped.resample_se.jackknife().mean().resample_se.se(), grouped.sem())


def test_a_group_of_one_row_does_not_stop_the_others():
    grouped = FRAME["y"].groupby(np.minimum(FRAME.index, 1))
    with pytest.warns(ra.DesignWarning, match="one sampling unit"):
        cube = grouped.resample_se.jackknife().mean()
    assert_allclose(cube.resample_se.se()[1], grouped.sem()[1])


def test_xarrays_groupers():
    data = FRAME.set_index("day").sort_index()[["x", "y"]].to_xarray()
    plan, bins = data.resample_se.bootstrap(5, rng=1), [-1, 0, 1]
    monthly, binned = (
        plan.groupby(day=TimeResampler("MS")).mean("y"),
        plan.groupby({"x": BinGrouper(bins)}).mean("y"),
    )
    xr.testing.assert_allclose(
        monthly[0].reset_coords(drop=True), data["y"].resample(day="MS").mean()
    )
    assert_allclose(binned[0], data.groupby_bins("x", bins).mean()["y"])
    assert binned.dims == ("replicate", "x_bins")


def test_attributes_and_pipe():
    xr.testing.assert_identical(
        PLAN.y.pipe(lambda r, q: r.quantile(q), 0.2), PLAN.quantile(0.2, "y")
    )
    assert "y" in dir(PLAN)
    assert not hasattr(PLAN, "max")


def test_aggregation_as_in_pandas():
    grouped, plan = FRAME.groupby("g"), PLAN.groupby("g")
    named = {
        "a": ("x", "mean"),
        "b": pd.NamedAgg("z", "count"),
        "c": ("y", lambda s: s.sem()),
        "n": ("day", "size"),
    }
    assert_allclose(plan.agg(**named)[0].to_pandas()[list(named)], grouped.agg(**named))
    assert_allclose(plan.y.agg(m="median", s="skew")[0], grouped["y"].agg(m="median", s="skew"))
    assert_allclose(plan.agg({"y": "std", "x": "sum"})[0], grouped.agg({"y": "std", "x": "sum"}))
    lists = {"y": ["std", "kurt"], "z": ["count", "std"]}
    assert_allclose(PLAN.agg(lists)[0].to_pandas(), FRAME.agg(lists).T)


@pytest.mark.parametrize("plan", [PLAN, FRAME.resample_se.jackknife(blocks=8)])
def test_statistics_are_pandas_own_on_each_resample(plan):
    chosen = plan[["x", "y", "z"]]
    for call in (
        lambda d: d.skew(),
        lambda d: d.kurt(),
        lambda d: d.corr(),
        lambda d: d.cov(),
        lambda d: d.corr(method="spearman"),
    ):
        assert_allclose(call(chosen), chosen.apply(call), atol=1e-12)
    assert chosen.corr().dims == ("replicate", "variable", "variable_2")


def test_shape_statistics_keep_their_digits_beside_an_outlier():
    x = pd.Series([*np.sin(np.arange(20.0)), 1e7])
    assert_allclose(
        x.resample_se.jackknife().agg(["kurt", "skew"])[-1], [x[:20].kurt(), x[:20].skew()]
    )
    assert_allclose((0 * x + 3).resample_se.jackknife().kurt(), 0)


def test_lists_in_ratio():
    ratios = PLAN.ratio(["x", "z"], "y")
    assert_allclose(ratios.sel(variable="z"), PLAN.ratio("z", "y"))
    assert_allclose(PLAN.ratio(["x", "z"], ["y", "y"]).sel(variable=["x/y", "z/y"]), ratios)


def test_units_follow_while_they_stay_true():
    attrs = {"units": "K", "long_name": "heat", "valid_max": 330}
    field = xr.DataArray(FRAME[["x", "y"]].to_numpy(), dims=("time", "cell"), name="t", attrs=attrs)
    for data in field, field.to_dataset():
        plan = data.resample_se("time").jackknife()

        def of(result):
            return (result["t"] if isinstance(result, xr.Dataset) else result).attrs

        mean = plan.mean().resample_se
        assert of(plan.mean()) == of(mean.corrected()) == {"units": "K", "long_name": "heat"}
        assert of(mean.se()) == {"units": "K", "long_name": "standard error of heat"}
        assert (
            of(mean.ci())["units"]
            == of(plan.std())["units"]
            == of(mean.influence())["units"]
            == "K"
        )
        for result in plan.var(), plan.skew(), mean.var(), mean.cov("cell"), mean.test()["pvalue"]:
            assert "units" not in of(result)


@pytest.mark.parametrize(
    ("guess", "advice"),
    [
        (lambda: FRAME.resample_se.mean("x"), r"bootstrap\(\).mean"),
        (lambda: FRAME.resample_se(strata="g").groupby("g"), r"bootstrap\(\).groupby"),
        (lambda: FRAME.resample_se["x"], r"bootstrap\(\)\['x'\]"),
        (lambda: FRAME.resample_se.se(), "plan and a statistic"),
        (lambda: FRAME.resample_se.jacknife(), "Did you mean 'jackknife'"),
        (lambda: PLAN.ci(), "statistic before ci"),
        (lambda: PLAN.max("x"), "quantile"),
        (lambda: PLAN.agg(["min"]), "quantile"),
        (lambda: PLAN[FRAME["x"] > 0], r"where\(\)"),
        (lambda: PLAN.query("x > 0"), r"where\(\)"),
        (lambda: PLAN.groupby(by="g"), "keys="),
        (lambda: PLAN.corr("x", "y", method="kendall"), "'spearman'"),
        (lambda: PLAN.mean("x").resample_se.mean(), r"cube.mean"),
        (lambda: FRAME.resample_se(strata="g").wild_test("y ~ x", "x"), "absorb="),
    ],
)
def test_a_guess_gets_the_call_that_works(guess, advice):
    with pytest.raises(ra.ResampleError, match=advice):
        guess()


def test_a_groupby_of_one_column_says_how_to_reach_the_others():
    with pytest.raises(ra.ResampleError, match=r"after the plan.*\['y'\].*df\['day'\]"):
        FRAME.groupby("g")["y"].resample_se(cluster="day")
    after = FRAME.groupby("g").resample_se(cluster="day").jackknife()["y"].mean()
    values = FRAME.groupby("g")["y"].resample_se(cluster=FRAME["day"]).jackknife().mean()
    assert_allclose(after, values)


def test_a_groupbys_chosen_columns_alone_set_the_length_of_blocks():
    frame = FRAME.assign(trend=np.arange(120.0))
    right = frame.resample_se(strata="g").block_bootstrap(9, rng=1, columns="y").groupby("g")
    got = frame.groupby("g")[["y"]].resample_se.block_bootstrap(9, rng=1)
    assert_allclose(got.mean(), right.mean(["y"]))


def test_an_array_of_frequencies_follows_the_rows_that_a_groupby_drops():
    frame = FRAME.assign(g=FRAME["g"].where(FRAME["x"] > -1), n=np.arange(120) % 3)
    cubes = (frame.groupby("g").resample_se(frequency=n) for n in ("n", frame["n"].to_numpy()))
    assert_allclose(*(design.jackknife().mean("y") for design in cubes))


def test_a_groupby_shuffles_within_its_groups():
    got = FRAME.groupby("g").resample_se.permutation("k", 19, rng=1).groupby("k")
    right = FRAME.resample_se(strata="g").permutation("k", 19, rng=1).groupby(["g", "k"])
    assert_allclose(got.mean("y"), right.mean("y"))
    with pytest.raises(ra.ResampleError, match=r"permutation\('k'\).groupby\('k'\)"):
        FRAME.groupby("k").resample_se.permutation("k")


@pytest.mark.parametrize("design", [{}, {"cluster": lambda d: d["day"].dt.day}])
def test_a_groupby_has_a_wild_test_in_each_group(design):
    def table(data):
        return data.resample_se(**design).wild_test("y ~ x + k", n_resamples=99, rng=1)

    right = pd.concat({g: table(rows) for g, rows in FRAME.groupby("g")}, names=["g"])
    pd.testing.assert_frame_equal(table(FRAME.groupby("g")), right, check_index_type=False)
    with pytest.raises(ra.ResampleError, match=r"In the group k=0.*collinear"):
        table(FRAME.groupby("k"))


def test_agg_takes_size_and_gini_among_its_names():
    names = ["size", "count", "gini"]
    got = PLAN.groupby("g").agg(names, ["y", "z"])
    grouped = PLAN.groupby("g")[["y", "z"]]
    for name, right in zip(names, [grouped.size(), grouped.count(), grouped.gini()], strict=True):
        assert_allclose(got.sel(statistic=name) - right, 0, atol=1e-12)
    assert_allclose(PLAN.groupby("g")["z"].agg("size"), grouped.size())
    dataset = FRAME[["y", "z"]].to_xarray().resample_se.jackknife().agg(["size", "mean"])
    assert dataset["z"].isel(replicate=0).sel(statistic="size") == 120


def test_agg_says_where_a_function_can_have_weights():
    with pytest.raises(ra.ResampleError, match=r"apply\(func, weighted=True\)"):
        FRAME.resample_se(weights="y").jackknife().agg(level=("x", np.mean))


@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_a_correlation_matrix_has_no_error_on_its_diagonal(method):
    cube = FRAME.resample_se.infinitesimal_jackknife().corr(["x", "y", "z"], method=method)
    assert not np.diag(cube.resample_se.se()).any()
    assert cube.dims == ("replicate", "variable", "variable_2")


def test_a_grouper_absorbs_its_bins_and_not_its_column():
    frame = FRAME.assign(
        day=FRAME["day"].dt.floor("3D"), month=FRAME["day"].dt.floor("3D").dt.month
    )
    plan = frame.resample_se.jackknife()
    assert_allclose(plan.ols("y ~ x", absorb=MONTHS), plan.ols("y ~ x", absorb="month"))


def test_a_count_has_no_units():
    heights = xr.DataArray([1.0, 2, np.nan], dims="t", attrs={"units": "m"})
    assert "units" not in heights.resample_se.jackknife().count().attrs


def test_other_kinds_of_groups_name_the_call_that_works():
    days = pd.Series(np.arange(90.0), pd.date_range("2001", periods=90, name="time"))
    with pytest.raises(ra.ResampleError, match=r"groupby\(pd.Grouper"):
        days.resample("MS").resample_se.bootstrap()
    with pytest.raises(ra.ResampleError, match="Group after the plan"):
        days.to_xarray().groupby("time.month").resample_se("time")


def test_sem_and_a_named_group_get_the_call_that_works():
    rows = ra.datasets.leukemia().resample_se
    with pytest.raises(ra.ResampleError, match=r"resample_se\.se\(\)"):
        rows.jackknife().agg(["mean", "sem"])
    with pytest.raises(ra.ResampleError, match="cluster='arm'"):
        rows.jackknife(groups="arm")
