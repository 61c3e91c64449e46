"""Supplied weights that do not fit, and those that do."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import resample_accessor as ra

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {"y": rng.normal(size=320), "w": rng.lognormal(3, 0.7, 320), "psu": np.arange(320) // 10}
)
PAIRS = FRAME.resample_se(strata=FRAME["psu"] // 2, cluster="psu", weights="w")
PLANS = {
    "brr": PAIRS.brr(),
    "fay": PAIRS.brr(fay=0.5),
    "bootstrap": PAIRS.bootstrap(60, rng=1),
    "jk1": FRAME.resample_se(cluster="psu", weights="w").jackknife(),
}
WEIGHTS = {name: plan.weights().to_numpy()[1:].T for name, plan in PLANS.items()}


def declare(weights, method, frame=FRAME, **options):
    options |= {"fay": 0.5} if method == "fay" else {}
    return frame.resample_se(weights="w").replicate_weights(weights, method=method, **options)


@pytest.mark.parametrize("method", PLANS)
def test_the_right_method_is_quiet(method):
    assert_allclose(
        declare(WEIGHTS[method], method).sum("y").resample_se.se(),
        PLANS[method].sum("y").resample_se.se(),
    )


@pytest.mark.parametrize(
    ("kind", "method"),
    [("jk1", "brr"), ("fay", "brr"), ("brr", "fay"), ("brr", "jk1"), ("bootstrap", "sdr")],
)
def test_a_wrong_method_warns_until_its_formula_is_confirmed(kind, method):
    with pytest.warns(ra.DesignWarning, match="do not look like"):
        declare(WEIGHTS[kind], method)
    declare(WEIGHTS[kind], "other", coefficients=1)


@pytest.mark.parametrize("factor", [0.75, 1.3, 3])
def test_another_scale_warns_without_blaming_multipliers(factor):
    with pytest.warns(ra.DesignWarning, match="do it to each replicate too"):
        declare(WEIGHTS["fay"] * factor, "fay")
    declare(WEIGHTS["fay"] * factor, "fay", FRAME.assign(w=FRAME["w"] * factor))


def test_multipliers_are_told_from_weights():
    factors = WEIGHTS["fay"] / FRAME[["w"]].to_numpy()
    with pytest.warns(ra.DesignWarning, match="pass multipliers=True"):
        declare(factors, "fay")
    with pytest.warns(ra.DesignWarning, match="leave out multipliers=True"):
        declare(WEIGHTS["fay"], "fay", multipliers=True)
    assert_allclose(declare(factors, "fay", multipliers=True).sum("y"), PLANS["fay"].sum("y"))


@pytest.mark.parametrize("method", PLANS)
def test_rows_with_no_replicate_weight_warn(method):
    with pytest.warns(ra.DesignWarning, match="3 rows with a main weight"):
        declare(WEIGHTS[method] * (np.arange(320) > 2)[:, None], method)
