"""Rows of weight 0 count for nothing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

rng = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": rng.normal(size=48), "y": rng.normal(size=48), "k": list("abc") * 16})
FRAME = FRAME.assign(psu=np.arange(48) // 4, h=np.arange(48) // 8, w=rng.uniform(1, 3, 48))
IDLE = FRAME.assign(x=1e9, y=np.nan, k="d", w=0.0)
PADDED = pd.concat([FRAME, IDLE, IDLE.assign(h=IDLE["h"] + 6, y=7.0)], ignore_index=True)


def plan(frame, name="jackknife"):
    return getattr(frame.resample_se(strata="h", cluster="psu", weights="w"), name)()


@pytest.mark.filterwarnings("ignore::resample_accessor.PlanWarning")
@pytest.mark.parametrize(
    "call",
    [
        lambda r: r.var("x"),
        lambda r: r.cov("x", "y"),
        lambda r: r.quantile(0.3, "x", method="linear"),
        lambda r: r.trimmed_mean(0.1, "x"),
        lambda r: r.mean("y", skipna=False),
        lambda r: r.ols("y ~ x + k"),
    ],
)
def test_they_change_no_estimate_error_or_interval(call):
    got, right = (
        call(plan(frame)).resample_se.summary(center="estimate") for frame in (PADDED, FRAME)
    )
    assert_allclose(got, right, atol=1e-9)


@pytest.mark.parametrize("name", ["jackknife", "infinitesimal_jackknife", "brr", "bootstrap"])
def test_they_give_no_degrees_of_freedom(name):
    assert plan(PADDED, name).mean("x").resample_se.test()["df"] == 6


def test_a_function_still_gets_them():
    cube = plan(PADDED)["x"].apply(lambda x, w: w.to_numpy() @ PADDED["psu"], weighted=True)
    assert_allclose(cube[0], FRAME["w"] @ FRAME["psu"])
