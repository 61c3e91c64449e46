import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import resample_accessor as ra

rng = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": rng.normal(size=24), "arm": list("ab") * 12})
X = pd.Series(rng.normal(size=100))


def test_a_pooled_function_warns_under_a_jackknife_of_small_strata():
    resampler = FRAME.resample_se(strata="arm").jackknife()["x"]
    with pytest.warns(ra.ResampleWarning, match="8% too low"):
        pooled = resampler.apply(np.mean)
    assert_allclose(pooled.resample_se.se() / resampler.mean().resample_se.se(), 22 / 23)
    resampler.groupby("arm").apply(np.mean)


@pytest.mark.parametrize(
    "plan",
    [
        lambda a: a(strata=np.arange(100) // 2).brr(),
        lambda a: a.jackknife(),
        lambda a: a.jackknife(block_size=30),
        lambda a: a.half_samples(200, rng=1),
        lambda a: a.subsamples(200, rng=1),
        lambda a: a.moving_block_jackknife(5),
        lambda a: a.threshold_jackknife(1),
    ],
)
def test_a_total_of_rows_that_are_not_weighted_up_warns_and_a_mean_does_not(plan):
    resampler = plan((X + 100).resample_se)
    with pytest.warns(ra.ResampleWarning, match=r"total.*weighted=True"):
        resampler.apply(np.sum, raw=True)
    resampler.apply(lambda x: (x.mean(), x.var(), x.max()), raw=True)


def test_pooling_warns_of_few_moving_blocks_and_of_false_bias():
    strata = np.arange(100) >= 30
    with pytest.warns(ra.ResampleWarning, match="20% too low"):
        X.resample_se(strata=strata).moving_block_jackknife(6).apply(np.mean)
    with pytest.warns(ra.ResampleWarning, match="bias and pseudovalues"):
        (X + 50 * strata).resample_se(strata=strata).jackknife().apply(np.mean)


def test_a_function_with_steps_warns_under_the_infinitesimal_jackknife():
    def quantile(x, w):
        return np.sort(x)[np.searchsorted(np.cumsum(w[np.argsort(x)]), 30)]

    with pytest.warns(ra.ResampleWarning, match="smoothly"):
        X.resample_se.infinitesimal_jackknife().apply(quantile, weighted=True, raw=True)


def test_a_function_that_trips_on_missing_values_warns():
    with pytest.warns(ra.ResampleWarning, match="missing values"):
        X.mask(X.index == 3).resample_se.bootstrap(5).apply(np.mean, raw=True)


def test_pooling_warns_of_unequal_blocks():
    strata = np.arange(410) >= 205
    x = pd.Series(np.random.default_rng(0).normal(size=410) + 1000 * strata)
    with pytest.warns(ra.ResampleWarning, match="unequal blocks"):
        x.resample_se(strata=strata).jackknife(block_size=10).apply(np.mean)
