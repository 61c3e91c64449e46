import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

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
    resampler.apply(lambda x: (x.mean(), x.var()), raw=True)


def test_pooling_warns_of_few_moving_blocks_and_of_false_bias():
    strata = np.arange(100) >= 30
    with pytest.warns(ra.ResampleWarning, match="20% too low"):
        X.resample_se(strata=strata).moving_block_jackknife(6).apply(np.mean)
    with pytest.warns(ra.ResampleWarning, match="bias and pseudovalues"):
        (X + 50 * strata).resample_se(strata=strata).jackknife().apply(np.mean)


def test_a_function_with_steps_warns_under_the_infinitesimal_jackknife():
    def quantile(x, w):
        return np.sort(x)[np.searchsorted(np.cumsum(w[np.argsort(x)]), 30)]

    with pytest.warns(ra.ResampleWarning, match="in steps|smoothly"):
        X.resample_se.infinitesimal_jackknife().apply(quantile, weighted=True, raw=True)


def test_a_function_that_trips_on_missing_values_warns():
    with pytest.warns(ra.ResampleWarning, match="missing values"):
        X.mask(X.index == 3).resample_se.bootstrap(5).apply(np.mean, raw=True)


def test_pooling_warns_of_unequal_blocks():
    strata = np.arange(410) >= 205
    x = pd.Series(np.random.default_rng(0).normal(size=410) + 1000 * strata)
    with pytest.warns(ra.ResampleWarning, match="unequal blocks"):
        x.resample_se(strata=strata).jackknife(block_size=10).apply(np.mean)


VALUES = pd.Series(np.random.default_rng(3).lognormal(size=41), name="x")


@pytest.mark.parametrize("n_rows", [40, 41])
@pytest.mark.parametrize(
    "step", [np.median, np.max, stats.iqr, lambda x: (x.mean(), np.quantile(x, 0.3))]
)
def test_a_step_warns_under_a_jackknife_and_not_under_a_bootstrap(step, n_rows):
    with pytest.warns(ra.FunctionWarning, match=r"steps.*bootstrap"):
        VALUES[:n_rows].resample_se.jackknife().apply(step, raw=True)
    VALUES[:n_rows].resample_se.bootstrap(50, rng=1).apply(step, raw=True)


@pytest.mark.parametrize("plan", ["jackknife", "infinitesimal_jackknife"])
def test_a_weighted_median_warns(plan):
    def median(x, w):
        return np.sort(x)[np.searchsorted(np.cumsum(w[np.argsort(x)]), w.sum() / 2)]

    resampler = getattr(VALUES.resample_se(weights=1 + np.arange(41) / 17), plan)()
    with pytest.warns(ra.FunctionWarning, match="steps"):
        resampler.apply(median, weighted=True, raw=True)


@pytest.mark.parametrize("smooth", [np.mean, np.var, lambda x: np.log(x.mean() / (1 - x.mean()))])
@pytest.mark.parametrize("ones", [4, 19, 20])
def test_smooth_functions_of_binary_data_are_quiet(smooth, ones):
    x = 1.0 * (np.arange(40) < ones)
    cube = pd.Series(x).resample_se.jackknife().apply(smooth, raw=True)
    assert_allclose(cube[1], smooth(x[1:]))


def test_a_function_of_the_outer_data_warns_but_constants_do_not():
    resampler = VALUES.resample_se.bootstrap(30, rng=1)
    for function in lambda x: VALUES.mean(), lambda x: (x.mean(), VALUES.std()):
        with pytest.warns(ra.FunctionWarning, match="same value in every replicate"):
            resampler.apply(function)
    resampler.apply(len)
    resampler.apply(lambda x: {"n": len(x), "q": 0.9, "value": x.quantile(0.9)})
    (0 * VALUES).resample_se.bootstrap(30, rng=1).apply(np.mean)


def test_an_estimate_outside_its_replicates_warns():
    with pytest.warns(ra.FunctionWarning, match="far outside"):
        VALUES.resample_se.bootstrap(50, rng=1).apply(lambda x: x.nunique())


def test_drawn_clusters_are_rows():
    frame = VALUES[:40].to_frame().assign(user=np.arange(40) // 2, arm=np.arange(40) // 20)
    resampler = frame.resample_se(strata="arm", cluster="user").bootstrap(30, rng=1)
    assert_allclose(resampler.apply(lambda rows: rows["x"].mean()), resampler.mean("x"))
    with pytest.warns(ra.FunctionWarning, match="total"):
        resampler.apply(lambda rows: rows["x"].sum())
    with pytest.raises(ra.ResampleError, match="weighted=True"):
        frame[2:].resample_se(strata="arm", cluster="user").bootstrap(30, rng=1).apply(len)
