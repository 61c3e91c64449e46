"""A linear statistic under a residual bootstrap, against the same one on the data sets."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from resample_accessor.engine import simulated
from resample_accessor.plans.simulation import NewData

N, rng = 200, np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": rng.normal(size=N),
        "k": rng.permutation(N) % 40,
        "g": rng.integers(3, size=N),
        "c": rng.integers(25, size=N),
        "h": rng.integers(2, size=N),
    }
).assign(fit=lambda d: 20 + d["x"], y=lambda d: d["fit"] + rng.normal(size=N))
FRAME.loc[3, "y"] = FRAME.loc[8, "x"] = np.nan

PLANS = {
    "clusters": ({"cluster": "c"}, "rademacher"),
    "rows": ({"strata": "h"}, "mammen"),
    "exchanged": ({"strata": "h"}, None),
}
LINEAR = [
    lambda r: r.mean(["x", "y"]),
    lambda r: r.where("k > 5").groupby("g").sum("y"),
    lambda r: r.groupby("g").ols("y ~ x + h"),
    lambda r: r.ols("I(2 * y - x) ~ x"),
    lambda r: r.ols("y ~ C(k) + x"),
    lambda r: r.groupby("h").ols("y ~ x", absorb=["g", "c"]),
    lambda r: r.glm("y ~ x", family="gaussian", offset="h"),
]
CURVED = [
    lambda r: r.ols("log(y) ~ x"),
    lambda r: r.ols("I(y > 20) ~ x"),
    lambda r: r.ols("x ~ y"),
    lambda r: r.predictive_margins("y ~ x + h", {"h": [0, 1]}),
]


def compare(call, resampler, linear):
    with mock.patch.object(NewData, "stacked", autospec=True, side_effect=NewData.stacked) as made:
        cube = call(resampler)
    assert made.called != linear
    with mock.patch.object(simulated, "response_of", return_value=None):
        xr.testing.assert_allclose(cube, call(resampler), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("plan", PLANS)
def test_only_linear_statistics_do_without_data_sets(plan):
    design, wild = PLANS[plan]
    resampler = FRAME.resample_se(**design).residual_bootstrap(
        7, rng=1, response="y", fitted="fit", wild=wild
    )
    for call in LINEAR + CURVED:
        compare(call, resampler, call in LINEAR)


@pytest.mark.parametrize("wild", ["rademacher", None])
def test_a_field(wild):
    data = FRAME.dropna().to_xarray()
    data = data.assign(
        {name: data[name] * xr.DataArray([1, -2], dims="site") for name in ("y", "fit")}
    )
    resampler = data.resample_se(dim="index").residual_bootstrap(
        7, rng=1, response="y", fitted="fit", wild=wild
    )
    compare(lambda r: r.ols("y ~ x"), resampler, linear=bool(wild))
