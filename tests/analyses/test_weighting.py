"""Bounded calibration, trimming and nonresponse. `R` is printed by tests/tables_reference.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import resample_accessor as ra
from resample_accessor.plans.jackknife import _Changes

R = {
    "jkn_linear": [116171.345, 5425.467227],
    "jkn_raking": [116270.0723, 5403.879314],
    "jkn_logit": [116259.6374, 5401.902953],
    "jkn_linear_bounded": [116180.9522, 5403.147353],
    "jkn_raking_bounded": [116270.2332, 5399.188288],
    "rows_linear": [116171.345, 3806.866313],
    "rows_raking": [116270.0723, 3780.105173],
    "rows_logit": [116259.6374, 3788.356911],
    "rows_linear_bounded": [116313.071, 3781.468097],
    "rows_raking_bounded": [116328.0015, 3776.69103],
    "trim_upper": [125812.8888, 273292.6763],
    "trim_lower": [127380.897, 292587.8945],
    "trim_both": [125244.7658, 262967.8749],
    "classes": [139901.5159, 10368.11781],
    "logit": [140555.5315, 9986.475145],
}  # fmt: skip

SAMPLE = pd.read_csv(Path(__file__).parents[1] / "survey_sample.csv")
KEYS = {"strata": "stratum", "cluster": "psu", "weights": "w"}
JKN = SAMPLE.resample_se(**KEYS).jackknife()
ROWS = SAMPLE.resample_se(strata="stratum", weights="w").jackknife()
TOTALS = {"Intercept": 6000, "x": 31000, "sex[T.m]": 2900}
SEX, REGION = {"f": 3100, "m": 2900}, {"a": 2500, "b": 2000, "c": 1500}
X = np.column_stack([np.ones(len(SAMPLE)), SAMPLE["x"], SAMPLE["sex"] == "m"])
STEPS = {
    "rake": lambda r: r.rake({"sex": SEX, "region": REGION}),
    "linear": lambda r: r.calibrate("x + sex", TOTALS),
    "negative": lambda r: r.calibrate("x + sex", {**TOTALS, "x": 45000}),
    "levels": lambda r: r.calibrate("sex", {"Intercept": 6000, "sex[T.m]": 2900}, method="raking"),
    "logit": lambda r: r.calibrate("x + sex", TOTALS, method="logit", bounds=(0.1, 90)),
    "classes": lambda r: r.nonresponse("y.notna()", classes="sex"),
    "model": lambda r: r.nonresponse("y.notna()", formula="x"),
    "chain": lambda r: STEPS["linear"](STEPS["rake"](STEPS["classes"](r)).trim(upper=55)),
}


def check(cube, name):
    assert_allclose([cube[0], cube.resample_se.se()], R[name], rtol=1e-8)


@pytest.mark.parametrize(("plan", "tight"), [("jkn", (0.5, 1.5)), ("rows", (0.6, 1.3))])
def test_calibration_matches_r(plan, tight):
    for name, options in {
        "linear": {},
        "raking": {"method": "raking"},
        "logit": {"method": "logit", "bounds": (0.4, 1.6)},
        "linear_bounded": {"bounds": tight},
        "raking_bounded": {"method": "raking", "bounds": tight},
    }.items():
        adjusted = {"jkn": JKN, "rows": ROWS}[plan].calibrate("x + sex", TOTALS, **options)
        check(adjusted.sum("y"), f"{plan}_{name}")


@pytest.mark.parametrize("method", ["linear", "raking", "logit"])
def test_just_the_replicates_with_no_solution_fail(method):
    before = JKN.weights().to_numpy()
    totals = list(TOTALS.values())
    possible = [
        linprog(0 * w, A_eq=X.T * w, b_eq=totals, bounds=(0.7, 1.2)).success for w in before
    ]
    with pytest.warns(ra.ReplicateWarning, match=f"{possible.count(False)} replicates.*too tight"):
        after = JKN.calibrate("x + sex", TOTALS, method=method, bounds=(0.7, 1.2)).weights()
    assert after.notnull().all("row").values.tolist() == possible
    after, before = after.to_numpy()[possible], before[possible]
    assert_allclose(after @ X, np.tile(totals, (len(after), 1)), rtol=1e-10)
    assert ((0.7 * before <= after + 1e-9) & (after <= 1.2 * before + 1e-9)).all()


def test_raking_a_formula_of_levels_is_raking_their_margins():
    totals = {"Intercept": 6000, "sex[T.m]": 2900, "region[T.b]": 2000, "region[T.c]": 1500}
    for design in SAMPLE.resample_se(**KEYS), SAMPLE.resample_se:  # The factors are near 1, and 35.
        plan = design.infinitesimal_jackknife()
        ours = plan.calibrate("sex + region", totals, method="raking").sum("y").resample_se
        assert_allclose(ours.se(), STEPS["rake"](plan).sum("y").resample_se.se(), rtol=1e-6)


def test_one_bound_may_be_open_and_both_may_lie_above_one():
    weights = JKN.calibrate("x + sex", {**TOTALS, "x": 42000}, bounds=(0, None)).weights()
    assert weights.min() == 0
    assert_allclose(weights.to_numpy() @ X[:, 1], 42000)
    unweighted = SAMPLE.resample_se.jackknife().calibrate("x + sex", TOTALS, bounds=(30, 40))
    assert_allclose(unweighted.sum("x"), 31000)


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(
    "plan",
    [
        ROWS,
        JKN,
        SAMPLE.resample_se.jackknife(),
        SAMPLE.resample_se(**KEYS).brr(fay=0.5, rng=1),
        SAMPLE.resample_se(weights="w").bootstrap(20, rng=1),
        SAMPLE.resample_se(weights="w").replicate_weights(JKN.weights(), method="other"),
    ],
    ids=["rows", "clusters", "unweighted", "fay", "bootstrap", "supplied"],
)
def test_sums_by_cell_or_term_are_sums_under_the_weights(plan, step):
    adjusted = STEPS[step](plan)
    weights, y = adjusted.weights().to_numpy(), SAMPLE["y"].fillna(0)
    assert_allclose(adjusted.sum("y"), weights @ y)
    by_group = pd.get_dummies(SAMPLE["z"]).mul(y * (SAMPLE["x"] > 3), axis=0)
    assert_allclose(adjusted.where("x > 3").groupby("z").sum("y"), weights @ by_group)


@pytest.mark.parametrize("step", ["rake", "linear", "levels", "classes", "chain"])
def test_a_jackknife_of_rows_never_spells_out_its_weights(step, monkeypatch):
    expected = STEPS[step](ROWS).weights().to_numpy() @ SAMPLE["pv1"]
    monkeypatch.delattr(_Changes, "at")
    assert_allclose(STEPS[step](ROWS).sum("pv1"), expected)


def test_little_memory_changes_nothing():
    expected = STEPS["chain"](ROWS).groupby("region").mean("y")
    with ra.set_options(max_memory=60_000):
        assert_allclose(STEPS["chain"](ROWS).groupby("region").mean("y"), expected)


@pytest.mark.parametrize(
    ("name", "limits"),
    [("upper", {"upper": 55}), ("lower", {"lower": 20}), ("both", {"upper": 50, "lower": 15})],
)
def test_trimming_matches_r_and_replicates_follow_in_proportion(name, limits):
    trimmed = JKN.trim(**limits)
    weights = trimmed.weights().to_numpy()
    assert_allclose([trimmed.sum("y")[0], weights[0] @ weights[0]], R[f"trim_{name}"], rtol=1e-8)
    assert_allclose(weights, JKN.weights() * (weights[0] / SAMPLE["w"].to_numpy()))


def test_trimming_leaves_zero_weights_and_can_level_the_rest():
    plan = pd.DataFrame({"w": [0, 1, 2, 9]}).resample_se(weights="w").jackknife()
    assert_allclose(plan.trim(upper=6).weights()[0], [0, 2.5, 3.5, 6])
    assert_allclose(plan.trim(lower=3).weights()[0], [0, 3, 3, 6])
    assert_allclose(plan.trim(upper=4).weights()[0], [0, 4, 4, 4])
    assert_allclose(plan.trim(upper=5, lower=3).weights()[0], [0, 3.5, 3.5, 5])


def test_nonresponse_matches_r():
    seen = SAMPLE["y"].notna()
    check(JKN.nonresponse(seen, classes=["sex", "region"]).sum("y"), "classes")
    check(JKN.nonresponse("@seen", formula="x + sex").sum("y"), "logit")
    assert_allclose(JKN.nonresponse(seen).sum("y"), JKN.mean("y") * JKN.weights().sum("row"))


def test_a_saturated_model_is_classes_even_where_everyone_responded():
    responded = SAMPLE["y"].notna() | (SAMPLE["region"] == "c")
    for plan in JKN, SAMPLE.resample_se(**KEYS).infinitesimal_jackknife():
        model, classes = (
            plan.nonresponse(responded, **{how: "region"}).sum("x")
            for how in ("formula", "classes")
        )
        assert_allclose(model, classes, rtol=1e-10)
        assert_allclose(model.resample_se.se(), classes.resample_se.se(), rtol=1e-7)


@pytest.mark.parametrize("how", ["classes", "formula"])
def test_a_replicate_fails_if_it_keeps_a_class_and_loses_its_respondents(how):
    data = SAMPLE.assign(rare=SAMPLE["id"].isin([3, 4]), whole=SAMPLE["id"] == 4)
    plan = data.resample_se(**KEYS).jackknife()
    with pytest.warns(ra.ReplicateWarning, match="nonresponse in 1 replicate of 16"):
        cube = plan.nonresponse("id != 3 and z == 1", **{how: "rare"}).sum("x")
    assert np.flatnonzero(cube.isnull()).tolist() == [4]
    assert plan.nonresponse("z == 1", **{how: "whole"}).sum("x").notnull().all()


def test_later_steps_need_nothing_from_nonrespondents():
    seen = SAMPLE["y"].notna()
    blank = SAMPLE.assign(**{name: SAMPLE[name].where(seen) for name in ("x", "sex", "region")})
    ours, whole = (
        data.resample_se(**KEYS).jackknife().nonresponse(seen) for data in (blank, SAMPLE)
    )
    for step in "rake", "linear", "logit":
        assert_allclose(STEPS[step](ours).weights(), STEPS[step](whole).weights())


def test_the_repr_shows_what_each_step_did():
    data = pd.DataFrame({"w": [10, 10, 10, 50] * 10, "seen": [True, True, False, True] * 10})
    text = repr(data.resample_se(weights="w").jackknife().nonresponse("seen").trim(upper=40))
    # The weights go from 1:1:1:5 to 1:1:5, and then to 1:1:2.
    assert "nonresponse: factors 1.14 to 1.14, effective size 23 to 18" in text
    assert "trim to at most 40: factors 0.7 to 1.75, effective size 18 to 27" in text


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda r: r.calibrate("x + sex", TOTALS, bounds=(0.99, 1.01)), "too tight.* runs from"),
        (lambda r: r.calibrate("x + sex", TOTALS, bounds=2), "lowest and highest"),
        (lambda r: r.calibrate("x + sex", TOTALS, bounds=(2, 0.5)), "upper bound"),
        (lambda r: r.calibrate("x + sex", TOTALS, method="logit"), "finite bounds"),
        (lambda r: r.calibrate("x + sex", TOTALS, method="rake"), "Did you mean 'raking'"),
        (lambda r: r.calibrate("x + sex", {**TOTALS, "x": 5}, method="raking"), "not means"),
        (lambda r: r.trim(), "needs upper="),
        (lambda r: r.trim(upper=0.99), "below the mean weight, 37.2"),
        (lambda r: r.trim(lower=40), "above the mean weight"),
        (lambda r: r.trim(lower=30, upper=20), "upper must be"),
        (lambda r: STEPS["negative"](r).trim(lower=1), "negative"),
        (lambda r: r.where("x > 3").trim(upper=50), "Adjust the weights first"),
        (lambda r: r.where("x > 3").nonresponse("z == 1"), "Adjust the weights first"),
        (lambda r: r.nonresponse("region != 'c'", classes="region"), "no respondent in 'c'"),
        (lambda r: r.nonresponse("region != 'c'", formula="region + x"), "none responded"),
        (lambda r: r.nonresponse("x < 0"), "No row"),
        (lambda r: r.nonresponse("z"), "true or false"),
        (lambda r: r.nonresponse("z == 1", classes="y"), "missing in 14"),
        (lambda r: r.nonresponse("z == 1", formula="y"), "missing in 14"),
        (lambda r: r.nonresponse("z == 1", classes="sex", formula="x"), "not both"),
    ],
)
def test_errors_name_the_cause(step, message):
    with pytest.raises(ra.ResampleError, match=message):
        step(JKN)


@pytest.mark.parametrize("step", [STEPS["classes"], lambda r: r.trim(upper=2)])
def test_a_simulation_has_no_weights_to_adjust(step):
    with pytest.raises(ra.ResampleError, match="makes new data"):
        step(SAMPLE.resample_se.smoothed_bootstrap(5, columns="x", rng=1))
