import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter

import resample_accessor as ra
from tests.reference import jackknife_se, quietly


def autoregressive(shape, coefficient=0.6, seed=0):
    noise = np.random.default_rng(seed).normal(size=(shape[0] + 50, *shape[1:]))
    return lfilter([1], [1, -coefficient], noise, axis=0)[50:]


def positions(n, strata=None, count=300, **options):
    series = pd.Series(np.arange(n)).resample_se(strata=strata)
    return (
        series.block_bootstrap(count, rng=1, **options)
        .apply(lambda x: x, raw=True)
        .to_numpy()[1:]
        .astype(int)
    )


def length_used(resampler):
    return json.loads(resampler.mean()["recipe"].item())["options"]["length"]


@pytest.mark.parametrize(("kind", "starts"), [("circular", 22), ("moving", 18)])
def test_blocks_are_runs_from_uniform_starts(kind, starts):
    rows = positions(22, length=5, kind=kind)
    assert_array_equal(rows, (np.repeat(rows[:, ::5], 5, axis=1)[:, :22] + np.arange(22) % 5) % 22)
    counts = np.bincount(rows[:, ::5].ravel())
    assert len(counts) == starts
    assert stats.chisquare(counts).pvalue > 1e-3


def test_stationary_blocks_end_with_a_constant_chance():
    rows = positions(200, length=4.5, kind="stationary")
    breaks = np.diff(rows) % 200 != 1
    assert stats.binomtest(breaks.sum(), breaks.size, (1 - 1 / 200) / 4.5).pvalue > 1e-3
    assert abs(np.corrcoef(breaks[:, 1:].ravel(), breaks[:, :-1].ravel())[0, 1]) < 0.015


@pytest.mark.parametrize("kind", ["circular", "moving", "stationary"])
def test_blocks_stay_within_their_own_series(kind):
    rows = positions(50, np.arange(50) % 2, length=4, kind=kind)
    assert_array_equal(rows % 2, np.tile(np.repeat([0, 1], 25), (300, 1)))


def test_threshold_blocks_are_whole_cycles_even_when_one_is_huge():
    signs = np.concatenate([[1, -1] * 30, [1] * 400, [-1] * 40])
    frame = pd.DataFrame({"x": signs, "t": np.arange(500)})
    resampler = frame.resample_se.block_bootstrap(
        200, rng=1, kind="threshold", length=1, columns="x", threshold=0
    )
    rows = resampler["t"].apply(lambda t: t, raw=True).to_numpy()[1:].astype(int)
    jumps = np.diff(rows) != 1
    assert set(rows[:, 1:][jumps]) == set(range(0, 61, 2))
    assert set(rows[:, :-1][jumps]) == {*range(1, 60, 2), 499}
    assert_allclose(resampler.mean("t")[1:], rows.mean(axis=1))


# From arch.bootstrap.optimal_block_length 9.0 on the same series: stationary, circular.
@pytest.mark.parametrize(
    ("n", "coefficient", "expected"),
    [
        (200, 0.3, (3.79, 4.34)),
        (1000, 0.6, (12.5, 14.31)),
        (1000, -0.5, (15.01, 17.18)),
        (5000, 0.95, (115.93, 132.71)),
    ],
)
def test_automatic_length_is_archs_rounded_up(n, coefficient, expected):
    accessor = pd.Series(autoregressive((n,), coefficient)).resample_se
    lengths = [
        length_used(accessor.block_bootstrap(2, kind=kind)) for kind in ("stationary", "circular")
    ]
    assert lengths == np.ceil(expected).tolist()


def test_automatic_length_is_the_longest_over_the_columns():
    frame = pd.DataFrame(
        {"quick": autoregressive((900,), 0.1), "slow": autoregressive((900,), 0.9), "flat": 1.0}
    )
    quick, slow, both = (
        length_used(frame.resample_se.block_bootstrap(2, columns=c))
        for c in ("quick", "slow", None)
    )
    assert quick < slow == both


def test_block_intervals_cover_the_mean_where_the_plain_bootstrap_does_not():
    design = xr.DataArray(autoregressive((1000, 600)), dims=("time", "trial")).resample_se(
        dim="time"
    )

    def coverage(resampler):
        return float((resampler.mean().resample_se.ci().prod("bound") < 0).mean())

    assert coverage(design.bootstrap(500, rng=1)) < 0.75
    for kind in ("circular", "moving", "stationary"):
        assert 0.90 < coverage(design.block_bootstrap(500, rng=1, length=20, kind=kind)) < 0.97
    assert 0.90 < coverage(design.moving_block_jackknife(20)) < 0.97


@pytest.mark.parametrize(
    "plan",
    [
        lambda a: a.threshold_jackknife(),
        lambda a: a.threshold_jackknife(1),
        lambda a: a.block_bootstrap(rng=1, kind="threshold"),
    ],
)
def test_threshold_plans_find_the_se_of_an_autoregressive_mean(plan):
    cube = plan(pd.Series(autoregressive((40_000,))).resample_se).mean()
    assert_allclose(cube.resample_se.se(), 1 / 0.4 / 200, rtol=0.07)


def test_threshold_jackknife_deletes_cycles():
    x = pd.Series([3.0, 1, -1, 2, -4, -2, np.nan, 1, 5, -1, 2])
    deleted = [x.drop(range(*ends)).mean() for ends in [(0, 3), (3, 7), (7, 10), (10, 11)]]
    cube = x.resample_se.threshold_jackknife(1, threshold=0).mean()
    assert_allclose(cube[1:], deleted)
    assert_allclose(cube.resample_se.se(), jackknife_se(deleted))


