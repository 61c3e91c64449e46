import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import resample_accessor as ra


def subsets(n, count, **options):
    return (
        pd.Series(range(n)).resample_se.subsamples(count, rng=1, **options).weights().to_numpy()[1:]
        > 0
    )


def test_subsets_are_distinct_to_the_last_one():
    assert len(np.unique(subsets(6, 63), axis=0)) == 63
    assert sorted(subsets(6, 7, min_size=5).sum(axis=1)) == [5] * 6 + [6]
    with pytest.raises(ra.ResampleError, match="only 63"):
        subsets(6, 64)


def test_every_row_is_in_half_of_them_independently():
    kept = subsets(70, 4000)
    assert stats.chisquare(np.bincount(kept[:, :4] @ [1, 2, 4, 8])).pvalue > 1e-3


def test_the_typical_interval_has_its_exact_level_for_symmetric_data():
    covered = []
    for seed in range(60):  # The level is exact over the choice of subsets too.
        trials = xr.DataArray(np.random.default_rng(seed).standard_cauchy((8, 200)))
        cube = trials.resample_se("dim_0").subsamples(19, rng=seed).mean()
        covered.append(cube.resample_se.ci(0.8, "typical").prod("bound") < 0)
    assert abs(np.mean(covered) - 0.8) < 0.02
