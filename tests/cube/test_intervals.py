from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import resample_accessor as ra
from tests.reference import quietly

X = pd.Series(np.random.default_rng(0).lognormal(size=40))
METHODS = ["t", "normal", "percentile", "basic", "bc", "bca", "typical"]


def scipys(samples, statistic, cube, **options):
    """scipy's interval from our own replicates."""
    ours = SimpleNamespace(bootstrap_distribution=cube.resample_se.replicates().to_numpy())
    return stats.bootstrap(
        samples, statistic, n_resamples=0, bootstrap_result=ours, **options
    ).confidence_interval


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("method", ["percentile", "basic", "bca"])
@pytest.mark.parametrize("name", ["mean", "median"])
def test_intervals_are_scipys(name, method, alternative):
    cube = getattr(X.resample_se.bootstrap(999, rng=1, bca=True), name)()
    expected = scipys(
        (X,), getattr(np, name), cube, method=method, alternative=alternative, confidence_level=0.9
    )
    assert_allclose(cube.resample_se.ci(0.9, method, alternative=alternative), expected)


def test_bca_for_two_samples_is_scipys():
    arm = np.arange(40) >= 15
    cube = (
        X.resample_se(strata=arm)
        .bootstrap(999, rng=1, bca=True)
        .groupby(arm)
        .mean()
        .diff("group")
        .squeeze()
    )
    expected = scipys((X[~arm], X[arm]), lambda a, b, axis: b.mean(axis) - a.mean(axis), cube)
    assert_allclose(cube.resample_se.ci(), expected)


def test_ties_with_the_estimate_count_half_despite_rounding():
    whole = pd.Series([1.0, 2, 2, 3, 7, 1, 2, 3, 3, 2, 1, 9])
    exact, tenths = (
        x.resample_se.bootstrap(999, rng=1).sum().resample_se.ci(0.8, "bc")
        for x in (whole, whole / 10)
    )
    assert_allclose(tenths, exact / 10)


def test_studentized_interval():
    resampler = X.resample_se.bootstrap(999, rng=1)
    cube, se = resampler.mean(), resampler.std() / 40**0.5
    pivots = ((cube - cube[0]) / se)[1:]
    expected = X.mean() - np.quantile(pivots, [0.975, 0.025]) * X.sem()
    assert_allclose(cube.resample_se.ci(method="studentized", se=se), expected)
    with pytest.raises(ra.ResampleError, match="same Resampler"):
        cube.resample_se.ci(method="studentized", se=X.resample_se.bootstrap(999, rng=2).std())


def test_range_se_and_typical_interval_are_order_statistics():
    cube = X.resample_se.subsamples(128, rng=1).mean()
    ordered = np.sort(cube[1:])
    assert_allclose(cube.resample_se.se("range"), (ordered[107] - ordered[19]) / 2)
    assert_allclose(cube.resample_se.ci(0.9, "typical"), ordered[[5, -6]])


@pytest.mark.parametrize("name", ["mean", "median"])
@pytest.mark.parametrize("rescale", [False, True])
def test_negating_the_data_mirrors_every_interval(name, rescale):
    cubes = [
        getattr(x.resample_se.bootstrap(500, rng=1, bca=True, rescale=rescale), name)()
        for x in (X, -X)
    ]
    for method in METHODS:
        assert_allclose(
            cubes[0].resample_se.ci(method=method),
            -cubes[1].resample_se.ci(method=method)[::-1],
            err_msg=method,
        )


@pytest.mark.parametrize(
    ("plan", "method"),
    [
        (lambda a: a.bootstrap(), "percentile"),
        (lambda a: a.bootstrap(bca=True), "bca"),
        (lambda a: a.bootstrap(rescale=True), "t"),
        (lambda a: a.bayesian_bootstrap(), "percentile"),
        (lambda a: a.smoothed_bootstrap(), "t"),
        (lambda a: a.half_samples(99), "t"),
        (lambda a: a.jackknife(), "t"),
    ],
)
def test_the_default_method_is_named(plan, method):
    with quietly():
        assert plan(X.resample_se).mean().resample_se.ci().attrs["method"] == method


