import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import resample_accessor as ra

PLANS = {
    "brr": lambda design: design.brr(),
    "fay": lambda design: design.brr(fay=0.3),
    "complement": lambda design: design.brr(complement=True),
    "all": lambda design: design.half_samples(rng=1),
    "all with complements": lambda design: design.half_samples(rng=1, complement=True),
}


@pytest.mark.parametrize("plan", PLANS.values(), ids=PLANS)
@pytest.mark.parametrize("fraction", [None, 0.3])
def test_a_totals_variance_is_unbiased_for_strata_of_any_size(plan, fraction):
    # The variance is a quadratic form: for white noise, its mean is its sum over unit vectors.
    strata = np.repeat(np.arange(5), [2, 3, 4, 5, 7])
    design = pd.DataFrame(np.eye(21)).resample_se(strata=strata, weights=np.ones(21), fpc=fraction)
    assert_allclose(plan(design).sum().resample_se.var().sum(), 21 * (1 - (fraction or 0)))
    weights = plan(design).weights()
    assert weights.min() >= 0
    assert_allclose(
        weights.to_numpy() @ pd.get_dummies(strata), np.tile([2, 3, 4, 5, 7], (len(weights), 1))
    )


@pytest.mark.parametrize("complement", [False, True])
@pytest.mark.parametrize("n", [3, 8])
def test_random_halves_give_the_usual_variance_of_a_mean(n, complement):
    x = ra.datasets.sawyer()[:n]
    cube = x.resample_se.half_samples(30_000, rng=1, complement=complement).mean()
    assert_allclose(cube.resample_se.var(), x.sem() ** 2, rtol=0.03)


def test_complements_give_efrons_half_differences():
    law = ra.datasets.law_school()[:14]
    resampler = law.resample_se(strata=np.arange(14) // 2).half_samples(complement=True)
    halves = resampler.weights().to_numpy()[1:] > 0
    assert len(np.unique(halves, axis=0)) == 128
    differences = [
        (law[half].corr().iloc[0, 1] - law[~half].corr().iloc[0, 1]) / 2 for half in halves
    ]
    assert_allclose(
        resampler.corr("lsat", "gpa").resample_se.var(), np.mean(np.square(differences))
    )


def test_strata_are_not_split_by_row_order():
    trend = pd.Series(np.arange(400.0))
    se = trend.resample_se(strata=np.arange(400) % 20).brr().mean().resample_se.se()
    assert 0.6 < se / trend.sem() < 1.5


@pytest.mark.parametrize("plan", PLANS.values(), ids=PLANS)
def test_strata_are_required(plan):
    with pytest.raises(ra.ResampleError, match="strata="):
        plan(ra.datasets.sawyer().resample_se)


def test_few_large_strata_warn_and_so_does_a_group_within_one_half():
    x = pd.Series(np.arange(100.0))
    with pytest.warns(ra.ResampleWarning, match="2 of the design's 98"):
        resampler = x.resample_se(strata=x % 2).brr(fay=0.3)
    same_half = (resampler.weights()[1] > 1).to_numpy() & (x % 2 == 0)
    with pytest.warns(ra.ResampleWarning, match="one half of a stratum"):
        resampler.where(same_half).mean()
