"""Weights adjusted to known totals. `R` is printed by tests/survey_reference.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import resample_accessor as ra

R = {
    "poststratify_total": [120974.3704, 6766.628134],
    "poststratify_domains": [23.80661543, 22.51463053, 22.88621637, 1.325063736, 0.930912209,
        1.453274678],
    "cells_total": [118607.9295, 6087.873351],
    "cells_domains": [23.01948491, 22.59426489, 22.7201342, 1.427349644, 0.8468394225,
        1.299196364],
    "rake_total": [120889.5176, 6745.737433],
    "rake_domains": [23.62419661, 22.58325772, 22.91963944, 1.42923389, 0.8851531405, 1.471704859],
    "calibrate_total": [116171.345, 5425.467227],
    "calibrate_domains": [22.53641989, 22.29803576, 21.8923973, 1.226936582, 0.9425243999,
        0.9173975154],
    "negative_total": [143090.6902, 5967.19284],
    "negative_domains": [27.84416145, 23.8299756, 26.63880189, 1.444552376, 0.8839966001,
        2.691248457],
    "chained_total": [116099.3158, 5615.383127],
    "chained_domains": [22.53641989, 22.29803576, 21.8923973, 1.226936582, 0.9425243999,
        0.9173975154],
    "rake_ols": [10.38463218, 2.114200747, 0.7917168288, 0.2085983038],
    "rake_var": [5.361924469, 1.033019177],
    "taylor_poststratify": [120974.3704, 6544.866864],
    "taylor_calibrate": [116171.345, 5284.545896],
    "nhanes_rake": [0.1117192081, 0.00549959746],
}  # fmt: skip

SAMPLE = pd.read_csv(Path(__file__).parents[1] / "survey_sample.csv")
SEX = {"f": 3100, "m": 2900}
REGION = {"a": 2500, "b": 2000, "c": 1500}
CELLS = pd.Series([1300, 1200, 1100, 900, 700, 800], pd.MultiIndex.from_product([REGION, SEX]))
LINEAR = {"Intercept": 6000, "x": 31000, "sex[T.m]": 2900}
ADJUST = {
    "poststratify": lambda r: r.poststratify("region", REGION),
    "cells": lambda r: r.poststratify(["region", "sex"], CELLS.iloc[::-1]),
    "rake": lambda r: r.rake({"sex": SEX, "region": REGION}),
    "calibrate": lambda r: r.calibrate("x + sex", LINEAR),
    "negative": lambda r: r.calibrate("x + sex", {**LINEAR, "x": 45000}),
    "chained": lambda r: r.calibrate("x + sex", LINEAR).poststratify("region", REGION),
}


def design(data=SAMPLE):
    return data.resample_se(strata="stratum", cluster="psu", weights="w")


def check(cube, name, rtol=1e-8):
    assert_allclose(
        cube.resample_se.summary()[["estimate", "se"]].values.T.ravel(), R[name], rtol=rtol
    )


@pytest.mark.parametrize("name", ADJUST)
def test_jackknife_matches_r(name):
    adjusted = ADJUST[name](design().jackknife())
    check(adjusted.sum("y"), f"{name}_total")
    check(adjusted.where("x > 3").groupby("region").mean("y"), f"{name}_domains")
    grouped_first = ADJUST[name](design().jackknife().groupby("region"))
    check(grouped_first.where("x > 3").mean("y"), f"{name}_domains")


def test_other_statistics_match_r():
    raked = ADJUST["rake"](design().jackknife())
    check(raked.ols("y ~ x"), "rake_ols")
    check(raked.var("x"), "rake_var")


@pytest.mark.parametrize("name", ["poststratify", "calibrate"])
def test_infinitesimal_jackknife_matches_rs_linearisation(name):
    check(ADJUST[name](design().infinitesimal_jackknife()).sum("y"), f"taylor_{name}", 1e-6)


def test_raking_is_precise_enough_to_differentiate():
    # With one margin repeated, raking is post-stratification.
    resampler = design(SAMPLE.assign(twin=SAMPLE["region"])).infinitesimal_jackknife()
    check(resampler.rake({"region": REGION, "twin": REGION}).sum("y"), "taylor_poststratify", 1e-6)


def test_linearised_raking_is_the_derivative_of_the_raked_total():
    # R's linearisation after rake() is an approximation, so it cannot be the reference.
    def raked_total(weights):
        for key, totals in [("sex", SEX), ("region", REGION)] * 15:
            sums = weights.groupby(SAMPLE[key]).transform("sum")
            weights = weights * SAMPLE[key].map(totals) / sums
        return (weights * SAMPLE["y"]).sum()

    def slope(rows):
        step = 1e-5 * SAMPLE["w"].where(SAMPLE.index.isin(rows.index), 0)
        return (raked_total(SAMPLE["w"] + step) - raked_total(SAMPLE["w"] - step)) / 2e-5

    slopes = SAMPLE.groupby(["stratum", "psu"])["w"].apply(slope).groupby("stratum")
    cube = ADJUST["rake"](design().infinitesimal_jackknife()).sum("y")
    assert_allclose(cube.resample_se.var(), (slopes.size() * slopes.var()).sum(), rtol=1e-5)


def test_nhanes_matches_r():
    nhanes = ra.datasets.nhanes().resample_se(
        strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR"
    )
    margins = {"RIAGENDR": {1: 147e6, 2: 153e6}, "race": {1: 48e6, 2: 192e6, 3: 36e6, 4: 24e6}}
    check(nhanes.jackknife().rake(margins).mean("HI_CHOL"), "nhanes_rake")


@pytest.mark.parametrize(
    "plan",
    [lambda d: d.bootstrap(40, rng=1), lambda d: d.brr(fay=0.3), lambda d: d.half_samples()],
    ids=["bootstrap", "fay", "halves"],
)
def test_every_replicate_is_adjusted_afresh(plan):
    resampler = plan(design())
    before = resampler.weights().to_numpy()
    x = np.column_stack([np.ones(len(SAMPLE)), SAMPLE["x"], SAMPLE["sex"] == "m"])
    totals = np.array(list(LINEAR.values()))
    linear = [w * (1 + x @ np.linalg.solve(x.T * w @ x, totals - w @ x)) for w in before]
    assert_allclose(ADJUST["calibrate"](resampler).weights(), linear, atol=1e-8)
    raked = before.copy()
    for key, known in [("sex", SEX), ("region", REGION)] * 100:
        for level, total in known.items():
            rows = (SAMPLE[key] == level).to_numpy()
            raked[:, rows] *= total / raked[:, rows].sum(axis=1, keepdims=True)
    assert_allclose(ADJUST["rake"](resampler).weights(), raked, rtol=1e-8)


def test_a_design_without_weights_gains_them():
    cube = SAMPLE.resample_se.jackknife().poststratify("sex", SEX).sum("x")
    omitted = [SAMPLE, *(SAMPLE.drop(index=i) for i in range(3))]
    expected = [part.groupby("sex")["x"].mean() @ pd.Series(SEX) for part in omitted]
    assert_allclose(cube[:4], expected)


@pytest.mark.parametrize(
    ("adjust", "message"),
    [
        (lambda r: r.poststratify("sex", {"f": 3100}), "'m'.* no total"),
        (lambda r: r.poststratify("sex", {**SEX, "x": 5}), "'x'.* empty in the sample"),
        (lambda r: r.poststratify("sex", [3100, 2900]), "dict or Series"),
        (lambda r: r.poststratify("sex", {"f": -1, "m": 2900}), "counts of the population"),
        (lambda r: r.poststratify("sex", {"f": np.nan, "m": 2900}), "finite"),
        (lambda r: r.poststratify("y", {1: 1}), "missing"),
        (lambda r: r.rake({"sex": SEX, "region": {**REGION, "c": 1600}}), "different populations"),
        (lambda r: r.rake({"sex": SEX, "region": REGION}, max_iterations=1), "not converge"),
        (lambda r: r.rake({"sex": SEX, "twin": {"f": 3000, "m": 3000}}), "not converge"),
        (lambda r: r.rake({}), "needs a dict"),
        (lambda r: r.calibrate("x", {"x": 31000}), "'Intercept'.* no total"),
        (lambda r: r.calibrate("y", {"Intercept": 6000, "y": 1e5}), "missing in 14"),
        (lambda r: r.calibrate("sex + x + twin", {**LINEAR, "twin[T.m]": 2900}), "collinear"),
        (lambda r: r.where("x > 3").poststratify("sex", SEX), "Adjust the weights first"),
    ],
)
def test_errors_name_the_cause(adjust, message):
    with pytest.raises(ra.ResampleError, match=message):
        adjust(design(SAMPLE.assign(twin=SAMPLE["sex"])).jackknife())


@pytest.mark.parametrize(
    "adjust",
    [
        lambda r: r.poststratify("rare", {0: 5800, 1: 200}),
        lambda r: r.rake({"rare": {0: 5800, 1: 200}, "sex": SEX}),
        lambda r: r.calibrate("rare", {"Intercept": 6000, "rare": 200}),
    ],
    ids=["poststratify", "rake", "calibrate"],
)
def test_a_replicate_that_empties_a_cell_is_nan_and_reported(adjust):
    resampler = design(SAMPLE.assign(rare=(SAMPLE["id"] == 4) * 1)).jackknife()
    with pytest.warns(ra.ResampleWarning, match="1 replicate of 16"):
        adjusted = adjust(resampler)
    for cube in (
        adjusted.sum("y"),
        adjusted.var("y"),
        adjusted.ols("y ~ x").sum("term", skipna=False),
    ):
        assert np.flatnonzero(cube.isnull()).tolist() == [4]
        with pytest.warns(ra.ResampleWarning, match="skipna=True"):
            assert np.isnan(cube.resample_se.se())


@pytest.mark.parametrize("method", ["linear", "raking"])
def test_a_control_has_no_error_under_linearisation(method):
    frame = pd.DataFrame(np.random.default_rng(0).lognormal(size=(200, 2)), columns=["x", "w"])
    plan = frame.resample_se(weights="w").infinitesimal_jackknife()
    plan = plan.calibrate("x", {"Intercept": 300, "x": 500}, method=method)
    assert plan.mean("x").resample_se.se() == plan.sum("x").resample_se.se() == 0
