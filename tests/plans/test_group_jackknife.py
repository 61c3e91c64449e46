"""The delete-a-group jackknife."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import resample_accessor as ra
from tests.reference import jackknife_se


def test_it_deletes_equal_random_groups():
    x = pd.Series(np.arange(60.0))
    plan = x.resample_se.jackknife(groups=6, rng=1)
    kept = plan.weights().to_numpy()[1:] > 0
    assert (kept.sum(axis=1) == 50).all()
    assert (kept.sum(axis=0) == 5).all()
    assert_allclose(plan.std().resample_se.se(), jackknife_se([x[rows].std() for rows in kept]))
    assert_allclose(plan.apply(np.mean), plan.mean())
    assert plan.mean().resample_se.test()["df"] == 5


@pytest.mark.parametrize(("size", "fpc"), [(2, None), (3, 6), (25, None)])
def test_it_estimates_the_true_variance_in_small_and_large_strata(size, fpc):
    stratum = np.arange(300) // size
    data = xr.DataArray(
        np.random.default_rng(0).normal(5 * stratum[:, None], size=(300, 2000)),
        dims=("row", "trial"),
    )
    plan = data.resample_se("row", strata=stratum, fpc=fpc).jackknife(groups=10, rng=1)
    true = (1 if fpc is None else 1 - size / fpc) / 300
    assert plan.mean().resample_se.var().mean() == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize(
    "options", [{"groups": 17}, {"groups": 4, "blocks": 2}, {"rng": 1}, {"groups": 1}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(ra.ResampleError, match="groups"):
        ra.datasets.sawyer().resample_se.jackknife(**options)
