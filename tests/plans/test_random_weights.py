import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import resample_accessor as ra

NAMES = ["bayesian_bootstrap", "poisson_bootstrap"]
FRAME = pd.DataFrame(
    {"h": np.repeat([0, 1], [20, 30]), "y": np.random.default_rng(0).normal(size=50)}
)


@pytest.mark.parametrize("name", NAMES)
def test_strata_keep_their_sizes(name):
    weights = getattr(FRAME.resample_se(strata="h"), name)(50, rng=1).weights().to_numpy()
    assert_allclose(weights @ pd.get_dummies(FRAME["h"]), np.tile([20, 30], (51, 1)))


def test_bayesian_weights_are_dirichlet():
    resampler = FRAME["y"].resample_se.bayesian_bootstrap(20_000, rng=1)
    assert stats.kstest(resampler.weights()[1:, 7] / 50, stats.beta(1, 49).cdf).pvalue > 1e-3
    assert_allclose(resampler.mean().resample_se.var(), FRAME["y"].var(ddof=0) / 51, rtol=0.03)


def test_a_poisson_resample_is_never_empty():
    assert_allclose(
        pd.Series([1, 2]).resample_se.poisson_bootstrap(200, rng=1).weights().sum("row"), 2
    )


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"fpc": 900}, "fpc"),
        ({"cluster": "h"}, "20 units"),
        ({"strata": np.arange(50) % 3}, "20 units"),
    ],
)
def test_designs_that_it_would_get_wrong_are_refused(name, design, message):
    with pytest.raises(ra.ResampleError, match=message):
        getattr(FRAME.resample_se(**design), name)()
