"""domain_df, tabulate and describe. `R` is printed by tests/tables_reference.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import resample_accessor as ra
from resample_accessor.analyses.reliability import FLAGS, Shares

R = {
    "degf": [10, 10, 5],
    "describe": [22.73987969, 1.164660208, 20.14485503, 25.33490435, 10, 1.461694337, 21.99413608,
        0.9367596684, 19.93234195, 24.05593021, 11, 2.133808703, 21.4069093, 1.230147968,
        18.39684566, 24.41697294, 6, 2.013437237],
    "beta_0.95": [0.08859886132, 0.115565567, 0.1079518856, 0.1364142973, 0.05788354298,
        0.10389125, 0.05313420667, 0.1664896507],
    "beta_0.8": [0.09318519868, 0.1103444099, 0.1128481432, 0.1309437263, 0.06494923371,
        0.09441755531, 0.067626738, 0.1412703659],
}  # fmt: skip

SAMPLE = pd.read_csv(Path(__file__).parents[1] / "survey_sample.csv")
KEYS = {"strata": "stratum", "cluster": "psu", "weights": "w"}
DESIGN = SAMPLE.resample_se(**KEYS)
TAYLOR, JKN = DESIGN.infinitesimal_jackknife(), DESIGN.jackknife()
NHANES = ra.datasets.nhanes().resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")


def test_domain_df_matches_r():
    assert TAYLOR.where("x > 5").groupby("region").domain_df("y").values.tolist() == R["degf"]


def test_domain_df_counts_units_that_have_weight_and_values_in_strata_that_vary():
    data = SAMPLE.assign(
        w=SAMPLE["w"].where(SAMPLE["id"] != 16, 0).where(SAMPLE["stratum"] != "B", 1),
        N=SAMPLE["N"].where(SAMPLE["stratum"] != "B", 3),
        text=SAMPLE["sex"].where(SAMPLE["id"] != 6),
    )
    plan = data.resample_se(**KEYS, fpc="N").jackknife()
    assert plan.domain_df() == 16 - 5 - 1 - 2
    assert plan.domain_df(["x", "text"]).values.tolist() == [8, 7]
    assert plan.nonresponse("id != 7").domain_df() == 7


def test_domain_df_is_at_most_the_plans():
    assert DESIGN.brr(rng=1).domain_df() == 5
    supplied = SAMPLE.resample_se(weights="w").replicate_weights(
        JKN.weights(), method="other", df=40
    )
    assert supplied.groupby("stratum").domain_df("y").values.tolist() == [40] * 5
    assert SAMPLE.resample_se.jackknife(blocks=10).where(SAMPLE.index < 40).domain_df() == 2


def test_nonrespondents_count_in_no_size():
    plan = SAMPLE.resample_se(weights="w").jackknife().nonresponse("z == 1")
    kept = SAMPLE.query("z == 1")
    assert plan.describe("x")[["n", "df"]].values.tolist() == [[len(kept), len(kept) - 1]]
    assert plan.mean("x").resample_se.test()["df"] == len(kept) - 1
    assert (
        plan.groupby("sex").size()["n_rows"].values.tolist() == kept.groupby("sex").size().tolist()
    )
    alone = kept.resample_se(weights="w").jackknife()
    assert_allclose(plan.var("x")[0], alone.var("x")[0])


def test_describe_matches_r():
    table = TAYLOR.groupby("region").describe("y")
    assert_allclose(table.drop(columns="n").to_numpy().ravel(), R["describe"], rtol=1e-5)
    assert table["n"].to_dict() == SAMPLE.groupby("region")["y"].count().to_dict()


def test_describe_takes_other_intervals_and_df():
    plan = DESIGN.bootstrap(200, rng=1).groupby("region")
    for options in {"df": 4}, {"method": "normal"}, {"method": "percentile", "level": 0.8}:
        expected = plan.mean(["x", "y"]).resample_se.summary(**options)
        table = plan.describe(["x", "y"], **options)
        pd.testing.assert_frame_equal(table[["lower", "upper"]], expected[["lower", "upper"]])
    assert plan.describe("y", df={"c": 1, "b": 2, "a": 3})["df"].tolist() == [3, 2, 1]


def test_describe_shows_the_df_of_a_small_sample_interval():
    plan = JKN.groupby("region")
    table = plan.describe("y", method="small-sample")
    effective = plan.mean("y").resample_se.effective_df()
    assert_allclose(table["df"], np.minimum(effective, plan.domain_df("y")))
    assert_allclose(table["upper"] - table["mean"], stats.t.ppf(0.975, table["df"]) * table["se"])


@pytest.mark.parametrize("keys", [{}, {"weights": "w"}, KEYS], ids=["rows", "weights", "clusters"])
def test_counted_rows_give_the_tables_of_their_copies(keys):
    data = SAMPLE.assign(k=np.arange(len(SAMPLE)) % 4)
    counted, copied = (
        design.jackknife().nonresponse("y.notna()", classes="sex").trim(upper=60).groupby("sex")
        for design in (
            data.resample_se(**keys, frequency="k"),
            data.loc[data.index.repeat(data["k"])].resample_se(**keys),
        )
    )
    pd.testing.assert_frame_equal(counted.describe("y"), copied.describe("y"))
    pd.testing.assert_frame_equal(counted.tabulate("z"), copied.tabulate("z"))
    xr.testing.assert_allclose(counted.chi2("z", "region"), copied.chi2("z", "region"))


def test_weights_scaled_to_the_sample_give_the_effect_with_replacement():
    scaled = SAMPLE.assign(w=1.05 * SAMPLE["w"] / SAMPLE["w"].mean()).resample_se(**KEYS)
    assert_allclose(scaled.jackknife().describe("x")["deff"], JKN.deff("x", replace=True))


def test_a_take_all_stratum_has_no_design_effect_and_stops_no_other():
    data = SAMPLE.assign(N=np.where(SAMPLE["sex"] == "f", (SAMPLE["sex"] == "f").sum(), 900))
    plan = data.resample_se(strata="sex", fpc="N").jackknife().groupby("sex")
    assert_allclose(plan.deff("x"), [np.nan, 1])
    assert_allclose(plan.describe("x")["deff"], [np.nan, 1])


@pytest.mark.parametrize("level", [0.95, 0.8])
def test_korn_and_graubards_limits_match_r(level):
    table = NHANES.infinitesimal_jackknife().groupby("race").tabulate("HI_CHOL", level=level)
    cases = table.xs(1, level="HI_CHOL")
    assert_allclose(cases[["lower", "upper"]].to_numpy().ravel(), R[f"beta_{level}"], rtol=1e-4)
    assert cases["flag"].tolist() == ["", "", "", ""]
    assert_allclose(table.xs(0, level="HI_CHOL")["lower"], 1 - cases["upper"])


def test_tabulate_counts():
    table = JKN.groupby("sex").tabulate("region")
    assert_allclose(table["count"], SAMPLE.groupby(["sex", "region"])["w"].sum())
    assert table["n"].tolist() == SAMPLE.groupby("sex").size().repeat(3).tolist()


def test_independent_rows_get_clopper_and_pearsons_limits():
    table = pd.Series([True] * 7 + [False] * 33).resample_se.infinitesimal_jackknife().tabulate()
    assert_allclose(
        table.loc[True, ["lower", "upper"]].tolist(), stats.binomtest(7, 40).proportion_ci()
    )


def test_a_share_of_nothing_has_an_upper_limit():
    row = JKN.where("region != 'c'").tabulate("region").loc["c"]
    assert_allclose([row["lower"], row["upper"]], stats.binomtest(0, row["n"]).proportion_ci())
    assert row["flag"] == "review"


@pytest.mark.parametrize(
    ("p", "se", "n", "df", "flag"),
    [
        (0.5, 0.05, 200, 20, ""),
        (0.5, 0.05, 200, 7, "review"),
        (1.0, 0.0, 200, 20, "review"),
        (1.0, 0.0, 29, 20, "suppress"),
        (0.0, 0.0, 40, 20, "suppress"),  # 0.088 wide
        (0.5, 0.08, 200, 20, "suppress"),  # 0.35 wide
        (0.05, 0.02, 200, 20, "suppress"),  # 0.094 wide
        (0.01, 0.007, 500, 20, ""),  # 0.036 wide
        (0.99, 0.0185, 200, 200, "suppress"),  # an effective size of 28.9
        (0.5, 1e-17, 200, 20, ""),
        (0.5, 0.05, 200, 0, "suppress"),
        (np.nan, np.nan, 0, 0, "suppress"),
    ],
)
def test_flags(p, se, n, df, flag):
    with np.errstate(all="ignore"):
        assert FLAGS[Shares(*np.array([p, se, n, df])).flags()] == flag


def test_no_degrees_of_freedom_give_no_interval():
    plan = JKN.where("psu == 1")
    table = plan.tabulate("sex")
    assert table[["lower", "upper"]].isna().all(axis=None)
    assert (table["flag"] == "suppress").all()
    assert plan.describe("x")[["lower", "upper"]].isna().all(axis=None)
    assert plan.chi2("sex", "z")["pvalue"].isnull()


DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(31 * SAMPLE["z"], "D")
OWN_KEYS = {
    "intervals": pd.cut(SAMPLE["x"], [0, 5, 99]),
    "periods": DAYS.dt.to_period("M"),
    "zoned": DAYS.dt.tz_localize("Asia/Tokyo"),
    "dates": DAYS.dt.date,
    "categories": SAMPLE["sex"].astype(pd.CategoricalDtype(["m", "x", "f"])),
    "nullable": SAMPLE["z"].astype("Int8").where(SAMPLE["y"].notna()),
    "mixed": SAMPLE["z"].map({0: 1, 1: "1"}),
}


@pytest.mark.parametrize("kind", OWN_KEYS)
@pytest.mark.parametrize(
    "options", [{}, {"flat": True}, {"margins": True}, {"flat": True, "margins": True}]
)
def test_tables_are_indexed_by_the_keys_own_values(kind, options):
    data = SAMPLE.assign(key=OWN_KEYS[kind])
    plan = data.resample_se(**KEYS).jackknife()
    sizes = data.groupby(["key", "region"], observed=True, sort=False)["x"].count().to_dict()
    table = plan.groupby(["key", "region"], **options).describe("x")
    assert table.index.names == ["key", "region"]
    assert {cell: n for cell, n in table["n"].items() if "All" not in cell} == sizes
    if "margins" in options:
        assert table["n"].to_dict()["All", "All"] == data["key"].count()
    levels = plan.groupby("region", **options).tabulate("key").index.get_level_values("key")
    assert set(levels) == set(data["key"].dropna())


def test_a_table_joins_back_to_its_data():
    data = SAMPLE.assign(band=OWN_KEYS["intervals"])
    table = data.resample_se.jackknife().groupby("band").describe("x")
    expected = data.groupby("band", observed=True)["x"].transform("mean")
    assert_allclose(data.join(table, on="band")["mean"], expected)


def test_missing_keys_and_lists_of_keys():
    plan = SAMPLE.assign(key=OWN_KEYS["nullable"]).resample_se(**KEYS).jackknife()
    for margins in False, True:
        table = plan.groupby("key", dropna=False, margins=margins).describe("x")
        assert table["n"].tolist()[2:] == [14, 170][: 1 + margins]
        assert table.index.isna().tolist()[:3] == [False, False, True]
    shares = SAMPLE.groupby(["sex", "z"])["w"].sum() / SAMPLE["w"].sum()
    assert JKN.tabulate(["sex", "z"])["share"].to_dict() == pytest.approx(shares.to_dict())


def test_xarray_gives_the_tables_of_pandas():
    ours = xr.Dataset(SAMPLE).resample_se(**KEYS).jackknife().groupby("sex", margins=True)
    theirs = JKN.groupby("sex", margins=True)
    pd.testing.assert_frame_equal(ours.tabulate("z"), theirs.tabulate("z"))
    table = theirs.describe(["x", "y"]).swaplevel()
    assert_allclose(ours.describe(["x", "y"]).loc[table.index], table)


def test_woodruff_takes_df_by_label():
    plan = JKN.where("region != 'c'").groupby("region", margins=True)
    table = plan.woodruff([0.4, 0.5], ["x", "y"], df=pd.Series({"All": 0, "b": 30, "a": 4}))
    for region, df in ("a", 4), ("b", 30):
        alone = JKN.where("region == @region").woodruff([0.4, 0.5], ["x", "y"], df=df)
        assert_allclose(table.loc[region][alone.columns], alone)
    assert table.loc["All"][["se", "lower", "upper"]].isna().all(axis=None)
    assert_allclose(JKN.woodruff(0.5, "y", df=JKN.domain_df("y")), JKN.woodruff(0.5, "y"))
