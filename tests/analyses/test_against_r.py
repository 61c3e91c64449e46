"""Whole chains on survey designs. `R` is printed by tests/survey_reference.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import resample_accessor as ra

R = {
    "jkn_mean": [22.14512193, 0.7638825783],
    "jkn_sum": [127498.325, 9399.204078],
    "jkn_ratio": [3.994524047, 0.1450866173],
    "jkn_proportion": [0.3949267923, 0.3681866283, 0.2368865794, 0.03498776506, 0.04153127594,
        0.06138800887],
    "jkn_var": [37.84621061, 3.642778336],
    "jkn_groups": [22.73987969, 21.99413608, 21.4069093, 1.187889727, 0.9606129581, 1.314913266],
    "jkn_subset": [19340.321, 5964.170559],
    "taylor_mean": [22.14512193, 0.7592309453],
    "taylor_sum": [127498.325, 9399.204078],
    "taylor_ratio": [3.994524047, 0.1400928249],
    "taylor_proportion": [0.3949267923, 0.3681866283, 0.2368865794, 0.03534865774, 0.04122164971,
        0.06121025358],
    "taylor_var": [37.84621061, 3.697087827],
    "taylor_groups": [22.73987969, 21.99413608, 21.4069093, 1.164660208, 0.9367596684,
        1.230147968],
    "taylor_subset": [19340.321, 5964.170559],
    "jk1_mean": [22.14512193, 0.934393016],
    "jk1_sum": [127498.325, 14924.5415],
    "jk1_ratio": [3.994524047, 0.1677448827],
    "jk1_proportion": [0.3949267923, 0.3681866283, 0.2368865794, 0.03883823987, 0.0417266496,
        0.05937223483],
    "jk1_var": [37.84621061, 4.047022852],
    "jk1_groups": [22.73987969, 21.99413608, 21.4069093, 1.423075534, 0.9426241319, 1.374428753],
    "jk1_subset": [19340.321, 6059.990073],
    "rows_mean": [22.14512193, 0.562629416],
    "rows_sum": [127498.325, 6994.81311],
    "rows_ratio": [3.994524047, 0.09681702276],
    "rows_proportion": [0.3949267923, 0.3681866283, 0.2368865794, 0.04316744579, 0.04257195511,
        0.03633034613],
    "rows_var": [37.84621061, 5.674624249],
    "rows_groups": [22.73987969, 21.99413608, 21.4069093, 1.117283912, 0.7564999431, 1.147674421],
    "rows_subset": [19340.321, 4781.172001],
    "brr_sum": [127498.325, 6450.545605],
    "fay_sum": [127498.325, 6450.545605],
    "mse_mean": [22.14512193, 0.7638879626],
    "cov": [1.411082004, 0.885469884, -0.2599087734, 0.885469884, 0.9227772552, -0.1907544587,
        -0.2599087734, -0.1907544587, 1.728996897],
    "nhanes_jkn": [0.1014916655, 0.1216492054, 0.0786400604, 0.09967860948, 0.006259335313,
        0.006615766473, 0.01039221691, 0.02484061664],
    "nhanes_taylor": [0.1014916655, 0.1216492054, 0.0786400604, 0.09967860948, 0.006245843309,
        0.006604133624, 0.010384645, 0.02466622687],
    "woodruff": [17.18, 21.35, 25.83, 16.39, 19.43, 24.44, 18.41, 24.37, 28.12, 0.4588854202,
        1.12222474, 0.8359892803],
    "woodruff_90": [21.35, 20.07, 23.9, 1.066326738],
    "woodruff_taylor": [17.18, 21.35, 25.83, 16.39, 19.43, 24.44, 18.41, 24.37, 28.12,
        0.4588854202, 1.12222474, 0.8359892803],
    "woodruff_groups": [20.86, 21.39, 19.35, 18.25, 24.37, 25.67, 1.14039842, 1.685608821],
    "quantile": [17.18, 21.35, 25.83, 0.605531447, 0.5695019068, 0.6252635486],
    "deff": [2.47220923],
    "deff_replace": [2.405223327],
    "deff_groups": [1.520583741, 2.243861232, 2.300475452],
    "deff_taylor": [2.442192061],
    "deff_zero_weights": [2.742167139],
    "deff_nhanes": [2.34007763],
}  # fmt: skip

SAMPLE = pd.read_csv(Path(__file__).parents[1] / "survey_sample.csv")
DESIGN = SAMPLE.resample_se(strata="stratum", cluster="psu", weights="w")
PAIRS = SAMPLE.resample_se(strata="pair", cluster="id", weights="w")
NHANES = ra.datasets.nhanes().resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")
PLANS = {
    "jkn": DESIGN.jackknife,
    "taylor": DESIGN.infinitesimal_jackknife,
    "jk1": SAMPLE.resample_se(cluster="id", weights="w").jackknife,
    "rows": SAMPLE.resample_se(strata="stratum", weights="w").jackknife,
}
STATISTICS = {
    "mean": lambda r: r.mean("y"),
    "sum": lambda r: r.sum("y"),
    "ratio": lambda r: r.ratio("y", "x"),
    "proportion": lambda r: r.proportion("region"),
    "var": lambda r: r.var("y"),
    "groups": lambda r: r.groupby("region").mean("y"),
    "subset": lambda r: r.where("region == 'c'").where("sex == 'f'").sum("y"),
}


def check(table, name, columns=("estimate", "se"), rtol=1e-8):
    assert_allclose(table[list(columns)].values.T.ravel(), R[name], rtol=rtol)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("plan", PLANS)
def test_chains_match_r(plan, statistic):
    table = STATISTICS[statistic](PLANS[plan]()).resample_se.summary()
    check(table, f"{plan}_{statistic}", rtol=1e-6 if plan == "taylor" else 1e-8)


@pytest.mark.parametrize(("name", "fay"), [("brr_sum", 0), ("fay_sum", 0.3)])
def test_brr_totals_match_r(name, fay):
    check(PAIRS.brr(fay=fay).sum("y").resample_se.summary(), name)


def test_centring_on_the_estimate_matches_rs_mse():
    check(DESIGN.jackknife().mean("y").resample_se.summary(center="estimate"), "mse_mean")


@pytest.mark.parametrize(
    ("name", "plan"),
    [("nhanes_jkn", NHANES.jackknife), ("nhanes_taylor", NHANES.infinitesimal_jackknife)],
)
def test_nhanes_matches_r(name, plan):
    check(plan().groupby("race").mean("HI_CHOL").resample_se.summary(), name, rtol=1e-6)


def test_covariance_of_domains_matches_r():
    cube = DESIGN.jackknife().groupby("region").mean("y")
    assert_allclose(cube.resample_se.cov("region").values.ravel(), R["cov"], rtol=1e-8)
    difference = cube.sel(region="a") - cube.sel(region="b")
    assert_allclose(difference.resample_se.var(), R["cov"][0] + R["cov"][4] - 2 * R["cov"][1])


def test_replicate_quantiles_match_r():
    with pytest.warns(ra.ResampleWarning, match="woodruff"):
        cube = DESIGN.jackknife().quantile([0.25, 0.5, 0.75], "y")
    check(cube.resample_se.summary(), "quantile")


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("woodruff", lambda: DESIGN.jackknife().woodruff([0.25, 0.5, 0.75], "y")),
        ("woodruff_90", lambda: DESIGN.jackknife().woodruff(0.5, "y", level=0.9)),
        ("woodruff_groups", lambda: DESIGN.jackknife().groupby("sex").woodruff(0.5, "y")),
        ("woodruff_taylor", lambda: PLANS["taylor"]().woodruff([0.25, 0.5, 0.75], "y")),
    ],
)
def test_woodruff_matches_r(name, table):
    check(table(), name, ["estimate", "lower", "upper", "se"])


def test_woodruff_beyond_the_data_is_nan_and_reported():
    with pytest.warns(ra.ResampleWarning, match="beyond the data"):
        row = DESIGN.jackknife().woodruff(0.98, "y").iloc[0]
    assert row[["lower", "upper", "se"]].isna().tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("name", "deff"),
    [
        ("deff", lambda: DESIGN.jackknife().deff("y")),
        ("deff_replace", lambda: DESIGN.jackknife().deff("y", replace=True)),
        ("deff_groups", lambda: DESIGN.jackknife().groupby("region").deff("y")),
        ("deff_taylor", lambda: DESIGN.infinitesimal_jackknife().deff("y")),
        ("deff_nhanes", lambda: NHANES.jackknife().deff("HI_CHOL")),
    ],
)
def test_deff_matches_r(name, deff):
    assert_allclose(deff(), R[name], rtol=1e-6)


def test_deff_of_a_simple_random_sample_is_one():
    assert_allclose(SAMPLE.resample_se(fpc=400).jackknife().deff("x"), 1)
    assert_allclose(SAMPLE.resample_se.jackknife().deff("x", replace=True), 1)
    with pytest.raises(ra.ResampleError, match="replace=True"):
        SAMPLE.resample_se.jackknife().deff("x")


def test_rows_without_weight_do_not_count_in_deff():
    weights = SAMPLE["w"].where(SAMPLE["x"] > 3, 0)
    design = SAMPLE.resample_se(strata="stratum", cluster="psu", weights=weights)
    assert_allclose(design.infinitesimal_jackknife().deff("y"), R["deff_zero_weights"], rtol=1e-6)


def test_groups_carry_their_counts():
    cube = DESIGN.jackknife().where("x > 3").groupby(["region", "sex"]).mean("y")
    groups = SAMPLE.query("x > 3").groupby(["region", "sex"])["id"]
    table = cube.resample_se.summary()
    assert table["n_rows"].to_dict() == groups.size().to_dict()
    assert table["n_units"].to_dict() == groups.nunique().to_dict()


def supplied_fay():
    weights = PAIRS.brr(fay=0.5).weights()
    return SAMPLE.resample_se(weights="w").replicate_weights(weights, method="fay", fay=0.5)


@pytest.mark.parametrize(
    "statistic",
    [
        lambda r: r.mean("y").resample_se.summary(),
        lambda r: r.ratio("y", "x").resample_se.summary(),
        lambda r: r.proportion("sex").resample_se.summary(),
        lambda r: r.ols("y ~ x").resample_se.summary(),
        lambda r: r.logit("z ~ x").resample_se.summary(),
        lambda r: r.woodruff(0.5, "y"),
        lambda r: r.deff("y"),
    ],
    ids=["mean", "ratio", "proportion", "ols", "logit", "woodruff", "deff"],
)
@pytest.mark.parametrize(
    "plan",
    [
        DESIGN.jackknife,
        DESIGN.infinitesimal_jackknife,
        lambda: DESIGN.bootstrap(50, rng=1),
        lambda: PAIRS.brr(fay=0.5),
        supplied_fay,
        lambda: PAIRS.brr(fay=0.5).poststratify("region", {"a": 2500, "b": 2000, "c": 1500}),
    ],
    ids=["jkn", "taylor", "bootstrap", "fay", "supplied", "poststratified"],
)
def test_a_group_within_one_cluster_is_not_silent(plan, statistic):
    grouped = plan().groupby(np.where(SAMPLE["id"] == 7, "one", "rest"))
    with pytest.warns(ra.ResampleWarning, match="one sampling unit|NaN|rounding"):
        statistic(grouped)


@pytest.mark.parametrize(
    "statistic",
    [
        lambda r: r.groupby(SAMPLE["id"] == 7).agg(["mean", "sum"], "y"),
        lambda r: r.groupby(SAMPLE["id"] == 7).apply(
            lambda data, w: np.average(data["x"], weights=w), weighted=True
        ),
        lambda r: r.groupby(SAMPLE["id"].isin([7, 8])).mean("y"),
        lambda r: r.groupby(SAMPLE["id"].isin([1, 2])).mean("y"),
    ],
    ids=["agg", "apply", "other cluster has no weight", "two lonely strata"],
)
def test_no_other_zero_width_interval_is_silent(statistic):
    design = SAMPLE.resample_se(
        strata=SAMPLE["pair"].mask(SAMPLE["id"] == 1, 0),
        cluster="id",
        weights=SAMPLE["w"].mask(SAMPLE["id"] == 8, 0),
        lonely="average",
    )
    with pytest.warns(ra.ResampleWarning, match="one sampling unit"):
        statistic(design.brr(fay=0.5)).resample_se.summary()


def test_woodruff_at_the_largest_value_is_not_a_point():
    x = pd.Series(np.random.default_rng(0).lognormal(size=50))
    with pytest.warns(ra.ResampleWarning, match="NaN"):
        table = x.resample_se(weights=np.ones(50)).jackknife().woodruff(0.99).iloc[0]
    assert table["lower"] < table["estimate"] == x.max()
    assert np.isnan(table["upper"])
    binary = pd.Series([0] * 10 + [1] * 90).resample_se.jackknife().woodruff(0.5).iloc[0]
    assert binary["lower"] == binary["upper"] == 1