@pytest.mark.parametrize("method", METHODS)
def test_constant_data_give_a_point_and_leave_other_cells_alone(method):
    resampler = pd.DataFrame({"flat": 0.1, "x": X}).resample_se.bootstrap(rng=1, bca=True)
    ends = resampler.mean().resample_se.ci(method=method)
    assert_array_equal(ends.sel(variable="flat"), [0.1, 0.1])
    assert_allclose(ends.sel(variable="x"), resampler.mean("x").resample_se.ci(method=method))


def test_a_minimum_warns_once_that_its_end_is_extreme():
    cube = X.resample_se.bootstrap(rng=1, bca=True).quantile([0, 0.5])
    with pytest.warns(ra.ResampleWarning, match="In 1 cell an end") as caught:
        table = cube.resample_se.summary(method="percentile")
    assert len(caught) == 1
    assert table["lower"].iloc[0] == X.min()


def test_too_few_resamples_warn():
    with pytest.warns(ra.ResampleWarning, match="more resamples"):
        X.resample_se.bootstrap(30, rng=1).mean().resample_se.ci()


@pytest.mark.filterwarnings("ignore:The estimate lies far outside")
def test_replicates_all_on_one_side_give_nan_and_one_warning():
    cube = X.resample_se.bootstrap(200, rng=1, bca=True).apply(lambda x: (x.nunique(), x.mean()))
    with pytest.warns(ra.ResampleWarning, match="one side") as caught:
        ends = cube.resample_se.ci(0.8)
    assert len(caught) == 1
    assert_array_equal(ends.isnull(), [[True, True], [False, False]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "write 0.95"),
        ({"level": 0}, "level"),
        ({"method": "BCa"}, "Did you mean 'bca'"),
        ({"method": "bca"}, "bca=True"),
        ({"df": 5}, "does not use df"),
        ({"method": "t", "df": 0}, "df"),
        ({"corrected": True}, "does not use corrected"),
        ({"center": "estimate"}, "does not use center"),
        ({"method": "t", "center": "stratum"}, "jackknives"),
        ({"method": "studentized"}, "se="),
        ({"se": xr.DataArray(1)}, "studentized"),
        ({"method": "logit"}, "proportions"),
        ({"alternative": "upper"}, "greater"),
    ],
)
def test_no_option_is_ignored(options, message):
    with pytest.raises(ra.ResampleError, match=message):
        X.resample_se.bootstrap(50).mean().resample_se.ci(**options)


def test_ties_in_a_difference_survive_an_offset():
    scores, arm = pd.Series(np.random.default_rng(2).integers(1, 6, 40)), np.repeat([0, 1], 20)
    plain, offset = (
        x.resample_se(strata=arm).bootstrap(rng=1, bca=True).groupby(arm).mean().diff("group")
        for x in (scores, 1e5 + scores / 100)
    )
    assert_allclose(100 * offset.resample_se.ci(), plain.resample_se.ci(), atol=1e-6)
    assert_allclose(*(c.resample_se.test(method="bca")["pvalue"] for c in (plain, offset)))


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("method", [*METHODS, "logit", "studentized"])
def test_a_p_value_is_the_level_at_which_the_interval_reaches_the_null(method, alternative):
    resampler = (X / 20).resample_se.bootstrap(999, rng=1, bca=True)
    se = resampler.std() / 40**0.5 if method == "studentized" else None
    options = {"method": method, "alternative": alternative, "se": se}
    reducers = resampler.mean().resample_se
    ends = reducers.ci(0.9, **options)
    p = reducers.test(ends[np.isfinite(ends)], **options)["pvalue"]
    assert_allclose(p, 0.1, atol=0.0021 if method == "typical" else 1e-9)


@pytest.mark.parametrize("method", METHODS[2:])
def test_beyond_every_replicate_p_is_the_least_that_they_can_show(method):
    reducers = X.resample_se.bootstrap(99, rng=1, bca=True).mean().resample_se
    assert [reducers.test(null, method=method)["pvalue"] for null in (-9, 99)] == [0.02, 0.02]
    assert reducers.test(-9, method=method, alternative="less")["pvalue"] == 1
