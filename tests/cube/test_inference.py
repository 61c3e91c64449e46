"""Intervals, tests and Rubin's rules. `R` is printed by tests/survey_reference.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import resample_accessor as ra

R = {
    "t": [0.1005901906, 0.1236957221],
    "normal": [0.1014618165, 0.1228240962],
    "logit": [0.1010995646, 0.1242259411],
    "logit_young": [0.005052082683, 0.01480705735],
    "wald": [6.046265694, 3, 16, 0.005931647059],
    "wald_chi_square": [18.13879708, 0.0004117875995],
    "t_test": [2.98637885, 15, 0.009225020373],
    "plausible": [22.07281285, 22.14375405, 22.36326505, 22.41589247, 0.7646701954, 0.6594065457,
        0.8197242469, 0.8387416215],
    "pool_11": [22.2489311, 0.7958255438, 8.931946374],
    "pool_Inf": [22.2489311, 0.7958255438, 1005.458102],
    "influence_jack": [-2.284367578, 1.347610758, -2.466744467, 1.070665115, -0.2057828764,
        -0.8038986493, 0.7933254868, -1.935951977, 1.367953251, 1.611395653, 0.9777564244,
        0.02654488315],
    "influence_inf": [-2.168741442, 1.408835203, -2.399772455, 1.108011091, -0.1995595156,
        -0.7459523985, 0.7616847846, -1.907690528, 1.38680312, 1.704243903, 1.024667785,
        0.02747079364],
    "boot_percentile": [5.313424556, 5.834768368],
    "boot_basic": [5.294423425, 5.815767238],
}  # fmt: skip

SAMPLE = pd.read_csv(Path(__file__).parents[1] / "survey_sample.csv")
VALUES = ["pv1", "pv2", "pv3", "pv4"]
WALD = ["fvalue", "df_num", "df", "pvalue"]


@pytest.fixture(scope="module")
def nhanes():
    data = ra.datasets.nhanes()
    return data.resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR").jackknife()


@pytest.fixture(scope="module")
def sample():
    return SAMPLE.resample_se(strata="stratum", cluster="psu", weights="w").jackknife()


def numbers(result, names=WALD):
    return [result[name].item() for name in names]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("t", {}),
        ("normal", {"method": "normal"}),
        ("normal", {"df": np.inf}),
        ("logit", {"method": "logit"}),
    ],
)
def test_intervals_match_r(nhanes, name, options):
    assert_allclose(nhanes.mean("HI_CHOL").resample_se.ci(**options), R[name], rtol=1e-8)


def test_the_logit_interval_of_a_rare_outcome_matches_r(nhanes):
    cube = nhanes.groupby("agecat").proportion("HI_CHOL").sel(agecat="(0,19]", HI_CHOL=1)
    assert_allclose(cube.resample_se.ci(0.9, "logit"), R["logit_young"], rtol=1e-8)


def test_the_logit_interval_is_for_proportions(sample):
    with pytest.raises(ra.ResampleError, match="proportions"):
        sample.mean("y").resample_se.ci(method="logit")


def test_t_test_matches_r(nhanes):
    difference = nhanes.groupby("RIAGENDR").mean("HI_CHOL").diff("RIAGENDR")
    # R takes one more degree of freedom off.
    result = difference.resample_se.test(df=15)
    assert_allclose(numbers(result, ["tvalue", "df", "pvalue"]), R["t_test"], rtol=1e-8)
    assert difference.resample_se.test()["df"] == 16


@pytest.mark.parametrize("regression", [False, True])
def test_wald_matches_r_and_the_adjusted_formula(nhanes, regression):
    if regression:
        cube, dim, null = nhanes.ols("HI_CHOL ~ C(race)").drop_sel(term="Intercept"), "term", 0
    else:
        cube, dim, null = nhanes.groupby("race").mean("HI_CHOL"), "race", "equal"
    wald = cube.resample_se.wald
    assert_allclose(numbers(wald(dim, null=null, adjust=False)), R["wald"], rtol=1e-8)
    f = R["wald"][0] * 14 / 16
    assert_allclose(numbers(wald(dim, null=null)), [f, 3, 14, stats.f.sf(f, 3, 14)], rtol=1e-8)
    chi_square, p = R["wald_chi_square"]
    large = wald(dim, null=null, df=np.inf)
    assert_allclose(numbers(large), [chi_square / 3, 3, np.inf, p], rtol=1e-8)


def test_wald_of_shares_has_one_restriction_fewer(sample):
    shares = sample.proportion("region")
    null = xr.DataArray([0.2, 0.3, 0.5], {"region": ["c", "b", "a"]})
    free = shares.isel(region=[0, 1])
    departure = free[0].values - [0.5, 0.3]
    w = departure @ np.linalg.solve(free.resample_se.cov("region").values, departure)
    result = shares.resample_se.wald("region", null=null, adjust=False)
    assert_allclose(numbers(result), [w / 2, 2, 11, stats.f.sf(w / 2, 2, 11)])


def test_wald_with_more_restrictions_than_degrees_of_freedom_is_nan(sample):
    cube = sample.groupby(np.arange(len(SAMPLE)) % 14).mean("x")
    with pytest.warns(ra.ResampleWarning):
        assert cube.resample_se.wald(cube.dims[1], null="equal")["pvalue"].isnull()


def test_pool_matches_r(sample):
    table = sample.mean(VALUES).resample_se.pool("variable", df=np.inf)
    assert_allclose(numbers(table, ["estimate", "se", "df"]), R["pool_Inf"], rtol=1e-8)


@pytest.mark.parametrize("sampling_variance", ["mean", "first"])
def test_pool_has_barnard_and_rubins_degrees_of_freedom(sample, sampling_variance):
    estimates, errors = np.reshape(R["plausible"], (2, 4))
    within = np.mean(errors**2) if sampling_variance == "mean" else errors[0] ** 2
    total = within + 1.25 * estimates.var(ddof=1)
    large, observed = 3 / (1 - within / total) ** 2, 11 * 12 / 14 * within / total
    df = large * observed / (large + observed)
    ends = stats.t.interval(0.9, df, estimates.mean(), total**0.5)
    cube = sample.mean(VALUES)
    table = cube.resample_se.pool("variable", level=0.9, sampling_variance=sampling_variance)
    assert_allclose(table.iloc[0], [estimates.mean(), total**0.5, *ends, df], rtol=1e-7)


def test_pool_keeps_groups_apart(sample):
    table = sample.groupby("sex").mean(VALUES).resample_se.pool("variable")
    alone = sample.where("sex == 'm'").mean(VALUES).resample_se.pool("variable")
    assert_allclose(
        table.loc["m", ["estimate", "se", "df"]], numbers(alone, ["estimate", "se", "df"])
    )
    assert table["n_rows"].to_dict() == SAMPLE["sex"].value_counts().to_dict()


@pytest.mark.parametrize(
    ("reduce", "message"),
    [
        (lambda cube: cube.resample_se.pool("pv"), "'pv'"),
        (lambda cube: cube[:, :1].resample_se.pool("variable"), "'variable'"),
        (lambda cube: cube.resample_se.pool("variable", sampling_variance="last"), "'last'"),
        (lambda cube: cube.resample_se.wald("variable", null="same"), "'equal'"),
    ],
)
def test_errors_name_the_cause(sample, reduce, message):
    with pytest.raises(ra.ResampleError, match=message):
        reduce(sample.mean(VALUES))


@pytest.mark.parametrize(
    ("name", "plan"), [("jack", "jackknife"), ("inf", "infinitesimal_jackknife")]
)
def test_influence_matches_r_boot(name, plan):
    cube = getattr(SAMPLE[:12].resample_se, plan)().ratio("pv1", "x")
    assert_allclose(cube.resample_se.influence(), R[f"influence_{name}"], rtol=1e-5)


@pytest.mark.parametrize("method", ["percentile", "basic"])
def test_intervals_from_given_replicates_match_r_boot(method):
    # At 90%, boot reads rank (B + 1)p = 10. The rank here is 1 + (B - 1)p, so the level differs.
    factors = 1 + np.sin(0.37 * np.outer(np.arange(1, 171) ** 2, np.arange(1, 200)))
    design = SAMPLE.resample_se(weights="w")
    cube = design.replicate_weights(factors, method="bootstrap", multipliers=True).mean("x")
    level = 1 - 2 * 9 / 198
    assert_allclose(cube.resample_se.ci(level, method), R[f"boot_{method}"], rtol=1e-8)
