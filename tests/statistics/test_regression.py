"""Linear and logistic regression. `R` is printed by tests/survey_reference.R."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import resample_accessor as ra

R = {
    "jkn_ols": [10.76245238, 2.107388683, -0.367145308, -0.6875057603, 1.151932334, 0.2177899697,
        0.6584692463, 0.7833370254],
    "jkn_origin": [3.712221865, 0.1723028727],
    "jkn_interaction": [6.110470085, 9.46122712, -2.078010925, 2.166243988, 1.948011752,
        1.046483009, 2.414121412, 1.36470804],
    "jkn_logit": [-1.932405763, 0.08413255173, 0.4879999858, 0.9214126447, 0.04454668388,
        0.3225386721],
    "jkn_ols_a": [7.016336866, 2.766505307, 0.7655888798, 0.1370309703],
    "jkn_logit_a": [-2.289299444, 0.4713933597, 1.087125324, 0.2191087129],
    "jkn_ols_c": [12.39409891, 1.676099291, 0.7056164539, 0.2097918408],
    "jkn_logit_c": [-2.88201829, 0.5380442213, 0.9415429652, 0.1718978399],
    "taylor_ols": [10.76245238, 2.107388683, -0.367145308, -0.6875057603, 0.9175989654,
        0.1781382218, 0.6194296642, 0.7176267366],
    "taylor_origin": [3.712221865, 0.1593247383],
    "taylor_interaction": [6.110470085, 9.46122712, -2.078010925, 2.166243988, 1.910440749,
        1.02790511, 2.331093048, 1.301092985],
    "taylor_logit": [-1.932405763, 0.08413255173, 0.4879999858, 0.8937432818, 0.04288706781,
        0.3217980486],
    "taylor_ols_a": [7.016336866, 2.766505307, 0.7171275258, 0.1288445102],
    "taylor_logit_a": [-2.289299444, 0.4713933597, 1.007482018, 0.1991722298],
    "taylor_ols_c": [12.39409891, 1.676099291, 0.6656101691, 0.2083043259],
    "taylor_logit_c": [-2.88201829, 0.5380442213, 0.8837300757, 0.1631491675],
    "nhanes_logit": [-4.845906122, 2.280075458, 3.21203252, 3.035699029, 0.2056159404, 0.289010063,
        0.332620413, 0.3604325055, 0.3529747211, 0.08633385547],
}  # fmt: skip

SAMPLE = pd.read_csv(Path(__file__).parents[1] / "survey_sample.csv")
PLANS = {"jkn": "jackknife", "taylor": "infinitesimal_jackknife"}


def design(data=SAMPLE):
    return data.resample_se(strata="stratum", cluster="psu", weights="w")


def check(cube, name):
    # The infinitesimal jackknife takes its derivatives by finite differences.
    rtol = 1e-5 if name.startswith("taylor") else 1e-7
    table = cube.resample_se.summary()
    assert_allclose(table[["estimate", "se"]].values.T.ravel(), R[name], rtol=rtol)


@pytest.mark.parametrize(
    ("name", "model", "formula", "terms"),
    [
        ("ols", "ols", "y ~ x + region", "Intercept x region[T.b] region[T.c]"),
        ("origin", "ols", "y ~ 0 + x", "x"),
        ("interaction", "ols", "y ~ log(x) * sex", "Intercept log(x) sex[T.m] log(x):sex[T.m]"),
        ("logit", "logit", "z ~ y + sex", "Intercept y sex[T.m]"),
    ],
)
@pytest.mark.parametrize("plan", PLANS)
def test_fits_match_r(plan, name, model, formula, terms):
    cube = getattr(getattr(design(), PLANS[plan])(), model)(formula)
    check(cube.sel(term=terms.split()), f"{plan}_{name}")


@pytest.mark.parametrize(("model", "formula"), [("ols", "y ~ x"), ("logit", "z ~ x")])
@pytest.mark.parametrize("plan", PLANS)
def test_groups_and_subsets_match_r(plan, model, formula):
    resampler = getattr(design(), PLANS[plan])()
    grouped = getattr(resampler.groupby("region"), model)(formula)
    for region in "ac":
        subset = getattr(resampler.where(SAMPLE["region"] == region), model)(formula)
        check(subset, f"{plan}_{model}_{region}")
        check(grouped.sel(region=region), f"{plan}_{model}_{region}")


def test_nhanes_matches_r():
    nhanes = ra.datasets.nhanes().resample_se(
        strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR"
    )
    check(nhanes.jackknife().logit("HI_CHOL ~ agecat + C(RIAGENDR)"), "nhanes_logit")


@pytest.mark.filterwarnings("ignore:These replicate weights do not look like")
def test_each_replicate_solves_its_equations_with_negative_weights_too():
    factors = 1 + 1.2 * np.sin(0.37 * np.outer(np.arange(1, 171) ** 2, np.arange(1, 13)))
    resampler = SAMPLE.resample_se(weights="w").replicate_weights(
        factors, method="sdr", multipliers=True
    )
    weights = np.vstack([np.ones(170), factors.T]) * SAMPLE["w"].to_numpy()
    x, z = np.column_stack([np.ones(170), SAMPLE["x"]]), SAMPLE["z"].to_numpy()
    for fitted in (
        resampler.ols("z ~ x").values @ x.T,
        expit(resampler.logit("z ~ x").values @ x.T),
    ):
        assert_allclose(weights * (z - fitted) @ x, 0, atol=1e-6)


def test_a_saturated_logit_gives_the_groups_log_odds():
    resampler = design().bootstrap(50, rng=1)
    shares = resampler.groupby("sex").mean("z")
    assert_allclose(resampler.logit("z ~ 0 + sex"), logit(shares.values), atol=1e-8)


def test_a_predictor_far_from_zero_loses_no_precision():
    cube = design(SAMPLE.assign(x=SAMPLE["x"] + 1e7)).jackknife().ols("y ~ x + region")
    assert_allclose(cube.resample_se.se().sel(term="x"), R["jkn_ols"][5], rtol=1e-6)


def test_levels_outside_a_subset_add_no_terms():
    cube = design().jackknife().where("region != 'a'").ols("y ~ region")
    assert cube["term"].values.tolist() == ["Intercept", "region[T.c]"]


IN_SEVEN = SAMPLE["id"] == 7
AWKWARD = SAMPLE.assign(
    rare=IN_SEVEN * 1.0,
    # Only cluster 7 keeps x from predicting these perfectly, everywhere or for men.
    split=((SAMPLE["x"] > 5) ^ IN_SEVEN) * 1,
    partly=SAMPLE["z"].where(SAMPLE["sex"] == "f", IN_SEVEN * 1),
)


@pytest.mark.parametrize(
    ("model", "formula", "lost", "cause"),
    [
        ("ols", "y ~ x + rare", ["rare"], "constant"),
        ("ols", "y ~ x + C(rare)", ["C(rare)[T.1.0]"], "a level is absent"),
        ("ols", "y ~ 0 + C(rare) + x", ["C(rare)[1.0]"], "a level is absent"),
        ("ols", "y ~ x + C(1 - rare)", ["Intercept", "C(1 - rare)[T.1.0]"], "a level is absent"),
        ("ols", "y ~ sex + x + I(x + rare)", ["x", "I(x + rare)"], "collinear"),
        ("logit", "z ~ x + rare", ["rare"], "constant"),
        ("logit", "split ~ x", ["Intercept", "x"], "separation"),
        ("logit", "partly ~ sex", ["Intercept", "sex[T.m]"], "separation"),
    ],
)
def test_a_replicate_loses_only_what_it_does_not_determine(model, formula, lost, cause):
    message = f"In 1 replicate, {re.escape(repr(lost)[1:-1])} .* {cause}"
    with pytest.warns(ra.ReplicateWarning, match=message):
        cube = getattr(design(AWKWARD).jackknife(), model)(formula)
    assert np.flatnonzero(cube.isnull().any("term")).tolist() == [7]
    with pytest.warns(ra.ReplicateWarning, match="1 replicate"):
        assert cube["term"][cube.resample_se.se().isnull()].values.tolist() == lost
    assert (cube.resample_se.se(skipna=True) > 0).all()


def test_a_group_that_cannot_be_fitted_is_nan_and_reported():
    data = SAMPLE.assign(x=SAMPLE["x"].mask(SAMPLE["region"] == "b", 0.3))
    with pytest.warns(ra.ResampleWarning, match="1 group"):
        cube = design(data).jackknife().groupby("region").ols("y ~ x")
    assert cube.sel(region="b").isnull().all()
    check(cube.sel(region="a"), "jkn_ols_a")


@pytest.mark.parametrize(
    ("model", "formula", "message"),
    [
        ("ols", "y ~ x + I(2 * x)", "collinear"),
        ("logit", "I(x > 5) ~ x", "separating"),
        ("logit", "psu ~ x", "from 0 to 1"),
        ("ols", "y ~ regoin", "regoin"),
        ("ols", "x + region", "~"),
    ],
)
def test_errors_name_the_cause(model, formula, message):
    with pytest.raises(ra.ResampleError, match=message):
        getattr(design().jackknife(), model)(formula)


def test_missing_values_spoil_the_fit_without_skipna():
    assert design().jackknife().ols("y ~ x", skipna=False).isnull().all()
