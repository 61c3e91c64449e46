import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import resample_accessor as ra
from tests.reference import quietly

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {"h": rng.permutation(np.repeat([0, 1, 2], [2, 3, 7])), "y": rng.normal(size=12)}
)
FRAME["population"] = FRAME["h"].map({0: 2, 1: 4, 2: 70})


def replicate_weights(resampler):
    return resampler.weights().resample_se.replicates().to_numpy()


@pytest.mark.parametrize("balanced", [False, True])
def test_resamples_of_three_rows_are_multinomial(balanced):
    weights = replicate_weights(
        pd.Series([1, 2, 3]).resample_se.bootstrap(20_000, rng=1, balanced=balanced)
    )
    outcomes, observed = np.unique(weights, axis=0, return_counts=True)
    assert (
        stats.chisquare(observed, 20_000 * stats.multinomial.pmf(outcomes, 3, [1 / 3] * 3)).pvalue
        > 1e-3
    )


def test_balance_draws_every_unit_equally_often():
    with quietly():
        efron = FRAME.resample_se(strata="h").bootstrap(50, rng=1, balanced=True)
    assert_array_equal(replicate_weights(efron).sum(axis=0), 50)
    rescaled = FRAME.resample_se(strata="h").bootstrap(42, rng=1, balanced=True, rescale=True)
    assert_allclose(replicate_weights(rescaled).mean(axis=0), 1)


def test_rao_wu_has_the_textbook_variance_of_a_total():
    strata = FRAME.groupby("h").agg(n=("y", "size"), s2=("y", "var"), N=("population", "first"))
    resampler = FRAME.resample_se(strata="h", fpc="population").bootstrap(50_000, rng=1)
    assert_allclose(
        resampler.sum("y").resample_se.var(), strata.eval("N * (N - n) * s2 / n").sum(), rtol=0.02
    )
    assert_allclose(
        replicate_weights(resampler) @ pd.get_dummies(FRAME["h"]), np.tile([2, 4, 70], (50_000, 1))
    )


def test_clusters_draw_alike_in_any_row_order():
    nhanes = ra.datasets.nhanes()
    cubes = [
        frame.resample_se(strata="SDMVSTRA", cluster="SDMVPSU").bootstrap(20, rng=1).mean("HI_CHOL")
        for frame in (nhanes, nhanes.sample(frac=1, random_state=0))
    ]
    assert_allclose(*cubes)


def test_small_strata_warn_unless_rescaled():
    with pytest.warns(ra.ResampleWarning, match="29% too low.*rescale=True"):
        FRAME.resample_se(strata="h").bootstrap()
    pd.Series(np.arange(22)).resample_se(strata=np.arange(22) % 2).bootstrap()


def test_seeds():
    accessor, state = FRAME["y"].resample_se, np.random.get_state()[1].copy()  # noqa: NPY002
    unseeded = accessor.bootstrap(5)
    seed = int(repr(unseeded).split("seed:")[1])
    xr.testing.assert_identical(unseeded.mean(), accessor.bootstrap(5, rng=seed).mean())
    assert not unseeded.mean().equals(accessor.bootstrap(5).mean())
    xr.testing.assert_identical(
        *(accessor.bootstrap(5, rng=np.random.default_rng(4)).mean() for _ in "ab")
    )
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_resamples": 1}, "n_resamples.*2 or more"),
        ({"n_resamples": 2.5}, "whole number"),
        ({"rng": -1}, "rng"),
        ({"rng": np.random.RandomState(0)}, "Generator"),
        ({"rescale": False}, "fpc"),
        ({"n_resamples": 10**12}, "max_memory"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ra.ResampleError, match=message):
        FRAME.resample_se(strata="h", fpc="population").bootstrap(**options)


def test_random_groups_give_the_acceleration_of_a_large_sample():
    x = np.random.default_rng(1).lognormal(size=25_000)
    cube = pd.Series(np.sort(x)).resample_se.bootstrap(2, rng=1, bca=True).mean()
    share = cube.resample_se.influence() * cube["omitted_share"]
    assert share.size == 10_000
    assert_allclose(
        (share**3).sum() / (share**2).sum() ** 1.5, stats.skew(x) / len(x) ** 0.5, rtol=0.1
    )
