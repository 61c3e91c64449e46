"""An end on the last replicate is worth a warning only where the interval falls short."""

import numpy as np
import pandas as pd
import pytest

import resample_accessor as ra


def test_a_survival_band_may_reach_one():
    resampler = ra.datasets.leukemia().resample_se.bootstrap(rng=1)
    ends = resampler.kaplan_meier("weeks", "relapsed").resample_se.ci(method="percentile")
    assert ends.max() == 1


@pytest.mark.parametrize("method", ["percentile", "basic", "bc"])
def test_a_rare_share_and_a_median_of_ratings_are_quiet(method):
    frame = pd.DataFrame({"rare": np.arange(40) == 0, "rating": np.repeat([3, 4, 5], [6, 17, 17])})
    resampler = frame.resample_se.bootstrap(rng=1)
    for cube in resampler.mean("rare"), resampler.median("rating"):
        lower, upper = cube.resample_se.ci(method=method)
        assert lower <= cube[0] <= upper


@pytest.mark.parametrize("q", [0, 1])
@pytest.mark.parametrize("values", [np.arange(30), np.random.default_rng(0).random(30)])
def test_an_extreme_is_not_told_to_take_more_resamples(q, values):
    cube = pd.Series(values).resample_se.bootstrap(rng=1).quantile(q)
    with pytest.warns(ra.ReplicateWarning, match="More resamples will not help"):
        cube.resample_se.ci(method="percentile")
