import numpy as np
import pandas as pd
import pytest

import resample_accessor as ra

rng = np.random.default_rng(0)
D = pd.DataFrame({"firm": np.arange(300) // 10, "x": rng.normal(size=300)})
D = D.assign(y=rng.lognormal(size=300), one=1 * (D.firm == 3), two=1 * (D.firm % 15 == 3), seen=1)
D = D.assign(kind=np.where(D.one, "a", np.where(D.firm % 2, "b", "c")), south=D.firm >= 15)
FIRMS = D.resample_se(cluster="firm")
LINEARISED = FIRMS.infinitesimal_jackknife()


@pytest.mark.parametrize("terms", ["one", "I(1 - one)", "kind", "C(firm)", "x:one", "I(firm == 3)"])
@pytest.mark.parametrize("resampler", [LINEARISED, FIRMS.bayesian_bootstrap(20, rng=1)])
def test_a_level_in_one_cluster_warns(resampler, terms):
    with pytest.warns(ra.DesignWarning, match="levels lie in one sampling unit"):
        resampler.ols(f"y ~ x + {terms}")


@pytest.mark.parametrize(
    "fit",
    [
        lambda: LINEARISED.glm("y ~ one", family="gamma", link="log"),
        lambda: LINEARISED.cox("one", time="y", event="seen"),
        lambda: LINEARISED.ols("y ~ one", absorb="south"),
        lambda: LINEARISED.groupby("south").ols("y ~ two"),
        lambda: LINEARISED.where("firm != 18").ols("y ~ two"),
    ],
)
def test_other_models_and_domains_warn_too(fit):
    with pytest.warns(ra.DesignWarning, match="at 1"):
        fit()


@pytest.mark.parametrize("terms", ["two", "I(kind == 'b')", "firm", "south", "poly(x, 2)"])
def test_levels_in_several_clusters_do_not(terms):
    assert (LINEARISED.ols(f"y ~ {terms}").resample_se.se() > 0).all()