def test_moving_block_jackknife_of_a_mean_is_the_variance_of_block_means():
    x = pd.Series(autoregressive((60,)))
    reducers = x.resample_se.moving_block_jackknife(6).mean().resample_se
    assert_allclose(reducers.var(), 6 / 60 * x.rolling(6).mean().var(ddof=0))
    assert reducers.test()["df"] == 9


def test_moving_block_jackknife_within_strata_and_groups():
    frame = pd.DataFrame(
        {"x": autoregressive((30,)), "h": np.arange(30) % 2, "g": np.arange(30) % 3}
    )
    resampler = frame.resample_se(strata="h").moving_block_jackknife(3)
    assert_allclose(
        resampler.groupby("g").sum("x"),
        resampler.weights().to_numpy() @ pd.get_dummies(frame["g"]).mul(frame["x"], axis=0),
    )
    assert np.flatnonzero(resampler.weights()[2] == 0).tolist() == [2, 4, 6]


def test_bca_deletes_blocks():
    cube = (
        pd.Series(autoregressive((100,)))
        .resample_se.block_bootstrap(rng=1, length=10, bca=True)
        .mean()
    )
    assert cube.resample_se.influence()["omitted"].values.tolist() == list(range(0, 100, 10))
    assert cube.resample_se.ci().attrs["method"] == "bca"


def test_functions_see_the_dependence_within_blocks():
    x = pd.Series(autoregressive((2000,)))
    cube = x.resample_se.block_bootstrap(50, rng=1, length=10).apply(lambda s: s.autocorr())
    assert_allclose(cube[1:].mean(), 0.9 * x.autocorr(), rtol=0.02)


def test_an_unsorted_time_index_warns_unless_it_is_sorted_within_strata():
    days = pd.date_range("2020-01-01", periods=15)
    twice = pd.Series(autoregressive((30,)), days.append(days))
    with pytest.warns(ra.ResampleWarning, match="not sorted"):
        twice.resample_se.block_bootstrap(length=2)
    with pytest.warns(ra.ResampleWarning, match="not sorted"):
        twice.resample_se.jackknife(block_size=2)
    twice.resample_se(strata=np.arange(30) // 15).block_bootstrap(length=2)


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ({}, {"length": 30}, "less than the 30 rows"),
        ({}, {"length": 2.5}, "whole number"),
        ({}, {"length": "long"}, "auto"),
        ({}, {"kind": "circle"}, "circular"),
        ({}, {"threshold": 0}, "kind='threshold'"),
        ({}, {"length": 2, "columns": "x"}, "auto"),
        ({}, {"kind": "threshold"}, "several"),
        ({}, {"kind": "threshold", "columns": "t"}, "too seldom"),
        ({"fpc": 100}, {}, "fpc"),
    ],
)
def test_bad_options(design, options, message):
    frame = pd.DataFrame({"x": autoregressive((30,)), "t": range(30)})
    with pytest.raises(ra.ResampleError, match=message), quietly():
        frame.resample_se(**design).block_bootstrap(**options)


def test_a_short_series_does_not_shorten_all_blocks_in_silence():
    series = pd.Series(autoregressive((1005,), 0.9))
    with pytest.warns(ra.ResampleWarning, match="strata True allow only 1"):
        series.resample_se(strata=series.index >= 1000).block_bootstrap()


def test_totals_of_calendar_periods_warn_unless_they_are_strata():
    rain = xr.DataArray(np.ones(730), {"time": pd.date_range("2001", periods=730)})
    with pytest.warns(ra.ResampleWarning, match="'year' more or fewer rows"):
        rain.resample_se.block_bootstrap(length=5).groupby("time.year").sum()
    assert_allclose(
        rain.resample_se(strata="time.year").block_bootstrap(length=5).groupby("time.year").sum(),
        365,
    )


PANEL = pd.DataFrame({"day": np.tile(np.random.default_rng(0).permutation(90), 3)})
PANEL["y"] = np.random.default_rng(1).normal(size=270) + np.sin(PANEL["day"] / 1.5)


@pytest.mark.parametrize(
    "plan",
    [
        lambda d: d.block_bootstrap(30, rng=1, bca=True),
        lambda d: d.block_bootstrap(30, rng=1, length=5, kind="stationary"),
        lambda d: d.block_bootstrap(30, rng=1, length=2, kind="threshold"),
        lambda d: d.moving_block_jackknife(7),
        lambda d: d.threshold_jackknife(2),
    ],
)
def test_blocks_of_a_balanced_panel_are_those_of_its_daily_means(plan):
    panel, daily = (
        plan(PANEL.resample_se(cluster="day")),
        plan(PANEL.groupby("day")["y"].mean().resample_se),
    )
    assert_allclose(panel.mean("y"), daily.mean())
    assert_allclose(panel.mean("y").resample_se.ci(0.5), daily.mean().resample_se.ci(0.5))
    assert_allclose(panel.apply(lambda rows: rows.groupby("day")["y"].mean().mean()), daily.mean())


def test_periods_as_text_warn():
    with pytest.warns(ra.DataWarning, match="to_datetime"):
        PANEL.astype({"day": str}).resample_se(cluster="day").block_bootstrap(length=5)
