"""Block lengths that a trend has set."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import resample_accessor as ra

NOISE = np.random.default_rng(0).normal(size=(200, 30))


@pytest.mark.parametrize("cells", [1, 30])
def test_a_trend_warns_and_its_advice_is_quiet(cells):
    field = xr.DataArray(NOISE[:, :cells] + np.arange(200)[:, None] / 50, dims=("time", "cell"))
    with pytest.warns(ra.PlanWarning, match="trend") as caught:
        field.resample_se("time").block_bootstrap()
    length = int(re.search(r"length=(\d+)", str(caught[0].message))[1])
    assert length < 5
    field.resample_se("time").block_bootstrap(length=length)


def test_a_long_memory_is_no_trend():
    for noise in NOISE.T:
        assert "length=1)" not in repr(
            pd.Series(noise).ewm(alpha=0.2).mean()[30:].resample_se.block_bootstrap()
        )
